"""Adds the refinements to an estimate, and takes each away without a jump when its data go bad."""

from dataclasses import replace

import numpy as np

from hil.core.arrays import Complex, Fit, Mask, Real, kernel, unnest
from hil.signals.estimators.estimator import Design, default_window_s
from hil.signals.estimators.fir import Fir, tap_stride
from hil.signals.estimators.wcfir import weighted_taps
from hil.signals.estimators.wiener import shrunk_spectrum
from hil.signals.refinement.fade import faded, new_fade
from hil.signals.refinement.long_memory import SPAN, LongMemory
from hil.signals.refinement.others import OtherChannels

LONGER = 2  # times the window
_NO_DATA = np.zeros((0, 0))


def fit_longer(design: Design, baseline: Real, usable: Mask, taps: Complex) -> Complex:
    """What must be added to these taps to give those of the longer window."""
    longer = replace(design, window_s=LONGER * design.window_s)
    more = weighted_taps(longer, shrunk_spectrum(longer, baseline, usable))
    return more - np.pad(taps, (0, len(more) - len(taps)))


@kernel
def _fade_from(values: Complex, first: int, fade: Complex) -> None:
    for i in range(len(values)):
        values[i] = faded(values[i], i >= first, fade)


class Refinement:
    def __init__(self, design: Design, fit: Fit, frequency_hz: float) -> None:
        self._fade = fade = new_fade(design, frequency_hz)
        self._longer = Fir(fit["longer"], tap_stride(design)) if "longer" in fit else None
        self._memory = LongMemory(memory, fade.copy()) if (memory := unnest("memory", fit)) else None
        self._others = OtherChannels(others, fade.copy()) if (others := unnest("others", fit)) else None
        self._window, self._seen = round(design.window_s * design.rate_hz) + 1, 0
        self._reach = max(self._window, round(0.8 * default_window_s(design.band_hz) * design.rate_hz))

    def retune(self, fit: Fit) -> bool:
        """A long memory would take too long to fill again, so it takes new taps in place. Whether it has."""
        if not (self._longer and self._memory):
            return False
        self._longer.retune(fit["longer"])
        self._memory.retune(unnest("memory", fit))
        return True

    def of_baseline(self, trace: Real, usable: Mask) -> Complex:
        """What it would have added there. The other channels are not at hand."""
        cuts = np.flatnonzero(np.diff(usable)) + 1
        pieces = zip(np.split(trace, cuts), np.split(usable, cuts), strict=True)
        return np.concatenate(
            [self.process(_NO_DATA, each, 0 if sound[0] else -len(each), True) for each, sound in pieces]
        )

    def process(self, data: Real, trace: Real, clean: float, others_faulty: bool) -> Complex:
        """`clean` samples of the signal have come since anything was wrong with it, before these."""
        clean = int(clean) if clean < self._seen else self._seen
        self._seen += len(trace)
        if self._longer:
            total = self._longer.process(trace)
            _fade_from(total, LONGER * self._window - clean, self._fade)
        else:
            total = np.zeros(len(trace), np.complex128)
        if self._memory:
            self._memory.add(trace, SPAN * self._window - clean, total)
        if self._others:
            if others_faulty:
                self._others.distrust()
            self._others.add(data, trace, len(trace) if others_faulty else self._reach - clean, total)
        return total
