"""One running estimate of a signal at one delay, with what the baseline showed of it."""

from typing import Any

import numpy as np

from hil.arrays import Fit, Mask, Real, nest, unnest
from hil.estimators.estimator import Design, Estimator
from hil.spectra import ideal_analytic

_QUANTILES = np.linspace(0, 1, 1001)


def fit_track(kind: type[Estimator], design: Design, options: Any, baseline: Real, usable: Mask) -> Fit:
    fit = kind.fit(design, options, baseline, usable)
    track = {"frequency_hz": np.array(design.centre_hz), "bias_rad": np.array(0.0)}
    if len(baseline):
        estimator = kind(design, options, fit)
        estimate = estimator.process(baseline)
        trusted = _trusted(usable, round(estimator.memory_s * design.rate_hz))
        ideal = ideal_analytic(baseline, design.rate_hz, design.band_hz)
        turn = np.angle(np.sum((ideal[1:] * ideal[:-1].conj())[trusted[1:]]))
        described = np.arange(len(baseline)) - design.delay_s * design.rate_hz
        nearest = np.clip(np.round(described), 0, len(baseline) - 1).astype(int)
        truth = ideal[nearest] * np.exp(1j * turn * (described - nearest))
        track["frequency_hz"] = np.clip(turn * design.rate_hz / (2 * np.pi), *design.band_hz)
        track["bias_rad"] = np.angle(np.sum((estimate * truth.conj())[trusted]))
        track["envelope_quantiles"] = np.quantile(np.abs(estimate[trusted]), _QUANTILES)
    return track | nest("estimator", fit)


def _trusted(usable: Mask, memory: int) -> Mask:
    """Samples whose estimate rests on usable data alone; failing that, all after the filter has filled."""
    spoilt = np.concatenate([[0], np.cumsum(~usable)])
    filled = np.arange(len(usable)) >= min(memory, len(usable) // 2)
    clean = spoilt[1:] == spoilt[np.maximum(np.arange(len(usable)) - memory, 0)]
    return filled & clean if (filled & clean).sum() > len(usable) // 10 else filled


class Track:
    """Rules read `estimates`; everything else is set once the signal is fitted."""

    def __init__(self, delay_s: float) -> None:
        self.delay_s = delay_s
        self.estimator: Estimator | None = None
        self.estimates = np.zeros(0, np.complex128)  # for the newest chunk
        self.frequency_hz = 0.0  # the rhythm's mean, for carrying a phase forward
        self.bias_rad = 0.0  # the estimate's phase less the ideal one, on the baseline
        self._envelope_quantiles: Real | None = None

    def adopt(self, kind: type[Estimator], design: Design, options: Any, fit: Fit) -> None:
        self.estimator = kind(design, options, unnest("estimator", fit))
        self.frequency_hz, self.bias_rad = float(fit["frequency_hz"]), float(fit["bias_rad"])
        self._envelope_quantiles = fit.get("envelope_quantiles")

    def quantile(self, share: float) -> float:
        """The envelope that this share of the baseline's estimates stayed below."""
        assert self._envelope_quantiles is not None, "a rule that asks for a quantile says it needs a baseline"
        return float(np.interp(share, _QUANTILES, self._envelope_quantiles))
