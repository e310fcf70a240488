"""Whether a rhythm still stands out from the background, going by the last clean windows of a run."""

import math
from collections import deque

import numpy as np

from hil.core.arrays import Mask, Real
from hil.signals.estimators.estimator import default_window_s
from hil.signals.rhythm import SLOW_HZ
from hil.signals.spectra import cleanest_starts

_KEPT, _FEWEST = 20, 8  # windows
_APPEARS, _FADES = 0.7, 0.45  # log of the power in the band's best half, over the 1/f line through its flanks
_LONG = 36  # windows, to be sure that it has gone
_BELOW_BASELINE, _RETURNS = 0.35, 0.2


class Presence:
    def __init__(self, rate_hz: float, band_hz: tuple[float, float], usual: float = math.nan) -> None:
        """`usual` is the baseline's `prominence`. A rhythm too weak to be told from noise is never held to be gone."""
        self.rhythm, self.gone = True, False
        self._gone_below = -math.inf if math.isnan(usual) else min(_FADES, usual - _BELOW_BASELINE)
        self._length = round(0.8 * default_window_s(band_hz) * rate_hz)
        self._taper = np.hanning(self._length + 2)[1:-1]
        (low, high), frequencies = band_hz, np.fft.rfftfreq(self._length, 1 / rate_hz)
        self._used = (frequencies >= low / 2.5) & (frequencies <= high * 2.5)
        frequencies, margin = frequencies[self._used], (high - low) / 4
        self._inside = (frequencies >= low - margin / 2) & (frequencies <= high + margin / 2)
        flanks = (frequencies < low - margin) | (frequencies > high + margin)
        line = np.vander(np.log(frequencies), 2)
        self._judged = low >= SLOW_HZ and flanks.sum() >= 4 and self._inside.sum() >= 2
        # Each bin's log power, less the line's; the many bins above the band must not outvote the few below it.
        weights = np.sqrt(flanks / frequencies)
        self._excess = (np.eye(len(line)) - line @ np.linalg.pinv(line * weights[:, None]) * weights)[self._inside]
        self._pieces: list[Real] = []
        self._samples = 0
        self._recent: deque[Real] = deque(maxlen=_LONG)

    def prominence(self, baseline: Real, usable: Mask) -> float:
        if not self._judged or len(baseline) < self._length:
            return math.nan
        starts = cleanest_starts(usable, self._length)
        return float(np.mean([self._measure(baseline[start : start + self._length]) for start in starts], axis=0).max())

    def process(self, trace: Real, sound: bool) -> None:
        if not (sound and self._judged):
            self._pieces, self._samples = [], 0
            return
        self._pieces.append(trace)
        self._samples += len(trace)
        if self._samples < self._length:
            return
        self._recent.append(self._measure(np.concatenate(self._pieces)[-self._length :]))
        self._pieces, self._samples = [], 0
        recent = np.array(self._recent)
        lately, longer = recent[-_KEPT:].mean(axis=0).max(), recent.mean(axis=0).max()
        if len(recent) >= _FEWEST:
            self.rhythm = bool(lately > (_FADES if self.rhythm else _APPEARS))
        if len(recent) >= _KEPT:
            self.gone = bool(max(longer, lately - _RETURNS) < self._gone_below + _RETURNS * self.gone / 2)

    def _measure(self, window: Real) -> Real:
        window = window - np.linspace(window[0], window[-1], len(window))
        power = np.abs(np.fft.rfft((window - window.mean()) * self._taper)[self._used]) ** 2
        excess = self._excess @ np.log(power + 1e-300)
        capped: Real = np.clip(excess[1:] + excess[:-1], -3, 3) / 2  # a strong rhythm is forgotten as soon
        return capped
