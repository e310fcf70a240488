"""The phase that a run's stimuli really met, by the ideal non-causal filter."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from hil.arrays import Complex, Real
from hil.events import Event
from hil.runs.folder import RunFolder
from hil.runs.tables import cell
from hil.spectra import circular_stats, ideal_analytic

_SEGMENT_S = 240.0
_MARGIN_S = 30.0


@dataclass(frozen=True)
class AchievedPhase:
    basis: str  # which triggers were scored: sent, sham or unarmed
    bridged: bool  # their own artifacts had to be bridged, so the true phase is an estimate too
    onsets_s: Real
    targets_deg: Real
    phases_deg: Real
    per_minute: float

    def figures(self) -> dict[str, float | str | bool]:
        bias, spread = circular_stats(np.radians(self.phases_deg - self.targets_deg))
        return {
            "scored": len(self.onsets_s),
            "basis": self.basis,
            "bridged": self.bridged,
            "bias_deg": bias,
            "circular_sd_deg": spread,
            "pulses_per_minute": self.per_minute,
        }


def ideal_at(run: RunFolder, signal: str, times_s: Real, events: Sequence[Event] = ()) -> Complex:
    """The ideal analytic signal at these times. The blanked spans of `events` are bridged by a straight line."""
    rate, about = run.cleaned_rate_hz, run.signals[signal]
    times_s = times_s + about["cleaning_delay_s"]
    blanks_s = {cell(name): output.get("blank_ms", 0) / 1000 for name, output in run.rig["outputs"].items()}
    spans = np.array(
        [
            (event.onset - 0.003, event.onset + blanks_s[event.output] + 0.003)
            for event in events
            if event.status == "sent" and blanks_s.get(event.output)
        ]
    ).reshape(-1, 2)
    values = np.full(len(times_s), np.nan, complex)
    for segment in np.unique(times_s // _SEGMENT_S):
        start = max(0, round((segment * _SEGMENT_S - _MARGIN_S) * rate))
        trace = run.trace(signal, start, round(((segment + 1) * _SEGMENT_S + _MARGIN_S) * rate))
        if len(trace) < 2:
            continue
        edges = np.round((spans + about["cleaning_delay_s"]) * rate).astype(int) - start
        for first, last in edges[(edges[:, 0] >= 0) & (edges[:, 1] < len(trace))]:
            trace[first : last + 1] = np.linspace(trace[first], trace[last], last + 1 - first)
        ideal = ideal_analytic(trace, rate, tuple(about["band_hz"]))
        inside = times_s // _SEGMENT_S == segment
        values[inside] = np.interp(times_s[inside] * rate - start, np.arange(len(ideal)), ideal, np.nan, np.nan)
    return values


def achieved_phase(run: RunFolder, events: Sequence[Event]) -> dict[str, AchievedPhase]:
    """By rule, for those that aim at a phase and had triggers to score."""
    results = {}
    for name, rule in run.rig["rules"].items():
        output = rule["output"][0]
        own = [e for e in events if (e.trial_type, e.output) == (cell(name), cell(output)) and e.target_deg is not None]
        own = _first_of_each_burst(own, rule)
        groups = {
            "sent": [event for event in own if event.status == "sent"],
            "sham": [event for event in own if event.status == "sham"],
            "unarmed": [event for event in own if event.reason == "disarmed" and not event.detail],
        }
        blanked = run.rig["outputs"][output].get("blank_ms", 0) > 0
        undisturbed = max(("sham", "unarmed"), key=lambda basis: len(groups[basis]))
        basis = undisturbed if not groups["sent"] or (blanked and len(groups[undisturbed]) >= 20) else "sent"
        if not groups[basis] or rule.get("signal") not in run.signals:
            continue
        onsets_s = np.array([event.onset for event in groups[basis]])
        ideal = ideal_at(run, rule["signal"], onsets_s, events)
        if (known := np.isfinite(ideal)).any():
            targets = np.array([event.target_deg for event in groups[basis]])
            per_minute = 60 * sum(map(len, groups.values())) / max(run.duration_s - _fitted_at_s(run), 1.0)
            phases = np.degrees(np.angle(ideal[known]))
            bridged = blanked and basis == "sent"
            results[name] = AchievedPhase(basis, bridged, onsets_s[known], targets[known], phases, per_minute)
    return results


def _first_of_each_burst(events: list[Event], rule: dict[str, dict[str, float]]) -> list[Event]:
    within_s = 1.5 * rule.get("burst", {}).get("spacing_ms", 0) / 1000
    before = [-math.inf, *(event.onset for event in events)]
    return [event for event, last in zip(events, before, strict=False) if abs(event.onset - last) >= within_s]


def _fitted_at_s(run: RunFolder) -> float:
    return float(run.header.get("fitted_at_s") or run.rig.get("baseline", {}).get("duration_s", 0))
