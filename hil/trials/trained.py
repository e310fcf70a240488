"""Fits one spatial filter for the ERD and one for the ERS on earlier trials, to apply unchanged to later ones."""

from collections.abc import Sequence

import numpy as np
from scipy import linalg

from hil.arrays import Fit, Mask, Real
from hil.trials.channels import Picks
from hil.trials.epoch import Epoch
from hil.trials.power import mean_change
from hil.trials.settings import Span, TrialSettings

_SHRINKAGES = (30.0, 3.0, 0.3, 0.03, 0.003)  # in mean variances of a channel
_FOLDS = 5


def fit_filters(epochs: Sequence[Epoch], settings: TrialSettings, picks: Picks, live: Mask) -> Fit:
    """`filters` and `patterns` are (channels, 2), the ERD's first. `ers_weights` is over the ERS band."""
    sizes = np.median([epoch.band(settings.band_hz).data.std(axis=0) for epoch in epochs], axis=0)
    factors = picks.balance(sizes * live)
    scaled = [Epoch(epoch.data * factors, epoch.rate_hz, epoch.start_s) for epoch in epochs]
    found = [
        _contrast(scaled, settings.erd_band_hz, settings.reference_s, settings.erd_s),
        _contrast(scaled, settings.ers_hz, settings.ers_s, settings.reference_s),
    ]
    filters, patterns = (np.column_stack(each) for each in zip(*found, strict=True))
    filters *= factors[:, None]
    # People rebound at different frequencies, and the rest of the band would only add noise.
    windows = (settings.ers_hz, settings.reference_s, settings.ers_s)
    rises = np.mean([np.log1p(mean_change(each.through(filters[:, 1:]), *windows)[0] / 100) for each in epochs], axis=0)
    weights = np.maximum(rises, 0) + 0.01
    return {"filters": filters, "patterns": patterns, "ers_weights": weights / weights.sum()}


def _contrast(epochs: Sequence[Epoch], band_hz: Span, high: Span, low: Span) -> tuple[Real, Real]:
    """The filter whose power is most above in one window what it is in the other, and its pattern.

    A few trials cannot fix hundreds of weights, so the filter is shrunk as far as held-out trials favour.
    """
    banded = [epoch.band(band_hz) for epoch in epochs]
    total = sum(each.data.T @ each.data for each in banded) / sum(len(each.data) for each in banded)
    variances, axes = linalg.eigh(total)
    windows = [(each.data[each.during(high)] @ axes, each.data[each.during(low)] @ axes) for each in banded]
    folds = [windows[first::_FOLDS] for first in range(min(_FOLDS, len(windows)))]
    differences = [sum(a.T @ a / len(a) - b.T @ b / len(b) for a, b in fold) for fold in folds]
    whole = sum(differences)

    def best(difference: Real, shrinkage: float) -> Real:
        whitener = 1 / np.sqrt(variances + shrinkage * variances.mean())
        last = len(whitener) - 1
        vector: Real = linalg.eigh(difference * np.outer(whitener, whitener), subset_by_index=(last, last))[1][:, 0]
        return whitener * vector

    def held_out(shrinkage: float) -> float:
        filters = [best(whole - difference, shrinkage) for difference in differences]
        pairs = [(a @ w, b @ w) for w, fold in zip(filters, folds, strict=True) for a, b in fold]
        return sum(float(np.log(np.mean(a**2) / np.mean(b**2))) for a, b in pairs)

    chosen = best(whole, max(_SHRINKAGES, key=held_out))
    return axes @ chosen, axes @ (variances * chosen)
