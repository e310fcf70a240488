"""What six windows of the past add to the estimate of a slow wave.

An amplifier's high-pass leaves next to nothing below 0.1 Hz, so what the wave has done must soon be undone. Tapered
segments blur that part of the spectrum. An autoregression that reaches three windows back resolves it.
"""

from dataclasses import replace

import numpy as np

from hil.core.arrays import Complex, Fit, Mask, Real, kernel
from hil.signals.estimators.estimator import Design
from hil.signals.estimators.fir import Fir, averaged, tap_count
from hil.signals.estimators.wcfir import FINE_GRID_PER_TAP, mirrored, weighted_taps
from hil.signals.estimators.wiener import shrunk_spectrum
from hil.signals.refinement.fade import faded
from hil.signals.screening import unbroken
from hil.signals.spectra import ideal_analytic

SPAN, REACH = 6, 3  # of the filter and of the autoregression, in windows
_FEWEST_WINDOWS = 20  # to learn from, beyond that reach
_STEPS_A_CYCLE, _MOST_STEPS = 50, 800  # at the band's upper edge; in a window
_KNOTS_GROW, _WIDEST_KNOT = 1.3, 0.25
_FLOOR, _FLOOR_BELOW = 2e-4, 0.4  # of the band's peak, below this share of its lower edge: it bounds the gain for drift
_FOLDS, _MORE_DATA = 3, 1.6  # a fit on all of them is surer than one that leaves a fold out
_WILD = 6.0  # times the root mean square of what it added on the data of its fit


def fit_long_memory(design: Design, baseline: Real, usable: Mask, shorter_s: float) -> Fit:
    """What must be added to a filter of `shorter_s`. The taps are zero where there is too little to learn from."""
    from scipy.signal import fftconvolve

    stride = max(1, int(design.rate_hz / min(_STEPS_A_CYCLE * design.band_hz[1], _MOST_STEPS / design.window_s)))
    slow = averaged(design, stride)
    long, shorter = replace(slow, window_s=SPAN * slow.window_s), replace(slow, window_s=shorter_s)
    whole, window = len(baseline) // stride * stride, tap_count(slow)
    trace = baseline[:whole].reshape(-1, stride).mean(axis=1)
    sound = np.asarray(usable[:whole].reshape(-1, stride).all(axis=1))
    fit = {"stride": np.array(stride), "taps": np.zeros(tap_count(long), complex), "most": np.array(np.inf)}
    rows = unbroken(sound, REACH * window)
    judged = unbroken(sound, SPAN * window) & unbroken(sound[::-1], window // 2)[::-1]
    if rows.sum() < _FEWEST_WINDOWS * window or judged.sum() < 2 * window:
        return fit
    trace -= trace[sound].mean()
    known = weighted_taps(shorter, shrunk_spectrum(shorter, trace, sound))

    def more_taps(learnt_on: Mask) -> Complex:
        taps = _best_taps(long, _whitening(trace, learnt_on, window))
        return taps - np.pad(known, (0, len(taps) - len(known)))

    def filtered(taps: Complex) -> Complex:
        return np.asarray(fftconvolve(trace, taps)[: len(trace)])

    # Only so much is added as helps on data that the fit has not seen: with a DC amplifier, little or nothing.
    missed = ideal_analytic(trace, slow.rate_hz, slow.band_hz, slow.delay_s, slow.filters) - filtered(known)
    folds, unseen = np.cumsum(rows) * _FOLDS // (rows.sum() + 1), np.zeros(len(trace), complex)
    for fold in range(_FOLDS):
        unseen[folds == fold] = filtered(more_taps(rows & (folds != fold)))[folds == fold]
    taps = _helpful_share(unseen[judged], missed[judged], window) * more_taps(rows)
    return fit | {"taps": taps, "most": _WILD * np.sqrt(np.mean(np.abs(filtered(taps)[judged]) ** 2))}


def _helpful_share(added: Complex, missed: Complex, window: int) -> float:
    """By least squares, less its standard error."""
    starts = np.arange(0, len(added), window)
    gains, powers = (np.add.reduceat((added.conj() * each).real, starts) for each in (missed, added))
    share = gains.sum() / (total := powers.sum() + 1e-300)
    return float(np.clip(_MORE_DATA * (share - np.linalg.norm(gains - share * powers) / total), 0, 1))


def _whitening(trace: Real, rows: Mask, window: int) -> Real:
    """The autoregression's filter. Its weights are a line through knots that lie further apart with the lag."""
    from scipy.ndimage import uniform_filter1d
    from scipy.signal import fftconvolve

    knots, gap = [0], 1.0
    while knots[-1] < REACH * window:
        knots.append(min(knots[-1] + int(gap), REACH * window))
        gap = min(gap * _KNOTS_GROW, _WIDEST_KNOT * window)
    shapes = np.array([np.interp(np.arange(knots[-1]), knots, peak) for peak in np.eye(len(knots))[:-1]])
    at = np.flatnonzero(rows)
    past = np.column_stack([*(fftconvolve(trace, shape)[at - 1] for shape in shapes), np.ones(len(at))])
    weights = np.ones(len(at))
    for _ in range(2):  # the second time, a few restless seconds no longer set the shape
        gram = past.T @ (past * weights[:, None])
        model = np.linalg.solve(gram + np.diag(1e-9 * gram.diagonal() + 1e-300), past.T @ (trace[at] * weights))
        errors = uniform_filter1d((trace[at] - past @ model) ** 2, window)
        weights = 1 / np.maximum(errors / (np.median(errors) + 1e-300), 1)
    return np.concatenate([[1], -model[:-1] @ shapes])


def _best_taps(design: Design, whitening: Real) -> Complex:
    grid, (low, high) = FINE_GRID_PER_TAP * tap_count(design), design.band_hz
    frequencies = np.fft.rfftfreq(grid, 1 / design.rate_hz)
    power = 1 / (np.abs(np.fft.rfft(whitening, grid)) ** 2 + 1e-30)
    peak = np.interp(np.linspace(low, high, 50), frequencies, power).max()
    slowest, slow = np.interp([_FLOOR_BELOW * low / 10, _FLOOR_BELOW * low], frequencies, power)
    power += _FLOOR * peak / (1 + (frequencies / (_FLOOR_BELOW * low)) ** 4)
    step_power = mirrored(power * (2 * np.sin(np.pi * frequencies / design.rate_hz)) ** 2)
    return weighted_taps(design, step_power, drifting=bool(slowest > slow / 2))  # a high-pass keeps drift out


class LongMemory:
    def __init__(self, fit: Fit, fade: Complex) -> None:
        self._fir, self._fade = Fir(fit["taps"], int(fit["stride"])), fade
        self._span = len(fit["taps"]) * int(fit["stride"])
        self._tame = self._span  # samples since it last went wild
        self.retune(fit)

    def retune(self, fit: Fit) -> None:
        self._fir.retune(fit["taps"])
        self._most = float(fit["most"])

    def add(self, trace: Real, first: int, total: Complex) -> None:
        """From the sample `first` on, unless drift that the fit never saw has driven it wild."""
        self._tame = _add_tame(self._fir.process(trace), first, total, self._fade, self._most, self._tame, self._span)


@kernel
def _add_tame(values: Complex, first: int, total: Complex, fade: Complex, most: float, tame: int, span: int) -> int:
    for i in range(len(values)):
        tame = tame + 1 if abs(values[i]) < most else 0
        total[i] += faded(values[i], i >= first and tame > span, fade)
    return tame
