"""A level of a signal's envelope, and gates that hold a rule back until one is met."""

from collections.abc import Callable, Mapping
from typing import ClassVar, Self

import numpy as np
from pydantic import Field, model_validator

from hil.core.arrays import Real, kernel
from hil.core.errors import InputError
from hil.core.events import Objection
from hil.core.settings import Quantile, Settings
from hil.core.stream import MICROVOLTS
from hil.rules.following_quantile import FollowingQuantile
from hil.signals.signal import Signal
from hil.signals.track import Track

_MEASURES = ("quantile", "median_factor", "uv", "ft", "ft_per_cm")
_KEYS = [f"{side}_{measure}" for side in ("above", "below") for measure in _MEASURES]
_ABSOLUTE = {"uv": (MICROVOLTS, 1.0), "ft": ("T", 1e-15), "ft_per_cm": ("T/m", 1e-13)}


class LevelSettings(Settings):
    level_keys: ClassVar[list[str]] = _KEYS

    above_quantile: Quantile | None = Field(None, description="Above this quantile of the baseline's envelope.")
    above_median_factor: float | None = Field(None, gt=0, description="Above this multiple of its median.")
    above_uv: float | None = Field(None, gt=0, description="Above this envelope, in microvolts.")
    above_ft: float | None = Field(None, gt=0, description="The same for magnetometers.")
    above_ft_per_cm: float | None = Field(None, gt=0, description="The same for gradiometers.")
    below_quantile: Quantile | None = Field(None, description="Below this quantile.")
    below_median_factor: float | None = Field(None, gt=0, description="Below this multiple of the median.")
    below_uv: float | None = Field(None, gt=0, description="Below this envelope, in microvolts.")
    below_ft: float | None = Field(None, gt=0, description="The same for magnetometers.")
    below_ft_per_cm: float | None = Field(None, gt=0, description="The same for gradiometers.")

    @model_validator(mode="after")
    def _one_level(self) -> Self:
        self.one_of(*self.level_keys)
        return self

    @property
    def level_key(self) -> str:
        return next(key for key in self.level_keys if getattr(self, key) is not None)

    @property
    def above(self) -> bool:
        return self.level_key.startswith("above")

    @property
    def relative(self) -> bool:
        """To the baseline."""
        return self.level_key[6:] in ("quantile", "median_factor")

    def check_unit(self, signal: Signal) -> None:
        if self.level_key[6:] in _ABSOLUTE and _ABSOLUTE[self.level_key[6:]][0] != signal.unit:
            raise InputError(
                f'signal "{signal.name}" is in {signal.unit or "no known unit"}. '
                "Use the key for that unit, or a quantile.",
                self.level_key,
            )

    def level(self, track: Track) -> float:
        return self.level_by(track.quantile)

    def level_by(self, quantile: Callable[[float], float]) -> float:
        measure, value = self.level_key[6:], float(getattr(self, self.level_key))
        if measure == "quantile":
            return quantile(value)
        return value * (quantile(0.5) if measure == "median_factor" else _ABSOLUTE[measure][1])


class GateSettings(LevelSettings):
    level_keys = [*_KEYS, "above_ratio"]  # noqa: RUF012

    signal: str = Field(description="The signal to look at.")
    above_ratio: float | None = Field(None, gt=0, description="Above this multiple of another signal's envelope.")
    to: str | None = Field(None, description="With `above_ratio`: that other signal.")
    over_s: float = Field(0, ge=0, le=600, description="Judge the envelope's mean over this long.")
    for_s: float = Field(0, ge=0, le=3600, description="The condition must have held this long without a break.")
    quantile_window_s: float | None = Field(
        None, ge=5, le=3600, description="Take the quantile or median over the last so many seconds, such as 60."
    )

    @model_validator(mode="after")
    def _ratio_to_another(self) -> Self:
        if (self.above_ratio is None) != (self.to is None) or self.to == self.signal:
            raise ValueError('a ratio needs both keys, and a second signal:  above_ratio = 8, to = "muscle"')
        return self

    @model_validator(mode="after")
    def _window_has_quantile(self) -> Self:
        if self.quantile_window_s and not self.relative:
            raise ValueError("quantile_window_s goes with a quantile or a median factor. Use one, or leave it out.")
        return self

    @property
    def signals(self) -> tuple[str, ...]:
        return (self.signal,) if self.to is None else (self.signal, self.to)


class Gate:
    def __init__(self, settings: GateSettings, signals: Mapping[str, Signal]) -> None:
        self._settings, self._signal = settings, signals[settings.signal]
        settings.check_unit(self._signal)
        self._mean = _MeanEnvelope(self._signal, settings.over_s)
        self._other = None if settings.to is None else _MeanEnvelope(signals[settings.to], settings.over_s)
        if self._other and self._other.signal.unit != self._signal.unit:
            raise InputError(f'"{settings.signal}" and "{settings.to}" are in different units. Give a level.', "to")
        self._sign = 1 if settings.above else -1
        self._level = np.nan
        self._following: FollowingQuantile | None = None
        self._broken_at_s = 0.0
        self._open = False

    def adopt(self) -> None:
        settings, track = self._settings, self._mean.track
        self._level = settings.above_ratio or settings.level(track)
        if settings.quantile_window_s:
            share = getattr(settings, settings.level_key) if settings.level_key.endswith("quantile") else 0.5
            self._following = FollowingQuantile(self._signal, track, share, settings.quantile_window_s)

    def update(self) -> None:
        if following := self._following:
            self._level = self._settings.level_by(lambda _: following.update())
        level = self._level * self._other.update() if self._other else self._level
        met = self._sign * (self._mean.update() - level) > 0
        if not met.all():
            self._broken_at_s = (self._signal.start + np.flatnonzero(~met)[-1]) / self._signal.stream.rate_hz
        if len(met):
            self._open = bool(met[-1])

    def objection(self, at_s: float) -> Objection | None:
        if not self._open or at_s < self._broken_at_s + self._settings.for_s:
            return Objection("gate", " to ".join(self._settings.signals))
        return self._signal.bad_data(at_s) or (self._other.signal.bad_data(at_s) if self._other else None)


class _MeanEnvelope:
    def __init__(self, signal: Signal, over_s: float) -> None:
        self.signal, self.track = signal, signal.track()
        # Running totals of the envelope, as far back as the mean reaches.
        self._totals = np.zeros(max(1, round(over_s * signal.stream.rate_hz)))
        self._seen = _average(np.zeros(0), self._totals, 0)  # compiles it before anything is armed

    def update(self) -> Real:
        """At each sample of the newest chunk; NaN until there is enough."""
        envelope, span = np.abs(self.track.estimates), len(self._totals)
        if span > 1:
            self._seen = _average(envelope, self._totals, self._seen)
            if self._seen < span:
                envelope[:] = np.nan
        return envelope


@kernel
def _average(values: Real, totals: Real, seen: int) -> int:
    span = len(totals)
    for i in range(len(values)):
        total = totals[(seen + span - 1) % span] + values[i]
        values[i] = (total - totals[seen % span]) / span
        totals[seen % span] = total
        seen += 1
    return seen
