"""Finds artifacts in a trial. Every limit is a ratio, so it holds in tesla as in microvolts."""

from collections.abc import Sequence

import numpy as np

from hil.arrays import Real, Samples
from hil.trials.channels import Picks
from hil.trials.epoch import Epoch

_BURST_S = 0.2
_WIDESPREAD = 0.6  # of the limit, for what shows on half of all channels at once
_SLOW = 4.0  # times the limit, for unfiltered swings: a blink is large, yet leaves the bands alone


def burst_sizes(banded: Epoch) -> Real:
    """RMS in each 200 ms, as (stretches, channels)."""
    length = round(_BURST_S * banded.rate_hz)
    whole = banded.data[: len(banded.data) // length * length]
    sizes: Real = np.sqrt(np.mean(whole.reshape(-1, length, whole.shape[1]) ** 2, axis=1))
    return sizes


def usual_sizes(bursts: Real) -> Real:
    # Not the median: a strong ERD takes up half of a trial.
    sizes: Real = np.quantile(bursts, 0.75, axis=0)
    return sizes


def worst_artifact(data: Samples, bursts: Real, earlier: Sequence[Real], picks: Picks, limit: float) -> int | None:
    """The channel with the largest artifact, or None. `earlier` are the usual sizes in recent trials."""
    usual = usual_sizes(bursts)
    if len(earlier) >= 2:  # an artifact may last the whole trial
        before = np.median(earlier, axis=0)
        usual = np.where(before > 0, np.minimum(usual, 1.5 * before), usual)
    thinned = data[:, :: max(1, data.shape[1] // 300)]
    centre = np.median(thinned, axis=1)
    spread = 1.48 * np.median(np.abs(thinned - centre[:, None]), axis=1)
    swing = np.maximum(data.max(axis=1) - centre, centre - data.min(axis=1))
    ratios = np.maximum(_ratio(bursts.max(axis=0), usual, picks), _ratio(swing, spread, picks) / _SLOW)
    together = np.median(_ratio(bursts, usual, picks), axis=1).max() if len(usual) >= 8 else 0.0
    return int(ratios.argmax()) if ratios.max() > limit or together > _WIDESPREAD * limit else None


def _ratio(sizes: Real, usual: Real, picks: Picks) -> Real:
    """A channel that is quieter than most is judged like most."""
    factors = picks.balance(usual)
    ratios: Real = sizes * factors / np.maximum(usual * factors, 1.0)
    return ratios
