"""Asks for a stimulus at once when the envelope crosses a level."""

from typing import Any, Self

import numpy as np
from pydantic import Field, model_validator

from hil.core.arrays import Complex, Indices, kernel
from hil.core.events import Request
from hil.core.settings import Quantile
from hil.rules.following_quantile import FollowingQuantile
from hil.rules.level import LevelSettings
from hil.rules.rule import Moment, Rule, RuleContext, RuleSettings

_SPENT = -1
_STEPS_AWAY, _SMOOTHING = 3, 0.1


class ThresholdSettings(RuleSettings, LevelSettings):
    signal: str = Field(description="The signal to follow.")
    min_duration_ms: float = Field(0, ge=0, le=60_000, description="The level must be passed for this long.")
    hysteresis: float = Field(
        0.1, ge=0, lt=1, description="To count again, the envelope must first come back by this share of the level."
    )
    quantile_window_s: float | None = Field(
        None, ge=5, le=3600, description="Take the level's quantile over the last so many seconds, such as 60."
    )
    true_quantile: Quantile | None = Field(
        None, description="For the scores alone: a true burst is past this quantile. Default: the rule's own level."
    )

    @model_validator(mode="after")
    def _window_has_quantile(self) -> Self:
        if self.quantile_window_s and not self.level_key.endswith("quantile"):
            raise ValueError("quantile_window_s goes with above_quantile or below_quantile. Use one, or leave it out.")
        return self


@kernel
def _crossing(estimates: Complex, sign: float, level: float, release: float, needed: int, run: Indices) -> int:
    """The last sample at which an episode became long enough, or -1."""
    found = -1
    for i in range(len(estimates)):
        envelope = abs(estimates[i])
        if run[0] == _SPENT:
            if sign * (envelope - release) < 0:
                run[0] = 0
        elif sign * (envelope - level) > 0:
            run[0] += 1
            if run[0] >= needed:
                run[0], found = _SPENT, i
        else:
            run[0] = 0
    return found


def rising_crossings(estimates: Complex, level: float, hysteresis: float, block: int) -> Indices:
    """The samples at which the rule would fire, given these estimates in blocks of this many."""
    run, release = np.array([_SPENT], dtype=np.int64), level * (1 - hysteresis)
    starts = range(0, len(estimates) - block + 1, block)
    ends = [at + block - 1 for at in starts if _crossing(estimates[at : at + block], 1.0, level, release, 1, run) >= 0]
    return np.array(ends, dtype=np.int64)


class ThresholdRule(Rule):
    settings_class = ThresholdSettings

    def __init__(self, settings: ThresholdSettings, context: RuleContext) -> None:
        super().__init__(settings, context)
        self._settings, self._signal = settings, context.signals[settings.signal]
        settings.check_unit(self._signal)
        self._track = self._signal.track()
        self._sign = 1.0 if settings.above else -1.0
        self._needed = 1 + round(settings.min_duration_ms / 1000 * self._signal.stream.rate_hz)
        self._run = np.zeros(1, dtype=np.int64)
        self._envelope = self._change = 0.0  # the newest, and its usual change from chunk to chunk
        self.threshold = self._release = np.nan
        self._following: FollowingQuantile | None = None
        self.decide(Moment())  # compiles the kernel before anything is armed

    @classmethod
    def needs_baseline(cls, settings: Any) -> bool:
        return bool(settings.relative)

    def adopt(self) -> None:
        settings = self._settings
        self._set_level(settings.level(self._track))
        if settings.quantile_window_s:
            share = getattr(settings, settings.level_key)
            self._following = FollowingQuantile(self._signal, self._track, share, settings.quantile_window_s)
        self._run[0] = _SPENT  # an episode already under way has no known beginning

    def decide(self, moment: Moment) -> Request | None:
        estimates = self._track.estimates
        if self._run.item() > 0 and self._signal.recovering(moment.newest_s):
            self._run[0] = 0  # how long the level was passed beside an artifact is unknown
        index = _crossing(estimates, self._sign, self.threshold, self._release, self._needed, self._run)
        if self._following:
            self._set_level(self._following.update())
        if index < 0:
            return None
        evidence_s = (self._signal.start + index) / self._signal.stream.rate_hz
        return Request(None, evidence_s, amplitude=abs(estimates.item(index)))

    def imminent(self) -> bool:
        estimates, run = self._track.estimates, self._run.item()
        if run == _SPENT or not len(estimates):
            return False
        if run:
            return bool(self._needed - run <= 2 * len(estimates))
        if (envelope := abs(estimates.item(-1))) != self._envelope:
            self._change += _SMOOTHING * (abs(envelope - self._envelope) - self._change)
            self._envelope = envelope
        return bool(self._sign * (self.threshold - self._envelope) < _STEPS_AWAY * self._change)

    def _set_level(self, level: float) -> None:
        self.threshold, self._release = level, level * (1 - self._sign * self._settings.hysteresis)
