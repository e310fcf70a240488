"""What is new in each sample: the part of a signal that its own recent past does not predict.

A rhythm that was aimed at goes on after the stimulus, and looks locked to it. Its innovations do not.
"""

import numpy as np

from hil.core.arrays import Fit, Mask, Real
from hil.signals.estimators.estimator import default_window_s
from hil.signals.estimators.fir import Fir
from hil.signals.spectra import segment_spectra

_STEPS_PER_WINDOW = 128
_ORDER = 10
_FEW = 50
_DIFFERENCES = (1.0, -3.0, 3.0, -1.0)  # so that a smooth decay, which the short windows ignore, is no news either
_FLOOR = 1e-3  # of the mean power: data that were low-passed must not make every ripple a surprise


def innovation_stride(rate_hz: float, band_hz: tuple[float, float]) -> int:
    longest_s = min(default_window_s(band_hz) / _STEPS_PER_WINDOW, 1 / (4 * band_hz[1]))
    return max(1, round(longest_s * rate_hz))


def fit_innovations(baseline: Real, usable: Mask, stride: int) -> Fit:
    """The prediction-error filter, and the usual size of what it leaves."""
    from scipy.linalg import solve_toeplitz

    count = len(baseline) // stride
    steps = np.convolve(baseline[: count * stride].reshape(count, stride).mean(axis=1), _DIFFERENCES, "valid")
    sound = np.asarray(usable[: count * stride].reshape(count, stride).all(axis=1))[-len(steps) :]
    power = np.median(segment_spectra(steps, 8 * _ORDER, sound), axis=0)
    correlation = np.fft.irfft(power + _FLOOR * power.mean() + 1e-300)
    whitening = np.r_[1, -solve_toeplitz(correlation[:_ORDER], correlation[1 : _ORDER + 1])]
    usual = 1.48 * np.median(np.abs(np.convolve(steps, whitening)[: len(steps)][sound]))
    return {"taps": np.convolve(whitening, _DIFFERENCES), "usual": np.array(usual)}


class Innovations:
    def __init__(self, stride: int, depth: int, fit: Fit) -> None:
        """Keeps the last `depth` steps. With an empty fit, the past predicts only a smooth curve."""
        self._taps = fit.get("taps", np.array(_DIFFERENCES))
        self.usual = float(fit.get("usual", 0.0))
        self.newest = np.zeros(0, complex)
        self.memory = len(self._taps)  # in steps
        self._fir = Fir(self._taps.astype(complex), stride, depth + self.memory)
        self._waiting: list[Real] = []

    def keep(self, samples: Real) -> None:
        """For samples whose innovations nobody waits for."""
        self._waiting.append(samples)
        if len(self._waiting) >= _FEW:
            self._catch_up()

    def process(self, samples: Real) -> float:
        """The largest of their innovations. For a few samples, NumPy's calls would cost more than the filter."""
        if self._waiting:
            self._catch_up()
        self.newest = newest = self._fir.process(samples)
        if len(newest) == 1:
            return float(abs(newest.item()))
        return float(max(map(abs, newest.tolist()), default=0.0) if len(newest) < _FEW else np.abs(newest).max())

    def past(self, steps: int) -> tuple[Real, Real]:
        """The signal and its innovations over the last so many steps, oldest first."""
        if self._waiting:
            self._catch_up()
        means = self._fir.window()[: steps + self.memory - 1][::-1]
        return means[self.memory - 1 :], np.convolve(means, self._taps, "valid").astype(float)

    def _catch_up(self) -> None:
        self._fir.prime(np.concatenate(self._waiting))
        self._waiting.clear()
