"""wcfir: least squares weighted by the baseline's power spectrum (Smetanin et al. 2020, equation 11)."""

from typing import Any

import numpy as np

from hil.arrays import Complex, Fit, Mask, Real
from hil.estimators.cfir import GRID_PER_TAP, ideal_response
from hil.estimators.estimator import Design
from hil.estimators.fir import FirEstimator, at_tap_rate, hum_frequencies, tap_count, tap_design
from hil.spectra import segment_spectra

_FLOOR = 1e-6  # of the band's peak: keeps the gain bounded where the baseline has no power


def difference_spectrum(design: Design, baseline: Real, usable: Mask, grid: int) -> Real:
    """Power of the baseline's first difference at the taps' rate, on a full FFT grid of even length."""
    steps = np.diff(at_tap_rate(baseline, design))
    clean = at_tap_rate(usable.astype(float), design)[1:] == 1
    half = segment_spectra(steps, min(grid, len(steps) // 2), clean, grid).mean(axis=0)
    return np.concatenate([half, half[-2:0:-1]])


def weighted_taps(design: Design, step_power: Real) -> Complex:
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
    # Hum and drift may start after the baseline, so the filter is built as though they were there.
    weights = step_power + _FLOOR * peak * gain
    for hum in hum_frequencies(design):
        weights = weights + peak * gain * np.exp(-0.5 * ((np.abs(frequencies) - hum) / 0.25) ** 2)
    weights[0] += peak * gain[inside].min()
    wanted[inside] /= difference[inside]
    scale = weights.max()
    correlation = np.fft.ifft(weights / scale).real[: count - 1]
    cross = np.fft.ifft(weights / scale * wanted)[: count - 1]
    taps: Complex = np.convolve(solve_toeplitz(correlation, cross), [1, -1])
    return taps


class Wcfir(FirEstimator):
    needs_baseline = True

    @classmethod
    def fit(cls, design: Design, settings: Any, baseline: Real, usable: Mask) -> Fit:
        grid = GRID_PER_TAP * tap_count(design)
        return {"taps": weighted_taps(design, difference_spectrum(design, baseline, usable, grid))}
