"""A rhythm's magnitude and bursts in each block of a run."""

import math
from typing import Any

import numpy as np

from hil.analysis.bursts import DEFAULT_FACTOR, burst_measures
from hil.arrays import Mask, Real
from hil.estimators.mix import ArtifactSettings, Mix
from hil.protocol.mock import feedback_rules
from hil.protocol.recorded import recorded_blocks, unpaused
from hil.runs.folder import RunFolder
from hil.settings import parse
from hil.spectra import ideal_analytic
from hil.stream import Channel, StreamInfo

_STEP_S = 0.1
_MARGIN_S = 0.5  # left out on each side of a gap or an artifact, which the band filter spreads


def block_measures(run: RunFolder, factor: float = DEFAULT_FACTOR) -> list[dict[str, Any]]:
    """One dict a block: name, onset, duration, usable_s and those of `burst_measures`. Empty without a signal."""
    if not (run.signals and run.trace_samples and run.table("blocks")):
        return []
    return BlockEnvelope(run).measures(factor)


def trained_signal(run: RunFolder) -> str:
    """The signal that was fed back; failing that, the first."""
    return str(next((rule["signal"] for rule in feedback_rules(run.rig).values()), next(iter(run.signals))))


class BlockEnvelope:
    """The ideal envelope of the trained signal. Pauses, gaps, flat stretches and artifacts are left out."""

    def __init__(self, run: RunFolder) -> None:
        name = trained_signal(run)
        self.blocks, self._rate_hz = recorded_blocks(run), run.cleaned_rate_hz
        trace = run.trace(name)
        sound = _sound(run, name, trace)
        if sound.any():  # an artifact left in would ring far into its neighbours
            trace = np.interp(np.arange(len(trace)), np.flatnonzero(sound), trace[sound])
        self._envelope = np.abs(ideal_analytic(trace, self._rate_hz, run.signals[name]["band_hz"]))
        self._usable = np.zeros(len(trace), bool)
        for block in self.blocks:
            self._usable[block.span(self._rate_hz)] = True
        self._usable &= sound & unpaused(run)
        # One threshold for the whole run: a block's own median would rise with the learning that is to be measured.
        self._median = float(np.median(self._envelope[self._usable])) if self._usable.any() else math.nan

    def measures(self, factor: float) -> list[dict[str, Any]]:
        rows = []
        for block in self.blocks:
            span = block.span(self._rate_hz)
            usable = self._usable[span]
            about = {"name": block.name, "onset": block.onset_s, "duration": block.duration_s}
            measures = burst_measures(self._envelope[span], usable, self._rate_hz, factor * self._median)
            rows.append(about | {"usable_s": int(usable.sum()) / self._rate_hz} | measures)
        return rows


def _sound(run: RunFolder, name: str, trace: Real) -> Mask:
    rate_hz = run.cleaned_rate_hz
    stream = StreamInfo(name, rate_hz, (Channel(name, unit=run.signals[name]["unit"]),))
    # The limits are for channels, so the mix is brought back to the size of one.
    scale = 1 / max(sum(map(abs, run.signals[name]["weights"].values())), 1e-300)
    mix = Mix(stream, [0], np.ones(1), parse(ArtifactSettings, run.rig["signals"][name]["artifact"]))
    step, margin = max(4, round(_STEP_S * rate_hz)), round(_MARGIN_S * rate_hz)
    starts = [round(float(gap["onset"]) * rate_hz) for gap in run.table("gaps")]
    for start in range(0, len(trace), step):
        piece = trace[start : start + step]
        mix.process(scale * piece[:, None])
        if mix.culprit >= 0 or (len(piece) == step and piece.min() == piece.max()):
            starts.append(start)
    sound = np.ones(len(trace), bool)
    for start in starts:
        sound[max(0, start - margin) : start + step + margin] = False
    return sound
