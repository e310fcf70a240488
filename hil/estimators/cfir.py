"""cfir: the least-squares fit of a complex FIR filter to the ideal band (Smetanin et al. 2020, equation 9)."""

from typing import Any

import numpy as np

from hil.arrays import Complex, Fit, Mask, Real
from hil.estimators.estimator import Design
from hil.estimators.fir import FirEstimator, hum_frequencies, tap_count, tap_design

GRID_PER_TAP = 4


def ideal_response(design: Design, grid: int) -> Complex:
    """The wanted response on an FFT grid: 2 inside the positive band, delayed, and 0 elsewhere."""
    frequencies = np.fft.fftfreq(grid, 1 / design.rate_hz)
    inside = (frequencies >= design.band_hz[0] - 1e-9) & (frequencies <= design.band_hz[1] + 1e-9)
    response: Complex = 2 * inside * np.exp(-2j * np.pi * frequencies * design.delay_s)
    return response


class Cfir(FirEstimator):
    @classmethod
    def fit(cls, design: Design, settings: Any, baseline: Real, usable: Mask) -> Fit:
        count, at_taps = tap_count(design), tap_design(design)
        taps = np.fft.ifft(ideal_response(at_taps, GRID_PER_TAP * count))[:count]
        # The same least squares, held to zero for an offset, a drift, and hum that wanders a little.
        lags = np.linspace(-1, 1, count)
        turns = 2 * np.pi * np.arange(count) / at_taps.rate_hz
        waves = [wave(hum * turns) for hum in hum_frequencies(design) for wave in (np.cos, np.sin)]
        unwanted = np.array([shape * lags**power for shape in [np.ones(count), *waves] for power in (0, 1)]).T
        if unwanted.shape[1] > count // 4:  # a short filter has no freedom to spare
            unwanted = unwanted[:, :1]
        return {"taps": taps - unwanted @ np.linalg.lstsq(unwanted, taps, rcond=1e-9)[0]}
