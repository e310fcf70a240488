"""wcfir: least squares weighted by the baseline's power spectrum (Smetanin et al. 2020, equation 11)."""

from typing import Any

import numpy as np

from hil.core.arrays import Complex, Fit, Mask, Real
from hil.signals.estimators.cfir import GRID_PER_TAP, ideal_response
from hil.signals.estimators.estimator import Design
from hil.signals.estimators.fir import FirEstimator, at_tap_rate, hum_frequencies, tap_count, tap_design
from hil.signals.spectra import segment_spectra

FINE_GRID_PER_TAP = 32  # puts the band's edges where they are asked for
_FLOOR = 1e-6  # of the band's peak: keeps the gain bounded where the baseline has no power
# Hum and drift may start after the baseline, so the filter is built as though they were there.
_HUM, _HUM_SPREAD_HZ = 300.0, 0.05  # power, against the band's were it all at its peak
_DRIFT, _DRIFT_SPREAD = 0.1, 0.1  # the same for the slope; spread in cycles a window
_DECAY, _DECAY_SPREAD = 1e3, 0.15  # the same, after a stimulus


def step_spectra(design: Design, baseline: Real, usable: Mask, length: int, grid: int) -> Real:
    """Power of the baseline's first difference at the taps' rate, as (segments, rfft bins)."""
    steps = np.diff(at_tap_rate(baseline, design))
    clean = at_tap_rate(usable.astype(float), design)[1:] == 1
    return segment_spectra(steps, min(length, len(steps) // 2), clean, grid)


def mirrored(half: Real) -> Real:
    """An rfft's power on the full FFT grid, of even length."""
    return np.concatenate([half, half[-2:0:-1]])


def difference_spectrum(design: Design, baseline: Real, usable: Mask, grid: int) -> Real:
    length = GRID_PER_TAP * tap_count(design)
    half = step_spectra(design, baseline, usable, length, 2 * length).mean(axis=0)
    return mirrored(np.interp(np.fft.rfftfreq(grid), np.fft.rfftfreq(2 * length), half))


def _nuisance_correlation(design: Design, drifting: bool) -> Real:
    """Autocorrelation of the first difference of that hum and drift, for a band whose power density is 1."""
    rate = tap_design(design).rate_hz
    lags_s = np.arange(tap_count(design) - 1) / rate

    def line(power: float, at_hz: float, spread_hz: float, step_hz: float) -> Real:
        shape: Real = np.cos(2 * np.pi * at_hz * lags_s) * np.exp(-2 * (np.pi * spread_hz * lags_s) ** 2)
        return shape * float(power * design.width_hz / rate * (2 * np.sin(np.pi * step_hz / rate)) ** 2)

    power, spread = (_DECAY, _DECAY_SPREAD) if design.after_artifact else (_DRIFT, _DRIFT_SPREAD)
    drift = line(power * drifting, 0, spread / design.window_s, design.band_hz[0])
    return sum((line(_HUM, hum, _HUM_SPREAD_HZ, hum) for hum in hum_frequencies(design)), drift)


def weighted_taps(design: Design, step_power: Real, drifting: bool = True) -> Complex:
    """Taps that are best for a signal whose first difference has this spectrum.

    Fitting to the difference makes the response to an offset exactly zero, and costs no phase.
    """
    from scipy.linalg import solve_toeplitz

    count, at_taps, grid = tap_count(design), tap_design(design), len(step_power)
    frequencies = np.fft.fftfreq(grid, 1 / at_taps.rate_hz)
    difference = 1 - np.exp(-2j * np.pi * frequencies / at_taps.rate_hz)
    gain = np.abs(difference) ** 2
    wanted = ideal_response(at_taps, grid)
    inside = wanted != 0
    peak = np.max(step_power[inside] / gain[inside])
    weights = step_power / peak + _FLOOR * gain
    wanted[inside] /= difference[inside]
    correlation = np.fft.ifft(weights).real[: count - 1] + _nuisance_correlation(design, drifting)
    cross = np.fft.ifft(weights * wanted)[: count - 1]
    taps: Complex = np.convolve(solve_toeplitz(correlation, cross), [1, -1])
    return taps


class Wcfir(FirEstimator):
    needs_baseline = shortens = unfilters = True

    @classmethod
    def fit(cls, design: Design, settings: Any, baseline: Real, usable: Mask) -> Fit:
        grid = FINE_GRID_PER_TAP * tap_count(design)
        return {"taps": weighted_taps(design, difference_spectrum(design, baseline, usable, grid))}
