"""wiener, the default: wcfir on a shrunk spectrum, giving the expected envelope and not the bare modulus."""

import math
from typing import Any

import numpy as np

from hil.core.arrays import Complex, Fit, Mask, Real, kernel
from hil.signals.estimators.estimator import Design, default_window_s
from hil.signals.estimators.fir import Fir, FirEstimator, tap_count, tap_design, tap_stride
from hil.signals.estimators.wcfir import FINE_GRID_PER_TAP, mirrored, step_spectra, weighted_taps
from hil.signals.screening import judgeable
from hil.signals.spectra import ideal_analytic

# Chosen on eegmmidb and simulated brains: see benchmarks/default_choice.py. Times are in the band's default windows.
SMOOTHING = 0.8  # SD of the log spectrum's smoothing, in cycles a window
ERROR_SHARE = 0.8  # of the filter's error power, added to the squared modulus
_SEGMENT = 3
_EVIDENCE = 4.0  # detail is kept where its power is this many times what chance gives
_RECENT = 0.3
_QUIET_QUANTILE = 0.01
_UNREFINED = np.zeros(0, np.complex128)


def shrunk_spectrum(design: Design, baseline: Real, usable: Mask, smoothing: float = SMOOTHING) -> Real:
    """Power of the first difference, smoothed except where its detail is more than the noise of the estimate."""
    from scipy.ndimage import gaussian_filter1d

    rate, unit_s = tap_design(design).rate_hz, default_window_s(design.band_hz)
    length = max(8, round(_SEGMENT * unit_s * rate))
    power = step_spectra(design, baseline, usable, length, 4 * length)
    power += 1e-20 * power.max() + 1e-300
    frequencies = np.fft.rfftfreq(4 * length, 1 / rate)
    # Each segment counts alike, so that a few restless seconds do not set the shape.
    around = np.abs(frequencies - design.centre_hz) < 1.5 * design.width_hz
    levels = np.exp(np.log(power[:, around]).mean(axis=1, keepdims=True))
    raw = np.log((power / levels).mean(axis=0))
    bins = 4 * _SEGMENT  # to a cycle a window
    smooth = gaussian_filter1d(raw, smoothing * bins + 1e-3, mode="mirror")
    detail = gaussian_filter1d((raw - smooth) ** 2, bins, mode="mirror")
    chance = 2 / (len(power) + 3)  # variance of the log of a mean over segments that overlap by three quarters
    shrunk = smooth + (raw - smooth) * (1 - _EVIDENCE * chance / np.maximum(detail, _EVIDENCE * chance))
    fine = np.fft.rfftfreq(FINE_GRID_PER_TAP * tap_count(design), 1 / rate)
    return mirrored(np.exp(np.interp(fine, frequencies, shrunk)))


def _recent_gain(design: Design) -> float:
    return 1 - math.exp(-1 / (_RECENT * default_window_s(design.band_hz) * design.rate_hz))


@kernel
def _expect(estimates: Complex, refinement: Complex, state: Real) -> None:
    """A least-squares estimate shrinks towards zero, though the true envelope does not: add the error's power."""
    recent, gain, added, quiet = state[0], state[1], state[2], state[3]
    for i in range(len(estimates)):
        if len(refinement):
            estimates[i] += refinement[i]
        real, imaginary = estimates[i].real, estimates[i].imag
        power = real * real + imaginary * imaginary
        recent += gain * (min(power, 100 * quiet) - recent)  # the cap lets an artifact be forgotten soon
        if power > 0:
            # When the channel is quieter than it ever was in the baseline, so is the error.
            factor = math.sqrt(power + added * min(1.0, recent / quiet)) / math.sqrt(power)
            estimates[i] = complex(real * factor, imaginary * factor)
    state[0] = recent


class Wiener(FirEstimator):
    needs_baseline = shortens = unfilters = True

    def __init__(self, design: Design, settings: Any, fit: Fit) -> None:
        super().__init__(design, settings, fit)
        self.added_power, quiet = ERROR_SHARE * float(fit["error_power"]), float(fit["quiet_power"])
        self._state = np.array([quiet, _recent_gain(design), self.added_power, quiet])

    @classmethod
    def fit(cls, design: Design, settings: Any, baseline: Real, usable: Mask) -> Fit:
        from scipy.signal import lfilter

        taps = weighted_taps(design, shrunk_spectrum(design, baseline, usable))
        estimates = Fir(taps, tap_stride(design)).process(baseline)
        errors = estimates - ideal_analytic(baseline, design.rate_hz, design.band_hz, design.delay_s, design.filters)
        judged, gain = judgeable(usable, round(design.window_s * design.rate_hz)), _recent_gain(design)
        recent = lfilter([gain], [1, gain - 1], np.abs(estimates) ** 2)
        error_power = np.abs(errors[judged]) ** 2
        return {
            "taps": taps,
            "error_power": np.minimum(error_power, 10 * np.median(error_power)).mean(),
            "quiet_power": np.quantile(recent[judged], _QUIET_QUANTILE) + 1e-300,
        }

    def process(self, samples: Real, refinement: Complex = _UNREFINED) -> Complex:
        estimates = self._fir.process(samples)
        _expect(estimates, refinement, self._state)
        return estimates
