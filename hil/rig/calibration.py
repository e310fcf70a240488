"""Applies the calibration files that a rig names."""

import json
from typing import Any

from hil.rig.model import Rig
from hil.stream import StreamInfo
from hil.text import read_text


def load_calibrations(rig: Rig, stream: StreamInfo | None = None, block_s: float | None = None) -> dict[str, Any]:
    """Each calibrated output's file, by the output's name. Pass what is known of the live amplifier."""
    return {
        name: json.loads(read_text(output.settings.calibration))
        for name, output in rig.outputs.items()
        if output.settings.calibration
    }
