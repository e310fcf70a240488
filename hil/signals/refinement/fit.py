"""Learns how the other channels foretell a signal, and what that adds to its estimate.

The ideal signal is a sum over the signal's innovations, past and to come. A filter on one channel can do nothing about
those to come; a vector autoregression on the strongest components of the others predicts some of them.
"""

import numpy as np

from hil.core.arrays import Complex, Fit, Indices, Mask, Real
from hil.signals.estimators.cfir import ideal_response
from hil.signals.estimators.estimator import Design, default_window_s
from hil.signals.estimators.fir import averaged
from hil.signals.rhythm import SLOW_HZ

# Times are in the band's default windows, and amounts of data in those too.
_WHITENING, _LAGS, _AHEAD = 0.5, 0.25, 0.6
_RIDGE, _RIDGE_GROWS = 12.0, 0.1
_COMPONENTS = 12
_FLOOR = 1e-3  # of the power: what a low-pass took out is not whitened back in
_MOST_STEPS = 500  # in a window
_FEWEST_WINDOWS, _MOST_WINDOWS = 10, 120
_OUTLIER = 25.0  # times the usual power


def fit_others(design: Design, trace: Real, clean: Mask, others: Real, usable: Mask, picks: Indices) -> Fit:
    """`others` and `usable` are (samples, picks). Empty where there is too little to learn from."""
    from scipy.signal import fftconvolve

    window = default_window_s(design.band_hz) * design.rate_hz
    step = max(1, round(window / _MOST_STEPS))
    last = slice(-min(len(trace), round(_MOST_WINDOWS * window)) // step * step + step, None)
    good = usable[last][clean[last]].mean(axis=0) > 0.95
    if design.band_hz[0] < SLOW_HZ or not good.any() or clean[last].sum() < _FEWEST_WINDOWS * window:
        return {}
    columns = np.column_stack([trace[last], others[last][:, good]])
    means = columns.reshape(-1, step, columns.shape[1]).mean(axis=1)
    sound = np.asarray((clean[last] & usable[last][:, good].all(axis=1)).reshape(-1, step).all(axis=1))
    window /= step
    whitening = _whitening(np.diff(means[:, 0]) * (sound[1:] & sound[:-1]), round(_WHITENING * window))
    white = fftconvolve(means - means[0], whitening[:, None], "valid", axes=0)
    sound = np.convolve(~sound, np.ones(len(whitening)), "valid") == 0
    if sound.sum() < _FEWEST_WINDOWS * window / 2:
        return {}
    power = (white / (np.median(np.abs(white[sound]), axis=0) + 1e-300)) ** 2
    sound &= power.mean(axis=1) < 2 * _OUTLIER
    white *= sound[:, None]
    at_steps = averaged(design, step)
    mix = _components(white, int(sound.sum()), at_steps)
    if mix.shape[1] < 2:
        return {}
    taps = _forecast_taps(white @ mix, window, whitening * mix[0, 0], at_steps)
    return {"picks": picks[good], "step": np.array(step), "whitening": whitening, "mix": mix, "taps": taps}


def _whitening(steps: Real, order: int) -> Real:
    from scipy.linalg import solve_toeplitz
    from scipy.signal import correlate

    lagged = correlate(steps, steps)[len(steps) - 1 :][: order + 1]
    lagged[0] = lagged[0] * (1 + _FLOOR) + 1e-300
    whitening: Real = np.convolve(np.r_[1, -solve_toeplitz(lagged[:-1], lagged[1:])], [1, -1])
    return whitening


def _components(white: Real, count: int, design: Design) -> Real:
    """Weights that give the signal's own innovations, then the others' strongest in the band; all orthonormal."""
    own = white[:, 0]
    apart = np.eye(white.shape[1])[:, 1:]
    apart[0] = -(own @ white[:, 1:]) / (own @ own + 1e-300)
    rest, frequencies = white @ apart, np.fft.rfftfreq(len(white), 1 / design.rate_hz)
    near = (frequencies > design.band_hz[0] - design.width_hz / 2) & (frequencies < design.band_hz[1] + design.width_hz)
    spectra = np.fft.rfft(rest, axis=0)[near]
    sizes, axes = np.linalg.eigh((spectra.conj().T @ spectra).real)
    least = 1e-6 * max(sizes[-1], float(own @ own) * near.sum())  # a copy or a mix of other channels adds nothing
    axes = axes[:, sizes > least][:, -_COMPONENTS:]
    strongest = rest @ axes
    variances, turn = np.linalg.eigh(strongest.T @ strongest / count)
    first = np.eye(white.shape[1])[:, :1] / np.sqrt(own @ own / count + 1e-300)
    return np.column_stack([first, apart @ axes @ turn / np.sqrt(variances)])


def _forecast_taps(components: Real, window: float, whitening: Real, design: Design) -> Complex:
    """As (lags, components), newest first."""
    from scipy.linalg import solve

    lags, count = round(_LAGS * window), components.shape[1]
    ahead = np.array([components[lag:].T @ components[: len(components) - lag] for lag in range(lags + 1)])
    either_way = np.concatenate([ahead[:0:-1].transpose(0, 2, 1), ahead])
    gram = either_way[lags + np.arange(lags) - np.arange(lags)[:, None]].transpose(0, 2, 1, 3).reshape(lags * count, -1)
    gram += np.diag(np.repeat(_RIDGE * window * np.exp(np.arange(lags) / window / _RIDGE_GROWS), count))
    model = solve(gram, ahead[1:].transpose(0, 2, 1).reshape(-1, count), assume_a="pos").T
    grid = 32 * round(window)
    weights = np.fft.ifft(ideal_response(design, grid) / (np.fft.fft(whitening, grid) + 1e-30))
    taps = np.zeros(lags * count, complex)
    for step in range(round(_AHEAD * window), 0, -1):  # each step's innovation, in terms of the state before it
        taps[0] += weights[-step]
        taps = np.pad(taps[count:], (0, count)) + taps[:count] @ model
    return taps.reshape(lags, count)
