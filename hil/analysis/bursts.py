"""Bursts of a rhythm: the stretches in which its envelope is above a threshold."""

import math
from collections.abc import Mapping
from itertools import combinations

import numpy as np

from hil.arrays import Mask, Real

MEASURES = ("magnitude", "burst_rate", "burst_duration", "burst_amplitude")
DEFAULT_FACTOR = 2.5
FACTORS = tuple(np.linspace(1, 3, 9).tolist())
_FEWEST_BLOCKS = 20


def burst_measures(envelope: Real, usable: Mask, rate_hz: float, threshold: float) -> dict[str, float]:
    """The mean envelope, bursts a minute, their mean length in seconds and the mean envelope within them."""
    if not usable.any():
        return dict.fromkeys(MEASURES, math.nan)
    above = usable & (envelope > threshold)
    count = int(above[0]) + int(np.count_nonzero(above[1:] & ~above[:-1]))
    return {
        "magnitude": float(envelope[usable].mean()),
        "burst_rate": 60 * count * rate_hz / int(usable.sum()),
        "burst_duration": int(above.sum()) / rate_hz / count if count else math.nan,
        "burst_amplitude": float(envelope[above].mean()) if count else math.nan,
    }


def mutual_information(by_factor: Mapping[float, Real]) -> dict[float, float]:
    """For each threshold factor, the mean over the three pairs of burst rate, duration and amplitude, in nats.

    Each array is (blocks, 3). A factor that leaves over half of the blocks without a burst is not judged.
    """
    from sklearn.feature_selection import mutual_info_regression

    found = {}
    for factor, values in by_factor.items():
        whole = values[np.isfinite(values).all(axis=1)]
        if len(whole) >= max(_FEWEST_BLOCKS, len(values) / 2):
            pairs = combinations(range(3), 2)
            shared = [mutual_info_regression(whole[:, [a]], whole[:, b], random_state=0)[0] for a, b in pairs]
            found[factor] = float(np.mean(shared))
    return found
