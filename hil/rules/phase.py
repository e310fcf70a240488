"""Aims a stimulus at a phase of the rhythm."""

import cmath
import math
from typing import Annotated, Any, Literal, Self

import numpy as np
from pydantic import Field, model_validator

from hil.core.arrays import Fit
from hil.core.errors import InputError
from hil.core.events import CATCH, Event, Objection, Request
from hil.core.settings import OneOrMore, Quantile
from hil.core.stream import MICROVOLTS
from hil.rules.following_quantile import FollowingQuantile
from hil.rules.pulse_rate import RateControl, RateWatch
from hil.rules.rule import Moment, Rule, RuleContext, RuleSettings
from hil.signals.confidence import Confidence
from hil.signals.estimators.estimator import default_window_s
from hil.signals.recovery.watch import RECOVERING
from hil.signals.rhythm import SLOW_HZ

_REACTION_S = 0.0005  # from a chunk's arrival to the earliest write that can be promised
_CLEARANCE_S = 0.001  # keeps a pulse off the very edge of the minimum interval
_RETRY_S = 0.25
_SHORT_WINDOW_GATE = 1.08
_USES_UP_THE_INTERVAL = {"", "disarmed", "paused", "max_pulses", "no_rhythm", "output_disarmed", "output_failed"}

Target = Annotated[float, Field(ge=-360, le=360)] | Literal["random"]


def check_quantiles(low: float | None, high: float | None) -> None:
    if high is not None and high <= (low or 0):
        raise ValueError(f"no amplitude lies between the quantiles {low or 0:g} and {high:g}. Raise the upper one.")


class PhaseSettings(RuleSettings):
    signal: str = Field(description="The signal to follow.")
    target_deg: Annotated[tuple[Target, ...], OneOrMore] = Field(
        min_length=1,
        description='0 is the positive peak, 180 the trough; `"random"` is the control. A list is shuffled.',
    )
    pulses_per_minute: float | None = Field(
        None, gt=0, description="Move the amplitude gate so as to hold this rate, while there is a rhythm."
    )
    min_amplitude_quantile: Quantile | None = Field(
        None, description="Fire only above this quantile of the baseline's envelope."
    )
    max_amplitude_quantile: Quantile | None = Field(None, description="Fire only below this quantile of it.")
    max_amplitude_uv: float | None = Field(None, gt=0, description="Fire only below this envelope, in microvolts.")
    quantile_window_s: float | None = Field(
        None, ge=5, le=3600, description="Take those quantiles over the last so many seconds, such as 60."
    )
    max_phase_error_deg: float | None = Field(
        None, gt=0, le=180, description="Fire only while the expected phase error (circular SD) is below this."
    )
    max_late_deg: float = Field(
        15, ge=0, le=45, description="On a wave below 4 Hz, still fire if the target has passed by this much."
    )
    interval_s: float | None = Field(
        None, gt=0, description="Shortest time between this rule's stimuli. Default: the output's limit."
    )
    interval_jitter_s: float = Field(0, ge=0, description="Up to this much is added to each interval, at random.")
    catch_fraction: float = Field(
        0,
        ge=0,
        lt=1,
        description="This share of triggers, at random, is logged as sham so that its phase can be scored.",
    )

    @model_validator(mode="after")
    def _window_has_quantile(self) -> Self:
        low, high = self.min_amplitude_quantile, self.max_amplitude_quantile
        if self.quantile_window_s and low is None and high is None:
            raise ValueError("quantile_window_s goes with min_amplitude_quantile. Add that, or leave it out.")
        check_quantiles(low, high)
        return self


