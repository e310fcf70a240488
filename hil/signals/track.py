"""One running estimate of a signal at one delay, with what the baseline showed of it."""

from typing import Any

import numpy as np

from hil.core.arrays import Complex, Fit, Mask, Real, nest, unnest
from hil.signals.confidence import Confidence, fit_confidence, pooled_deg
from hil.signals.estimators.estimator import Design, Estimator
from hil.signals.estimators.extrapolated import build, feasible
from hil.signals.estimators.wiener import Wiener
from hil.signals.recovery.short_windows import SHARES, ShortWindows, fit_short_windows
from hil.signals.refinement.blend import LONGER, Refinement, fit_longer
from hil.signals.refinement.long_memory import fit_long_memory
from hil.signals.rhythm import SLOW_HZ
from hil.signals.screening import judgeable, trusted
from hil.signals.spectra import ideal_analytic

_QUANTILES = np.linspace(0, 1, 1001)
_NOTHING = np.zeros(0)
_MOST_CYCLES = 2000  # the forecast is worked out on the loop
_LONGER_NEEDS = 7  # windows of baseline
_DECAY_WINDOWS = 3  # for how long after an artifact the filters that ignore its decay stay in use


def fit_track(
    kind: type[Estimator], design: Design, options: Any, baseline: Real, usable: Mask, stimulated: bool, free: bool
) -> Fit:
    """If it is `stimulated`, filters for use after an artifact are fitted too. If it is `free`, other windows are."""
    fit = kind.fit(feasible(kind, design), options, baseline, usable)
    track = {"frequency_hz": np.array(design.centre_hz), "bias_rad": np.array(0.0)} | nest("estimator", fit)
    if not len(baseline):
        return track
    truth, judged = ideal = ideal_of(design, baseline, usable)
    turn = np.angle(np.sum((truth[1:] * truth[:-1].conj())[judged[1:]]))
    track["frequency_hz"] = np.clip(turn * design.rate_hz / (2 * np.pi), *design.band_hz)
    if free and kind is Wiener and len(baseline) > _LONGER_NEEDS * design.window_s * design.rate_hz:
        track["refinement/longer"] = fit_longer(design, baseline, usable, fit["taps"])
        if design.band_hz[1] <= SLOW_HZ:
            track |= nest("refinement/memory", fit_long_memory(design, baseline, usable, LONGER * design.window_s))
    if stimulated and kind.shortens:
        whole, shares = kind(design, options, fit).process(baseline), SHARES if free else SHARES[-1:]
        track |= nest("short", fit_short_windows(kind, design, options, baseline, usable, whole, ideal, shares))
    return with_levels(kind, design, options, track, baseline, usable, ideal)


def ideal_of(design: Design, baseline: Real, usable: Mask) -> tuple[Complex, Mask]:
    """The non-causal analytic signal, and where an estimate can be judged against it."""
    truth = ideal_analytic(baseline, design.rate_hz, design.band_hz, design.delay_s, design.filters)
    return truth, judgeable(usable, round(design.window_s * design.rate_hz))


def with_levels(
    kind: type[Estimator], design: Design, options: Any, fit: Fit, baseline: Real, usable: Mask,
    ideal: tuple[Complex, Mask],
) -> Fit:  # fmt: skip
    """The same filter, with the envelope's quantiles and the errors to expect as this baseline shows them."""
    track, (truth, judged) = dict(fit), ideal
    estimator = build(kind, design, options, unnest("estimator", fit), float(track["frequency_hz"]))
    if "refinement/memory/taps" in fit and isinstance(estimator, Wiener):  # it changes the envelope too much to ignore
        refinement = Refinement(design, unnest("refinement", fit), float(track["frequency_hz"]))
        estimates = estimator.process(baseline, refinement.of_baseline(baseline, usable))
    else:
        estimates = estimator.process(baseline)
    sound = trusted(usable, round(estimator.memory_s * design.rate_hz))
    track["envelope_quantiles"] = np.quantile(np.abs(estimates[sound]), _QUANTILES)
    if kind.gives_phase:
        track["bias_rad"] = np.array(np.angle(np.sum((estimates * truth.conj())[judged])))
        aimed = estimates * np.exp(-1j * track["bias_rad"])
        confidence, errors_deg = fit_confidence(design, baseline, usable, aimed, truth, judged, estimator.added_power)
        # Once a cycle there is a chance to fire.
        times_s = (
            np.arange(np.argmax(sound), len(baseline) - 1, design.rate_hz / track["frequency_hz"]) / design.rate_hz
        )
        at = np.round(times_s[-_MOST_CYCLES:] * design.rate_hz).astype(int)
        cycles = np.column_stack([np.where(sound[at], np.abs(estimates[at]), 0), errors_deg[at]])
        track |= nest("confidence", confidence) | {"cycles": cycles}
    return track


