"""The main experiment, and its control that repeats another run's pulse times."""

import math
from typing import Self

import numpy as np
from pydantic import Field, model_validator

from hil.core.arrays import Fit
from hil.core.errors import InputError, listing
from hil.core.events import UNASKED
from hil.core.settings import Quantile, RigPath
from hil.experiments.motor.step import Intensity, Step, StepContext, StepSettings, Trial
from hil.files.runs.folder import RunFolder
from hil.files.runs.tables import cell
from hil.rules.phase import Target, check_quantiles

_FIRST_INTERVAL_S = 5.0


class ConditionSettings(Intensity):
    target_deg: Target = Field(description='0 is the positive peak, 180 the trough; or `"random"`.')
    min_amplitude_quantile: Quantile | None = Field(
        None, description="Of the baseline's envelope. Either bound replaces the rule's amplitude gates."
    )
    max_amplitude_quantile: Quantile | None = Field(None, description="The upper bound.")
    code: int | None = Field(None, ge=1, le=255, description="The trigger's lines, the output's own among them.")

    @model_validator(mode="after")
    def _some_amplitude(self) -> Self:
        check_quantiles(self.min_amplitude_quantile, self.max_amplitude_quantile)
        return self


class ConditionsSettings(StepSettings, Intensity):
    rule: str = Field(description="The phase rule that times the pulses. Its intervals and catch trials hold.")
    conditions: dict[str, ConditionSettings] = Field(
        min_length=1, max_length=64, description="By name. One without an intensity has the step's."
    )
    trials: int = Field(ge=1, le=10_000, description="Good trials in each condition.")

    def intensities(self) -> list[Intensity]:
        own = self.conditions.values()
        return [each if each.intensity_percent or each.percent_of_threshold else self for each in own]


class Conditions(Step):
    """Each round has every condition once, so a run that is cut short is still balanced."""

    settings_class = ConditionsSettings

    def __init__(self, settings: ConditionsSettings, context: StepContext) -> None:
        super().__init__(settings, context)
        self._percents = [self.allowed(self.percent(each)) for each in settings.intensities()]
        self._conditions = list(settings.conditions.items())
        rounds = (context.random.permutation(len(self._conditions)) for _ in range(settings.trials))
        self._order = [int(index) for each in rounds for index in each]
        self.planned = len(self._order)

    def next_trial(self) -> Trial | None:
        if self.done == self.planned:
            return None
        name, condition = self._conditions[index := self._order[self.done]]
        target = self.context.random.uniform(-180, 180) if condition.target_deg == "random" else condition.target_deg
        bounds = (condition.min_amplitude_quantile, condition.max_amplitude_quantile)
        quantiles = [math.nan if bound is None else bound for bound in bounds]
        aim = {"steered": np.array(True), "target_deg": np.array(target), "quantiles": np.array(quantiles)}
        return Trial(self._percents[index], name, condition.code, aim=aim)


class ReplaySettings(StepSettings, Intensity):
    run: RigPath = Field(description="The run folder whose pulses are repeated, by default at their own intensities.")
    trial_type: str | None = Field(
        None, description="Only those of this rule or step. Default: those aimed at a phase, or else all."
    )


class Replay(Step):
    """A pulse that has to wait delays those after it, so the intervals are kept."""

    settings_class = ReplaySettings
    repeats_rejected = False
    exact_times = True

    def __init__(self, settings: ReplaySettings, context: StepContext) -> None:
        super().__init__(settings, context)
        own, loaded = self.percent(settings), context.loaded
        self._trials = [
            Trial(self.allowed(own or int(percent) or None), f"{name} replayed".strip(), interval_s=float(interval_s))
            for interval_s, percent, name in zip(
                loaded["intervals_s"], loaded["percents"], loaded["names"], strict=True
            )
        ]
        self.planned = len(self._trials)

    @classmethod
    def load(cls, settings: ReplaySettings) -> Fit:
        sent = [each for each in RunFolder(settings.run).events() if each.counts and each.trial_type != UNASKED]
        pulses = [each for each in sent if each.target_deg is not None] or sent
        if settings.trial_type:
            pulses = [each for each in sent if each.trial_type == cell(settings.trial_type)]
        if not pulses:
            has = f"Its pulses are of {listing(sorted({each.trial_type for each in sent}))}." if sent else ""
            raise InputError(f"holds no such pulses to repeat. {has or 'Give an armed run.'}", file=str(settings.run))
        pulses = sorted((each for each in pulses if each.output == pulses[0].output), key=lambda each: each.onset)
        return {
            "intervals_s": np.array([_FIRST_INTERVAL_S, *np.diff([each.onset for each in pulses])]),
            "percents": np.array([each.intensity_percent or 0 for each in pulses]),
            "names": np.array([each.condition for each in pulses]),
        }

    def next_trial(self) -> Trial | None:
        return self._trials[self.done] if self.done < self.planned else None
