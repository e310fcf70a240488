"""Recordings in the formats that MNE-Python reads."""

from pathlib import Path
from typing import Any

import mne
import numpy as np

from hil.arrays import Real
from hil.errors import InputError
from hil.recordings.recording import Recording
from hil.stream import MICROVOLTS, Channel, Marker, StreamInfo

_FIFF = mne.io.constants.FIFF
_UNITS = {
    _FIFF.FIFF_UNIT_V: (MICROVOLTS, 1e6),
    _FIFF.FIFF_UNIT_T: ("T", 1.0),
    _FIFF.FIFF_UNIT_T_M: ("T/m", 1.0),
}


def read_with_mne(path: Path) -> Recording:
    try:
        raw = mne.io.read_raw(path, verbose="error")
    except Exception as error:
        raise _unreadable(path, error) from None
    channels, scales = [], []
    for description, kind in zip(raw.info["chs"], raw.get_channel_types(), strict=True):
        unit, scale = ("", 1.0) if kind == "stim" else _UNITS.get(description["unit"], ("", 1.0))
        x, y, z = map(float, description["loc"][:3])
        placed = np.isfinite([x, y, z]).all() and any((x, y, z))
        channels.append(Channel(description["ch_name"], kind, unit, (x, y, z) if placed else None))
        scales.append(scale)

    def read(start: int, stop: int) -> Real:
        try:
            data: Real = raw.get_data(start=start, stop=stop, verbose="error").T * np.array(scales)
        except Exception as error:
            raise _unreadable(path, error) from None
        return data

    stream = StreamInfo(path.name, float(raw.info["sfreq"]), tuple(channels))
    return Recording(stream, int(raw.n_times), read, tuple(_markers(raw)))


def _markers(raw: Any) -> list[Marker]:
    markers = []
    for onset, text in zip(raw.annotations.onset - raw.first_time, raw.annotations.description, strict=True):
        kind, slash, description = str(text).partition("/")
        markers.append(Marker(float(onset), description, kind) if slash else Marker(float(onset), kind))
    return markers


def _unreadable(path: Path, error: Exception) -> InputError:
    cause = str(error).strip().split("\n")[0] or type(error).__name__
    return InputError(
        f"cannot be read as a recording ({cause}). Check that it is whole, and in a format such as BrainVision, "
        "EDF, BDF or FIF.",
        file=str(path),
    )