class Track:
    """Rules read `estimates`; everything else is set once the signal is fitted."""

    def __init__(self, delay_s: float) -> None:
        self.delay_s, self.key = delay_s, f"{delay_s:.9f}"
        self.estimator: Estimator | None = None
        self.estimates = np.zeros(0, np.complex128)  # for the newest chunk
        self.frequency_hz = 0.0  # the rhythm's mean, for carrying a phase forward
        self.bias_rad = 0.0  # the estimate's phase less the ideal one, on the baseline
        self.needs = 0  # clean samples, for an estimate after a stimulus's artifact
        self._fit: Fit = {}
        self._earlier = np.zeros(1, np.complex128)
        self._refinement: Refinement | None = None

    def adopt(
        self,
        kind: type[Estimator],
        design: Design,
        options: Any,
        fit: Fit,
        past: Real = _NOTHING,
        hurried: bool = False,
    ) -> None:
        """`past` is the trace just before, with which the filters are filled. It is `hurried` while rules may fire."""
        self._fit = fit = self._fit | fit if hurried else fit
        self.frequency_hz, self.bias_rad = float(fit["frequency_hz"]), float(fit["bias_rad"])
        self.estimator = build(kind, design, options, unnest("estimator", fit), self.frequency_hz)
        (self.estimator.prime if hurried else self.estimator.process)(past)
        self._design, self._past = design, past
        refinement = unnest("refinement", fit)
        if not (hurried and self._refinement and self._refinement.retune(refinement)):
            self._refinement = Refinement(design, refinement, self.frequency_hz) if refinement else None
        self._short = ShortWindows(kind, design, options, unnest("short", fit), past)
        self._whole = round(self.estimator.memory_s * design.rate_hz) + 1
        self.needs = min([*self._short.lengths, self._whole])

    def process(self, data: Real, trace: Real, clean: float, steady: float, others_faulty: bool) -> None:
        """Before these samples, `clean` have come since a stimulus's artifact and `steady` since any trouble at all."""
        if len(self.estimates):
            self._earlier = self.estimates
        if self._refinement and isinstance(self.estimator, Wiener):
            self.estimates = self.estimator.process(trace, self._refinement.process(data, trace, steady, others_faulty))
        else:
            self.estimates = self.estimator.process(trace) if self.estimator else np.zeros(len(trace), complex)
        if self.estimator is None or clean > _DECAY_WINDOWS * self._whole:
            return
        # Until a window fits, the last estimate is carried on, so that no gate or mean takes in the artifact.
        if held := int(min(max(self._whole - clean - 1, 0), len(trace))):
            turn = 2j * np.pi * self.frequency_hz / self._design.rate_hz
            self.estimates[:held] = self._earlier[-1] * np.exp(turn * np.arange(1, held + 1))
        self._short.fill(self.estimates, trace, int(clean))

    def warm_up(self, channels: int) -> None:
        """Compiles what the loop will call."""
        self.process(np.zeros((0, channels)), _NOTHING, 0, 0, False)

    def quantile(self, share: float) -> float:
        """The envelope that this share of the baseline's estimates stayed below."""
        return float(self.quantiles(np.array([share]))[0])

    def quantiles(self, shares: Real) -> Real:
        assert "envelope_quantiles" in self._fit, "a rule that asks for a quantile says it needs a baseline"
        levels: Real = np.interp(shares, _QUANTILES, self._fit["envelope_quantiles"])
        return levels

    def confidence(self) -> Confidence:
        """For a rule to take as it adopts, and then to feed with each chunk's trace."""
        confidence = Confidence(self._design, unnest("confidence", self._fit))
        confidence.process(self._past)
        return confidence

    def forecast(
        self, envelopes: tuple[float, float], most_error_deg: float, interval_s: float
    ) -> tuple[float, float] | None:
        """The circular SD in degrees and the pulses a minute that these gates promise, going by the baseline."""
        if not len(cycles := self._fit.get("cycles", np.zeros((0, 2)))):
            return None
        fired: list[int] = []
        wait = interval_s * self.frequency_hz
        within = (cycles[:, 0] > envelopes[0]) & (cycles[:, 0] < envelopes[1])
        for cycle in np.flatnonzero(within & (cycles[:, 1] < most_error_deg)).tolist():
            if not fired or cycle >= fired[-1] + wait:
                fired.append(cycle)
        return pooled_deg(cycles[fired, 1]) if fired else np.nan, 60 * self.frequency_hz * len(fired) / len(cycles)

    def gate_for(self, per_minute: float, most_envelope: float, most_error_deg: float, interval_s: float) -> float:
        """The least envelope that would have given this many pulses on the baseline."""
        low, high = 0.0, 1.0
        for _ in range(8):
            middle = (low + high) / 2
            forecast = self.forecast((self.quantile(middle), most_envelope), most_error_deg, interval_s)
            low, high = (middle, high) if forecast and forecast[1] >= per_minute else (low, middle)
        return self.quantile(low)
