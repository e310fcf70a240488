"""Keeps a signal's filters fitted through a long run, on the recent data in which its rules could fire."""

from collections import deque
from dataclasses import dataclass
from functools import partial

import numpy as np

from hil.control.jobs import Jobs
from hil.control.rule_set import RuleSet
from hil.core.arrays import Fit, Real
from hil.signals.fitting import fit_tracks
from hil.signals.newest import Newest
from hil.signals.refinement.long_memory import REACH
from hil.signals.signal import Signal

_SHORTEST_WINDOWS, _FIRST_WINDOWS = 3, 15  # of a stretch that is kept, and of the data for a first fit
_RENEWED = 0.25  # of what is kept, between two fits
_STEP = 6.0  # times the SD


@dataclass(frozen=True)
class _Stretch:
    trace: Real
    lead_in: Real  # the sound data just before it that did not pass: a filter looks back at them too
    follows_on: bool  # the lead-in starts where the last stretch ended


class Refitter:
    def __init__(self, signal: Signal, rules: RuleSet, jobs: Jobs) -> None:
        assert signal.settings.refit_s is not None
        self._signal, self._rules, self._jobs = signal, rules, jobs
        self._own = [each for each in rules.by_name.values() if getattr(each.settings, "signal", None) == signal.name]
        self._window = signal.settings.window_s * signal.stream.rate_hz
        self._most = signal.settings.refit_s * signal.stream.rate_hz
        self._stretches: deque[_Stretch] = deque()
        self._length = self._kept = self._new = 0  # the first is of the stretch under way
        self._unbroken = self._follows_on = False
        self._weights = signal.weights
        self._unkept = Newest()  # sound data since the last stretch
        self._recent = Newest()  # to fill new filters with

    def step(self) -> None:
        signal, rules = self._signal, self._rules
        self._recent.add(signal.trace, 2 * self._window)
        passed = rules.fitted and any(rules.passes(each) for each in self._own)
        if passed:
            self._length += len(signal.trace)
        else:
            self._close_stretch(False)
        if self._weights is not signal.weights:  # a new baseline mixes the channels anew
            self._weights, self._follows_on = signal.weights, False
            self._unkept.trim(self._length - len(signal.trace) * passed)
        if not passed and signal.objection(rules.moment.newest_s):
            self._unkept.trim(0)
            self._follows_on = False
        elif not self._unkept.add(signal.trace, REACH * self._window + self._length):
            self._follows_on = False
        if self._length >= _SHORTEST_WINDOWS * self._window:
            self._close_stretch(True)

    def _close_stretch(self, goes_on: bool) -> None:
        if self._length and (goes_on or self._unbroken):
            data = self._unkept.joined()
            self._stretches.append(_Stretch(data[-self._length :], data[: -self._length], self._follows_on))
            self._kept, self._new = self._kept + self._length, self._new + self._length
            self._unkept.trim(0)
            self._follows_on = True
        self._length, self._unbroken = 0, goes_on
        while self._stretches and self._kept - len(self._stretches[0].trace) >= self._most:
            self._kept -= len(self._stretches.popleft().trace)
        due = self._new >= max(_FIRST_WINDOWS * self._window, _RENEWED * self._kept)
        if due and not self._jobs.awaiting("refit"):
            self._new = 0
            work = partial(_fit, self._signal, self._signal.band_hz, list(self._stretches))
            self._jobs.start("refit", work, partial(self._take_over, self._signal.band_hz))

    def _take_over(self, band_hz: tuple[float, float], fit: Fit) -> None:
        if band_hz == self._signal.band_hz:  # unless a new baseline has moved the band meanwhile
            self._signal.adopt_tracks(fit, self._recent.joined())
            for each in self._own:
                each.rule.adopt()


def _fit(signal: Signal, band_hz: tuple[float, float], stretches: list[_Stretch]) -> Fit:
    """Where a stretch does not follow on, the join is marked as unusable."""
    traces: list[Real] = []
    usable, drifted = [], 0.0
    for stretch in stretches:
        trace = np.concatenate([stretch.lead_in, stretch.trace]) - drifted
        usable.append(np.ones(len(trace), bool))
        if traces and not stretch.follows_on:
            usable[-1][:2] = False
            # A DC amplifier's step would ring through the band. Any other's level must stay, for the long memory.
            if abs(step := trace[0] - traces[-1][-1]) > _STEP * trace.std():
                trace, drifted = trace - step, drifted + step
        traces.append(trace)
    return fit_tracks(signal, band_hz, np.concatenate(traces), np.concatenate(usable))
