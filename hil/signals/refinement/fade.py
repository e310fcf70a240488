"""Brings a refinement in smoothly while its data are sound. In their place, its last sound value rings out."""

import cmath
import math

import numpy as np

from hil.core.arrays import Complex, kernel
from hil.signals.estimators.estimator import Design, default_window_s

_FADE = 0.1  # of a window


def new_fade(design: Design, frequency_hz: float) -> Complex:
    """The last value, the share that has come in, the rhythm's advance in a sample, and what a sample keeps."""
    turn = cmath.exp(2j * math.pi * frequency_hz / design.rate_hz)
    return np.array([0, 0, turn, math.exp(-1 / (_FADE * default_window_s(design.band_hz) * design.rate_hz))])


@kernel
def faded(value: complex, sound: bool, fade: Complex) -> complex:
    last, share, keep = fade[0] * fade[2], fade[1].real, fade[3].real
    if sound:
        share = 1 - keep * (1 - share)
        last = share * value + (1 - share) * last
    else:
        share, last = 0.0, last * keep if abs(last.real) > 1e-100 else 0j
    fade[0], fade[1] = last, share
    return complex(last)
