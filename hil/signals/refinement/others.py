"""Runs the other channels' filters, and tells when those channels are not as they were in the baseline."""

import numpy as np

from hil.core.arrays import Complex, Fit, Indices, Real, kernel
from hil.signals.refinement.fade import faded

_SUDDEN, _LASTING = 25.0, 2.5  # their innovations' power, against the baseline's or the signal's own
_RECENT = 0.8  # over how much of the forecast's lags "lasting" is judged
_SAMPLES, _WAIT = range(2)


@kernel
def _forecast(
    data: Real, trace: Real, first: int, total: Complex, picks: Indices, mix: Real, whitening: Real, taps: Real,
    history: Real, work: Real, counts: Indices, step: int, fade: Complex,
) -> None:  # fmt: skip
    """`history` holds the components twice over and then their innovations likewise, so that windows never wrap."""
    order, lags, width = len(whitening), taps.shape[1], mix.shape[1]
    sums, real, imaginary, state = work[0], work[1], work[2], work[3]
    for i in range(len(trace)):
        for k in range(width):
            sums[k] += mix[0, k] * trace[i]
        for p in range(len(picks)):
            value = data[i, picks[p]]
            for k in range(width):
                sums[k] += mix[p + 1, k] * value
        counts[_SAMPLES] += 1
        held = complex(state[0], state[1]) * fade[2]
        if counts[_SAMPLES] % step == 0:
            number = counts[_SAMPLES] // step
            at, news_at = order - 1 - number % order, 2 * order + lags - 1 - number % lags
            for k in range(width):
                history[at, k] = history[at + order, k] = sums[k] / step
                sums[k] = real[k] = 0.0
            for lag in range(order):
                for k in range(width):
                    real[k] += whitening[lag] * history[at + lag, k]
            power, own = 0.0, real[0] * real[0]
            for k in range(width):
                history[news_at, k] = history[news_at + lags, k] = real[k]
                power += real[k] * real[k]
                real[k] = imaginary[k] = 0.0
            power = (power - own) / state[4]
            if number > order:
                state[2] += (min(power, _SUDDEN) - state[2]) / (_RECENT * lags)
                state[3] += (min(own, _SUDDEN) - state[3]) / (_RECENT * lags)
            usual = max(1.0, state[3])
            counts[_WAIT] = max(counts[_WAIT] - 1, 0)
            if not (power < _SUDDEN * usual and state[2] < _LASTING * usual):
                counts[_WAIT] = max(counts[_WAIT], lags)
            for lag in range(lags):
                for k in range(width):
                    real[k] += taps[0, lag, k] * history[news_at + lag, k]
                    imaginary[k] += taps[1, lag, k] * history[news_at + lag, k]
            held = 0j
            for k in range(width):
                held += complex(real[k], imaginary[k])
        state[0], state[1] = held.real, held.imag
        total[i] += faded(held, i >= first and counts[_WAIT] == 0, fade)


class OtherChannels:
    def __init__(self, fit: Fit, fade: Complex) -> None:
        count = fit["mix"].shape[1]
        wider = (0, max(8 - count, -count % 4))  # for the processor's vectors
        whitening, taps = fit["whitening"], np.pad(fit["taps"], ((0, 0), wider))
        work = np.zeros((4, taps.shape[1]))
        work[3, 2:5] = 1, 1, count - 1
        self._memory = len(whitening) + len(taps)
        self._counts = np.array([0, self._memory], dtype=np.int64)
        self._state = (
            fit["picks"], np.ascontiguousarray(np.pad(fit["mix"], ((0, 0), wider))), whitening,
            np.array([taps.real, taps.imag]), np.zeros((2 * self._memory, taps.shape[1])), work, self._counts,
            int(fit["step"]), fade,
        )  # fmt: skip

    def distrust(self) -> None:
        """The chunk to come has a fault in one of the channels."""
        self._counts[_WAIT] = self._memory

    def add(self, data: Real, trace: Real, first: int, total: Complex) -> None:
        """What they add to each estimate, from the sample `first` on."""
        _forecast(data, trace, first, total, *self._state)
