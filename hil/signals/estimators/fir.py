"""The complex FIR filter that the least-squares estimators share."""

from dataclasses import replace
from typing import Any

import numpy as np

from hil.core.arrays import Complex, Fit, Indices, Real, kernel
from hil.signals.estimators.estimator import Design, Estimator

MAINS_HZ = (50, 60, 100, 120, 150, 180)


def tap_stride(design: Design) -> int:
    """Samples from tap to tap. Faster data is averaged down, so that a tap count never grows with the rate."""
    return max(1, int(design.rate_hz / max(500, 20 * design.band_hz[1]) + 1e-9))


def averaged(design: Design, stride: int) -> Design:
    """The design for means over so many samples: at their rate, and less their delay."""
    delay_s = design.delay_s - (stride - 1) / 2 / design.rate_hz
    return replace(design, rate_hz=design.rate_hz / stride, delay_s=delay_s)


def tap_design(design: Design) -> Design:
    """The design as the taps see it."""
    return averaged(design, tap_stride(design))


def tap_count(design: Design) -> int:
    return max(8, round(design.window_s * tap_design(design).rate_hz))


def at_tap_rate(samples: Real, design: Design) -> Real:
    """Means over each stride: what the taps are applied to."""
    stride = tap_stride(design)
    means: Real = samples[: len(samples) // stride * stride].reshape(-1, stride).mean(axis=1)
    return means


def folded(frequency_hz: float, rate_hz: float) -> float:
    return abs(frequency_hz - rate_hz * round(frequency_hz / rate_hz))


def hums_present(design: Design) -> list[int]:
    """An amplifier's own filter removes the harmonics above its Nyquist frequency; some of the mains gets through."""
    return [hum for hum in MAINS_HZ if hum <= 60 or hum < design.rate_hz / 2]


def hum_frequencies(design: Design, rate_hz: float | None = None) -> list[float]:
    """Where mains hum shows at this rate or the taps', except near the band, which must be left alone."""
    rate_hz = rate_hz or tap_design(design).rate_hz
    shown = {folded(hum, rate_hz) for hum in hums_present(design)}
    return sorted(hum for hum in shown if not design.band_hz[0] - 4 < hum < design.band_hz[1] + 4)


def nuisances(design: Design, rate_hz: float, count: int, drift: bool = True) -> Real:
    """Orthonormal rows that span an offset, a drift, and hum that wanders a little, over `count` samples."""
    lags = np.linspace(-1, 1, count)
    turns = 2 * np.pi * np.arange(count) / rate_hz
    waves = [wave(hum * turns) for hum in hum_frequencies(design, rate_hz) for wave in (np.cos, np.sin)]
    steady = [np.ones(count), *waves]
    wandering = steady + [shape * lags for shape in (steady if drift else waves)]
    # A short filter has little freedom to spare: first the wandering goes, and then the hum.
    shapes = next((some for some in (wandering, steady) if len(some) <= count // 3), steady[:1])
    _, sizes, rows = np.linalg.svd(np.array(shapes), full_matrices=False)
    return np.ascontiguousarray(rows[sizes > 1e-9 * sizes[0]])


def deafened(taps: Complex, design: Design) -> Complex:
    """The nearest taps, along the last axis, that give nothing for an offset, a drift or hum."""
    rows = nuisances(design, tap_design(design).rate_hz, taps.shape[-1])
    return taps - taps @ rows.T @ rows


@kernel
def _filter(samples: Real, out: Complex, taps: Real, history: Real, recent: Real, count: Indices) -> None:
    stride, length = len(recent), history.shape[1] // 2
    real, imaginary = taps[0], taps[1]
    for i in range(len(samples)):
        n = count[0]
        if n == 0:  # start as though the first value had always been there
            recent[:] = samples[i]
            history[:] = samples[i]
        count[0] = n + 1
        recent[n % stride] = samples[i]
        total = 0.0
        for k in range(stride):
            total += recent[k]
        # Each value is stored twice, so that the newest window is always one contiguous slice.
        row, at = history[n % stride], length - 1 - (n // stride) % length
        row[at] = row[at + length] = total / stride
        window = row[at : at + length]
        r0 = r1 = r2 = r3 = i0 = i1 = i2 = i3 = 0.0
        for quad in range(len(real) // 4):
            k = 4 * quad
            r0 += real[k] * window[k]
            r1 += real[k + 1] * window[k + 1]
            r2 += real[k + 2] * window[k + 2]
            r3 += real[k + 3] * window[k + 3]
            i0 += imaginary[k] * window[k]
            i1 += imaginary[k + 1] * window[k + 1]
            i2 += imaginary[k + 2] * window[k + 2]
            i3 += imaginary[k + 3] * window[k + 3]
        out[i] = complex((r0 + r1) + (r2 + r3), (i0 + i1) + (i2 + i3))


class Fir:
    """Applies complex taps, newest sample first, to running means over `stride` samples."""

    def __init__(self, taps: Complex, stride: int, depth: int = 0) -> None:
        self.retune(taps)
        self._history = np.zeros((stride, 2 * max(self.taps.shape[1], depth)))
        self._recent = np.zeros(stride)
        self._count = np.zeros(1, dtype=np.int64)

    def retune(self, taps: Complex) -> None:
        """As many taps as before, on the same history."""
        taps = np.pad(taps, (0, -len(taps) % 4))
        self.taps = np.array([taps.real, taps.imag])

    def process(self, samples: Real) -> Complex:
        out = np.empty(len(samples), np.complex128)
        _filter(samples, out, self.taps, self._history, self._recent, self._count)
        return out

    def prime(self, past: Real) -> None:
        _filter(past, np.empty(len(past), np.complex128), np.zeros((2, 0)), self._history, self._recent, self._count)

    def window(self) -> Real:
        """The last `depth` values as the taps see them, newest first."""
        step, row = divmod(int(self._count[0]) - 1, len(self._recent))
        length = self._history.shape[1] // 2
        at = length - 1 - step % length
        return self._history[row, at : at + length]


class FirEstimator(Estimator):
    """Applies the `taps` of its fit."""

    def __init__(self, design: Design, settings: Any, fit: Fit) -> None:
        super().__init__(design, settings, fit)
        self._fir = Fir(fit["taps"], tap_stride(design))

    def process(self, samples: Real) -> Complex:
        return self._fir.process(samples)

    def prime(self, past: Real) -> None:
        self._fir.prime(past)
