"""Parts that steer a run from inside the controller: a protocol, trials, the watch on an output's echo."""

from collections.abc import Callable, Collection, Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any, ClassVar, Literal, Protocol

import numpy as np

from hil.arrays import Fit
from hil.events import Event, Objection, Request
from hil.settings import Settings
from hil.stream import Chunk, Marker, StreamInfo


class Desk(Protocol):
    """What a routine may know and do. The controller is the desk."""

    fitted: bool
    lost_s: float  # data lost so far

    @property
    def armed(self) -> bool: ...
    @property
    def paused(self) -> bool: ...
    @property
    def fitting(self) -> bool:
        """A baseline is being collected or fitted."""

    @property
    def now_s(self) -> float:
        """Seconds of data so far."""

    def trouble(self, channels: Collection[int]) -> Objection | None:
        """What was wrong in the newest chunk with these channels of the cleaned stream, or with all of it."""

    def request(self, name: str, outputs: Sequence[str], request: Request) -> None:
        """Ask for a stimulus. It passes the interlock like any other."""

    def activate(self, rules: Collection[str] | None, sham: bool = False) -> None:
        """Let only these rules ask for stimuli; None is all of them."""

    def adjust(self, rule: str, values: Fit) -> None:
        """Hand values to a rule's `adjust`."""

    def collect_baseline(self, collecting: bool) -> None:
        """Start or stop keeping data for the next fit."""

    def refit(self, levels_only: bool = False) -> None:
        """Fit on what was collected. No rule fires until the fit has taken over.

        With `levels_only`, filters and bands stay as they are, and only quantiles and SNR are measured anew.
        """

    def start_job(self, name: str, work: Callable[[], Fit], done: Callable[[Fit], None]) -> None:
        """Do `work` off the loop; `done` is then called on it. A replay takes the stored result instead.

        `work` must share nothing that changes with the loop. If it raises, the run ends as a fault.
        """

    def say(self, text: str) -> None:
        """Show the subject an instruction on every screen; an empty one clears it."""

    def announce(self, activity: str, until_s: float | None = None) -> None:
        """Tell the operator what is going on, and when it ends."""

    def mark(self, description: str, onset_s: float, kind: str = "Comment") -> None: ...
    def notify(self, text: str, level: Literal["info", "warning", "fault"] = "info") -> None: ...
    def add_row(self, table: str, values: dict[str, str | float | int | None]) -> None: ...
    def release(self, event: Event) -> None: ...
    def disarm_output(self, output: str, why: str) -> None: ...
    def end(self, how: str = "completed") -> None: ...


@dataclass(frozen=True)
class RoutineContext:
    """What a routine is built with."""

    desk: Desk
    raw: StreamInfo
    cleaned: StreamInfo
    cleaning_delay_s: Callable[[float], float]  # at a frequency
    random: np.random.Generator
    attended: bool = False  # somebody can press keys
    tables: Mapping[str, Any] = field(default_factory=dict)  # the whole rig, with its defaults
    planned_s: float | None = None  # how long the run is to last, if that is known


class Routine:
    """Like the controller it reads no clock and does no I/O, so a replay repeats it exactly."""

    settings_class: ClassVar[type[Settings]] = Settings

    def __init__(self, settings: Any, context: RoutineContext) -> None:
        self.desk = context.desk

    @classmethod
    def check(cls, settings: Any, rules: Collection[str], outputs: Collection[str]) -> None:
        """Raise InputError if the settings name something that the rig lacks."""

    @classmethod
    def check_markers(cls, settings: Any, markers: Iterable[Marker]) -> None:
        """Before a simulation: raise InputError if the recording lacks a marker that the settings rely on."""

    @classmethod
    def provides_baseline(cls, settings: Any) -> bool:
        return False

    def step(self, raw: Chunk, cleaned: Chunk) -> None:
        """Called for each packet, after any pulse that it prompted has been written."""

    def command(self, name: str) -> None:
        """The operator gave a command: arm, disarm, pause, resume, next or stop."""

    def holds(self, event: Event) -> bool:
        """Offered each finished event. Answer True to add to it and `release` it later."""
        return False

    def finish(self) -> None:
        """The run is ending: release what is held, and write the last rows."""
