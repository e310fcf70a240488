"""The rate that a column of times implies, and where it jumps."""

import numpy as np

from hil.arrays import Real
from hil.errors import InputError

_USUAL_RATES_HZ = (100, 125, 128, 160, 200, 220, 250, 256, 500, 512, 1000, 1024, 2000, 2048, 5000)
_SLOWEST_UNLABELLED_HZ = 40  # below this, times in seconds could as well be milliseconds of faster data


def rate_and_breaks(times: Real, seconds: float | None, given_hz: float | None) -> tuple[float | None, list[int]]:
    """`seconds` is the column's unit, if it states one. Breaks are the rows that do not follow on."""
    with np.errstate(all="ignore"):
        steps = np.diff(times)
        if not len(steps) or not (np.abs(steps) < 1e12).all() or not (steps > 0).any():
            return given_hz, []
        usual = float(np.quantile(np.abs(steps), 0.99, method="lower"))
        regular = bool(usual < 1.5 * np.median(steps) < 3 * np.abs(steps).min())
        # Samples that are stamped as their packets come in jitter by far more than one step.
        jumps = np.abs(steps) > (1.8 if regular else 10) * usual
        jumps |= regular & (steps < 0)
        step = float(steps[~jumps].mean()) if (~jumps).any() else 0.0
    if step < 1e-12:
        return given_hz, []
    breaks = (np.flatnonzero(jumps) + 1).tolist()
    if seconds is None and step <= 1 / _SLOWEST_UNLABELLED_HZ:
        seconds = 1.0
    if seconds is None:
        return given_hz, breaks
    rate_hz = 1 / (step * seconds)
    doubt = float(np.ptp(steps[~jumps])) / (step * len(steps)) + (1e-9 if regular else 0.005)
    if given_hz is not None:
        if abs(rate_hz / given_hz - 1) > 0.05 + doubt:
            raise InputError(
                f"its times give {rate_hz:.4g} Hz, not {given_hz:g} Hz. Leave the rate out, or correct it."
            )
        return given_hz, breaks
    nearest = min(_USUAL_RATES_HZ, key=lambda each: abs(each - rate_hz))
    return next(
        (float(each) for each in (nearest, round(rate_hz)) if abs(each / rate_hz - 1) <= doubt), rate_hz
    ), breaks
