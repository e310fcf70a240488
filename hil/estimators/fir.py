"""The complex FIR filter that the least-squares estimators share."""

from typing import Any

import numpy as np

from hil.arrays import Complex, Fit, Indices, Real, kernel
from hil.estimators.estimator import Design, Estimator

MAINS_HZ = (50, 60, 100, 120, 150, 180)


def tap_stride(design: Design) -> int:
    """Samples from tap to tap. Faster data is averaged down, so that a tap count never grows with the rate."""
    return max(1, int(design.rate_hz / max(500, 20 * design.band_hz[1]) + 1e-9))


def tap_design(design: Design) -> Design:
    """The design as the taps see it: at their rate, and less the delay of the averaging in front."""
    stride = tap_stride(design)
    delay_s = design.delay_s - (stride - 1) / 2 / design.rate_hz
    return Design(design.rate_hz / stride, design.band_hz, delay_s, design.window_s)


def tap_count(design: Design) -> int:
    return max(8, round(design.window_s * tap_design(design).rate_hz))


def at_tap_rate(samples: Real, design: Design) -> Real:
    """Means over each stride: what the taps are applied to."""
    stride = tap_stride(design)
    means: Real = samples[: len(samples) // stride * stride].reshape(-1, stride).mean(axis=1)
    return means


def hum_frequencies(design: Design) -> list[float]:
    """Where mains hum shows at the taps' rate, except near the band, which must be left alone."""
    rate = tap_design(design).rate_hz
    present = [hum for hum in MAINS_HZ if hum <= 60 or hum < design.rate_hz / 2]
    folded = {abs(hum - rate * round(hum / rate)) for hum in present}
    return sorted(hum for hum in folded if not design.band_hz[0] - 4 < hum < design.band_hz[1] + 4)


@kernel
def _filter(samples: Real, out: Complex, taps: Real, history: Real, recent: Real, count: Indices) -> None:
    stride, length = len(recent), taps.shape[1]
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
        for quad in range(length // 4):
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


class FirEstimator(Estimator):
    """Applies the complex `taps` of its fit, newest sample first."""

    def __init__(self, design: Design, settings: Any, fit: Fit) -> None:
        super().__init__(design, settings, fit)
        taps = np.pad(fit["taps"], (0, -len(fit["taps"]) % 4))
        stride = tap_stride(design)
        self._taps = np.array([taps.real, taps.imag])
        self._history = np.zeros((stride, 2 * len(taps)))
        self._recent = np.zeros(stride)
        self._count = np.zeros(1, dtype=np.int64)

    def process(self, samples: Real) -> Complex:
        out = np.empty(len(samples), np.complex128)
        _filter(samples, out, self._taps, self._history, self._recent, self._count)
        return out