class PhaseRule(Rule):
    settings_class = PhaseSettings
    timed = True
    needs_phase = True

    def __init__(self, settings: PhaseSettings, context: RuleContext) -> None:
        super().__init__(settings, context)
        if settings.interval_s is not None and settings.interval_s < context.min_interval_s:
            raise InputError(
                f"{settings.interval_s:g} s is shorter than the output's limit of {context.min_interval_s:g} s. "
                "Lengthen it, or leave it out.",
                "interval_s",
            )
        self._settings, self._context = settings, context
        self._signal = context.signals[settings.signal]
        if settings.max_amplitude_uv and self._signal.unit != MICROVOLTS:
            raise InputError(
                f'signal "{settings.signal}" is in {self._signal.unit or "no known unit"}. Use max_amplitude_quantile.',
                "max_amplitude_uv",
            )
        # An estimator fitted to the moment of landing beats one that is carried forward to it.
        centre_hz = sum(self._signal.band_hz) / 2
        self._track = self._signal.track(-(context.lead_s + context.cleaning_delay_s(centre_hz)))
        burst = settings.burst
        self._interval_s = (settings.interval_s or context.min_interval_s) + _CLEARANCE_S
        self._interval_s += (burst.pulses - 1) * burst.spacing_ms / 1000 if burst else 0
        self._mean_interval_s = self._interval_s + settings.interval_jitter_s / 2
        asked, most = settings.pulses_per_minute or 0, 60 / self._mean_interval_s * (1 - settings.catch_fraction)
        no_room = f"the intervals and catch trials leave room for {most:.1f} pulses a minute at most. Ask for fewer."
        if asked > 60 / self._interval_s:
            raise InputError(no_room, "pulses_per_minute")
        if asked > most:
            self.warnings.append(f'On "{settings.signal}", {no_room}')
        self._late = settings.max_late_deg / 360 if centre_hz < SLOW_HZ else 0.0
        self._control: RateControl | None = None
        self._watch: RateWatch | None = None
        self._newest_s, self._forecasts = math.inf, 0
        self._window = self._signal.settings.window_s * self._signal.stream.rate_hz
        self._upcoming: list[float] = []
        self._not_before_s = 0.0
        self._asked: tuple[float, float] | None = None
        self._gate = self._lag_s = self._clarity_needed = 0.0
        self._ceiling = math.inf
        self._following: FollowingQuantile | None = None
        self._following_ceiling: FollowingQuantile | None = None
        self._confidence: Confidence | None = None
        self._steered = False  # a step gives it each trial's aim
        self._aim: tuple[float, tuple[float, float] | None] | None = None  # the target, and any range of amplitude

    @classmethod
    def needs_baseline(cls, settings: Any) -> bool:
        gates = settings.min_amplitude_quantile, settings.max_amplitude_quantile, settings.max_phase_error_deg
        return any(gate is not None for gate in (*gates, settings.pulses_per_minute))

    def adopt(self) -> None:
        settings = self._settings
        self._gate, self._following = self._level(settings.min_amplitude_quantile, 0.0)
        self._ceiling, self._following_ceiling = self._level(settings.max_amplitude_quantile, math.inf)
        if settings.max_phase_error_deg:
            self._confidence = self._track.confidence()
            self._clarity_needed = self._confidence.clarity_needed(settings.max_phase_error_deg)
        self._lag_s = self._track.delay_s + self._context.cleaning_delay_s(self._track.frequency_hz)
        refused = self._signal.settings.require_rhythm and not self._signal.has_rhythm
        self.objection = Objection("no_rhythm", self._signal.name) if refused else None
        earlier, self._control, self._watch = self._control, None, None
        if not refused:
            self._expect(earlier)

    def adjust(self, values: Fit) -> None:
        self._steered, self._aim, self._upcoming = bool(values.get("steered", False)), None, []
        if "target_deg" in values:
            low, high = (float(share) for share in values["quantiles"])
            least = 0.0 if math.isnan(low) else self._track.quantile(low)
            ranged = (least, math.inf if math.isnan(high) else self._track.quantile(high))
            self._aim = float(values["target_deg"]), None if math.isnan(low) and math.isnan(high) else ranged

    def decide(self, moment: Moment) -> Request | None:
        track, lead_s = self._track, self._context.lead_s
        if self._following:
            self._gate = self._following.update()
        if self._following_ceiling:
            self._ceiling = self._following_ceiling.update()
        if self._confidence:
            self._confidence.process(self._signal.trace, self._signal.clean)
        least, most = max(self._gate, self._keep_rate(moment)), self._highest()
        if self._steered:
            if self._aim is None:
                return None
            self._upcoming = [self._aim[0]]
            if self._aim[1]:
                least, most = self._aim[1][0], min(self._aim[1][1], self._settings.max_amplitude_uv or math.inf)
        if self._signal.clean < self._window:  # a short window is less sure, so it must show more
            least *= _SHORT_WINDOW_GATE
        latest_s = moment.next_s + lead_s
        if latest_s < self._not_before_s or not moment.punctual or not len(track.estimates):
            return None
        if self._signal.objection(moment.newest_s) == RECOVERING:  # part of the interval, and no lost trial
            return None
        estimate = complex(track.estimates[-1])
        if not least < abs(estimate) < most:
            return None
        if self._confidence and not self._confidence.clarity(abs(estimate)) > self._clarity_needed:
            return None
        described_s = (self._signal.start + len(track.estimates) - 1) / self._signal.stream.rate_hz - self._lag_s
        earliest_s = max(moment.now_s + lead_s + _REACTION_S, self._not_before_s)
        turns = (cmath.phase(estimate) - track.bias_rad) / math.tau + (earliest_s - described_s) * track.frequency_hz
        target_deg = self._target()
        wait = (target_deg / 360 - turns) % 1
        # New data revise a slow wave's phase by more than it advances in a block, so it can jump the target.
        onset_s = earliest_s if wait > 1 - self._late else earliest_s + wait / track.frequency_hz
        if onset_s > latest_s:  # fresher data will come in time
            return None
        jitter_s = self._settings.interval_jitter_s * self._context.random.random()
        # Drawn last, so that a catch trial is decided like any other.
        catch = self._settings.catch_fraction and self._context.random.random() < self._settings.catch_fraction
        quiet_s = default_window_s(self._signal.band_hz) if catch else 0.0
        self._not_before_s = onset_s + max(self._interval_s + jitter_s, 0.5 / track.frequency_hz, quiet_s)
        self._asked = onset_s, self._upcoming.pop()
        return Request(onset_s, target_deg=target_deg, amplitude=abs(estimate), quiet_s=quiet_s)

    def answered(self, event: Event) -> None:
        if self._asked is None:
            return
        (onset_s, target_deg), self._asked = self._asked, None
        self._aim = None  # the step says whether to try again
        if event.reason not in _USES_UP_THE_INTERVAL:
            # The target is tried again, so that the conditions stay balanced.
            self._upcoming.append(target_deg)
            self._not_before_s = min(self._not_before_s, onset_s + _RETRY_S)
        else:
            self._not_before_s += max(0.0, event.onset - onset_s)
            self._upcoming += [target_deg] * (event.detail == CATCH)
            for each in (self._control, self._watch):
                if each:
                    each.fired()

    def _level(self, share: float | None, otherwise: float) -> tuple[float, FollowingQuantile | None]:
        if share is None:
            return otherwise, None
        window_s = self._settings.quantile_window_s
        following = FollowingQuantile(self._signal, self._track, share, window_s) if window_s else None
        return self._track.quantile(share), following

    def _highest(self) -> float:
        return min(self._ceiling, self._settings.max_amplitude_uv or math.inf)

    def _triggers_per_minute(self, pulses_per_minute: float) -> float:
        return pulses_per_minute / (1 - self._settings.catch_fraction)

    def forecast(self, pulses_per_minute: float | None) -> tuple[float, float, float] | None:
        """By the baseline, if this rate were asked for: the amplitude gate, the circular SD and the rate."""
        settings, track, gate = self._settings, self._track, self._gate
        limits = self._highest(), settings.max_phase_error_deg or math.inf, self._mean_interval_s
        if track.forecast((gate, limits[0]), *limits[1:]) is None:
            return None
        if pulses_per_minute:
            gate = max(gate, track.gate_for(self._triggers_per_minute(pulses_per_minute), *limits))
        error_deg, triggers = track.forecast((gate, limits[0]), *limits[1:]) or (math.nan, 0.0)
        return gate, error_deg, triggers * (1 - settings.catch_fraction)

    def _expect(self, earlier: RateControl | None) -> None:
        signal, asked = self._signal, self._settings.pulses_per_minute
        if (forecast := self.forecast(asked)) is None:
            return
        gate, error_deg, per_minute = forecast
        if asked:
            usual = float(np.exp(np.log(self._track.quantiles(np.linspace(0.02, 0.98, 49)) + 1e-300).mean()))
            window_s = default_window_s(signal.band_hz)
            self._control = RateControl(signal, self._triggers_per_minute(asked), gate, usual, window_s, earlier)
        if asked or per_minute:
            self._watch = RateWatch(self._triggers_per_minute(asked or per_minute))
        self.expected_sd_deg = error_deg if per_minute else None
        where = f", with peaks and troughs as at {signal.sign_channel}" if signal.sign_channel else ""
        self._forecasts += 1
        if signal.settings.refit_s and self._forecasts > 2:  # the baseline's and the first on sleep are enough
            return
        self.news.append(
            f'On "{signal.name}"{where}, expect a phase error of about {error_deg:.0f} degrees (circular SD) '
            f"at {per_minute:.0f} pulses a minute."
            if per_minute
            else f'On "{signal.name}", expect few pulses or none: no moment of the baseline met the rule\'s gates. '
            "Raise max_phase_error_deg, lower min_amplitude_quantile, or improve the signal."
        )

    def _keep_rate(self, moment: Moment) -> float:
        """The amplitude gate that the rate calls for. Only time in which a pulse could have gone out counts."""
        signal, watch, estimates = self._signal, self._watch, self._track.estimates
        seconds, self._newest_s = max(0.0, moment.newest_s - self._newest_s), moment.newest_s
        seconds *= moment.active and not signal.bad_data(moment.newest_s)
        if watch and watch.advance(seconds):
            share = 1 - self._settings.catch_fraction
            rate = f'The pulse rate on "{signal.name}"', f"{share * watch.per_minute:.0f} a minute"
            if watch.collapsed:
                self.warnings.append(
                    f"{rate[0]} has fallen to {rate[1]}, from {share * watch.expected_per_minute:.0f}: the rhythm is "
                    "not as it was in the baseline. Have the subject rest as they did then, or record a new baseline."
                )
            else:
                self.news.append(f"{rate[0]} is back at {rate[1]}.")
        if self._control is None:
            return 0.0
        sound = moment.active and signal.clean > 0 and not signal.bad_data(moment.newest_s)
        return self._control.advance(seconds, abs(estimates[-1]) if len(estimates) else 0.0, sound)

    def _target(self) -> float:
        if not self._upcoming:
            random, targets = self._context.random, self._settings.target_deg
            for index in random.permutation(len(targets)):
                target = targets[index]
                self._upcoming.append(random.uniform(-180, 180) if isinstance(target, str) else target)
        return self._upcoming[-1]
