"""The blocks of a finished run, as its folder has them."""

from dataclasses import dataclass

import numpy as np

from hil.arrays import Mask
from hil.errors import InputError
from hil.runs.folder import RunFolder


@dataclass(frozen=True)
class RecordedBlock:
    name: str
    onset_s: float
    duration_s: float  # pauses included
    training: bool  # a rule was active
    complete: bool
    lost_s: float

    def span(self, rate_hz: float) -> slice:
        return slice(round(self.onset_s * rate_hz), round((self.onset_s + self.duration_s) * rate_hz))


def recorded_blocks(run: RunFolder) -> list[RecordedBlock]:
    try:
        return [
            RecordedBlock(
                row["name"],
                float(row["onset"]),
                float(row["duration"]),
                bool(row["rules"]),
                row["complete"] == "1",
                float(row["lost_s"]),
            )
            for row in run.table("blocks")
        ]
    except (KeyError, ValueError) as error:
        raise InputError(
            f"is damaged ({error!r}). Restore it from a copy.", file=str(run.path / "blocks.tsv")
        ) from None


def unpaused(run: RunFolder) -> Mask:
    """For each sample of the run's signals, whether the protocol was running."""
    running, rate_hz = np.ones(run.trace_samples, bool), run.cleaned_rate_hz
    for pause in run.table("pauses"):
        onset_s = float(pause["onset"])
        running[round(onset_s * rate_hz) : round((onset_s + float(pause["duration"])) * rate_hz)] = False
    return running
