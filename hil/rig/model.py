"""A rig whose every key has been checked."""

from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, Generic, Self, TypeVar

from pydantic import Field, model_validator

from hil.cleaning.stage import Stage
from hil.core.kinds import load_kind
from hil.core.settings import RigPath, Settings, Unit
from hil.experiments.routine import Routine
from hil.outputs.output import Output
from hil.rules.rule import Rule
from hil.signals.settings import SignalSettings
from hil.sources.source import Source

Kind = TypeVar("Kind")


class BaselineSettings(Settings):
    duration_s: float | None = Field(None, gt=0, le=1800, description="Fit on this many first seconds of the data.")
    file: RigPath | None = Field(None, description="Or fit beforehand, on this recording.")
    rate_hz: float | None = Field(None, gt=0, description="For a `file` that does not say. Default: the stream's.")
    unit: Unit | None = Field(None, description="For a `file` that does not say.")
    stream: str | None = Field(None, description="Which stream of an XDF `file`.")

    @model_validator(mode="after")
    def _one_way(self) -> Self:
        self.one_of("duration_s", "file")
        if self.file is None and (self.rate_hz or self.unit or self.stream):
            raise ValueError("rate_hz, unit and stream describe a baseline file. Give `file`, or leave them out.")
        return self


@dataclass(frozen=True)
class Part(Generic[Kind]):
    kind: str
    cls: type[Kind]
    settings: Any

    def table(self) -> dict[str, Any]:
        return ({"kind": self.kind} if self.kind else {}) | _table(self.settings)


@dataclass(frozen=True)
class Rig:
    path: Path
    seed: int | None = None
    source: Part[Source] | None = None
    baseline: BaselineSettings | None = None
    cleaning: tuple[Part[Stage], ...] = ()
    signals: dict[str, SignalSettings] = field(default_factory=dict)
    rules: dict[str, Part[Rule]] = field(default_factory=dict)
    outputs: dict[str, Part[Output]] = field(default_factory=dict)
    routines: dict[str, Part[Routine]] = field(default_factory=dict)  # by the name of their table
    responses: dict[str, Part[Any]] = field(default_factory=dict)
    steps: dict[str, Part[Any]] = field(default_factory=dict)

    @property
    def has_baseline(self) -> bool:
        """Its own, or one that a routine records."""
        return bool(self.baseline) or any(each.cls.provides_baseline(each.settings) for each in self.routines.values())

    @property
    def implied_routines(self) -> dict[str, Part[Routine]]:
        """Those that responses, or a rule's keys, call for."""
        implied: dict[str, Part[Routine]] = {}
        if self.responses:
            motor = load_kind("hil.experiments.motor.routine:Motor", {}, Routine)
            implied["motor"] = Part("", motor, (self.responses, self.steps))
        if any(getattr(rule.settings, "mock", None) for rule in self.rules.values()):
            implied["mock"] = Part("", load_kind("hil.experiments.protocol.mock:OpenMock", {}, Routine), None)
        return implied

    def tables(self) -> dict[str, Any]:
        """The rig with every default filled in, in a form that reads back as the same rig."""
        tables = {
            "seed": self.seed,
            "source": self.source and self.source.table(),
            "baseline": self.baseline and _table(self.baseline),
            "cleaning": [stage.table() for stage in self.cleaning],
            "signals": {name: _table(signal) for name, signal in self.signals.items()},
            "rules": {name: rule.table() for name, rule in self.rules.items()},
            "outputs": {name: output.table() for name, output in self.outputs.items()},
            "responses": {name: response.table() for name, response in self.responses.items()} or None,
            "steps": {name: step.table() for name, step in self.steps.items()} or None,
        } | {name: routine.table() for name, routine in self.routines.items()}
        return {name: table for name, table in tables.items() if table is not None}


def _table(settings: Settings) -> dict[str, Any]:
    return settings.model_dump(mode="json", exclude_none=True)
