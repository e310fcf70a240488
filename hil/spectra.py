"""Non-causal views of a signal: its spectrum, and the ideal analytic signal that estimates are judged by."""

import math

import numpy as np

from hil.arrays import Complex, Mask, Real


def ideal_analytic(samples: Real, rate_hz: float, band_hz: tuple[float, float]) -> Complex:
    """The analytic signal of one channel with everything outside the band set to zero (FFT)."""
    # Ends that do not meet would be a step, which rings through the band.
    level = samples - np.linspace(samples[0], samples[-1], len(samples))
    frequencies = np.fft.fftfreq(len(samples), 1 / rate_hz)
    inside = (frequencies >= band_hz[0]) & (frequencies <= band_hz[1])
    return np.fft.ifft(2 * np.fft.fft(level) * inside)


def segment_spectra(samples: Real, length: int, usable: Mask | None = None, grid: int | None = None) -> Real:
    """Power of Hann-tapered segments that overlap by three quarters, as (segments, rfft bins).

    Segments that touch an unusable sample are left out, unless that would leave none.
    """
    length = min(length, len(samples))
    starts = np.arange(0, len(samples) - length + 1, max(1, length // 4))
    if usable is not None:
        spoilt = np.concatenate([[0], np.cumsum(~usable)])
        touched = spoilt[starts + length] - spoilt[starts]
        starts = starts[touched == touched.min()]
    segments = np.lib.stride_tricks.sliding_window_view(samples, length)[starts]
    taper = np.hanning(length + 2)[1:-1]
    centred = segments - segments.mean(axis=1, keepdims=True)
    power: Real = np.abs(np.fft.rfft(centred * taper, grid or length)) ** 2 / np.sum(taper**2)
    return power


def circular_stats(errors_rad: Real) -> tuple[float, float]:
    """Mean and circular SD, sqrt(-2 ln R), in degrees."""
    mean = complex(np.mean(np.exp(1j * errors_rad)))
    spread = math.sqrt(max(0.0, -2 * math.log(max(abs(mean), 1e-12))))
    return math.degrees(math.atan2(mean.imag, mean.real)), math.degrees(spread)
