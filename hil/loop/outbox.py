"""What the controller has to say: records for the run folder, work to be done off the loop, and its state."""

from collections import Counter
from collections.abc import Callable
from dataclasses import dataclass
from typing import Literal

from hil.arrays import Fit
from hil.events import Event, Notice, Row
from hil.stream import Marker

Record = Event | Notice | Marker | Row


@dataclass(frozen=True)
class Job:
    id: int
    name: str
    work: Callable[[], Fit]


@dataclass(frozen=True)
class RunStatus:
    """The run at a glance, for the operator."""

    seconds: float
    rate_hz: float  # as measured against the host's clock
    armed: bool
    paused: bool
    activity: str
    left_s: float | None
    sent: int  # sham included, so that the count gives nothing away
    failed: int
    withheld: dict[str, int]  # by reason
    holding: str  # why a stimulus would be withheld just now, in plain words
    lost_s: float


class Outbox:
    """The runner empties these after every step."""

    def __init__(self, rate_hz: float) -> None:
        self.samples = 0
        self.rate_hz = rate_hz
        self.records: list[Record] = []
        self.jobs: list[Job] = []
        self.instructions: list[str] = []
        self.counts: Counter[str] = Counter()
        self.withheld: Counter[str] = Counter()
        self.faults: list[str] = []
        self.ended = ""
        self.activity: tuple[str, float | None] = ("", None)
        self.awaited: dict[int, Callable[[Fit], None]] = {}
        self._jobs_started = 0

    @property
    def now_s(self) -> float:
        return self.samples / self.rate_hz

    def start_job(self, name: str, work: Callable[[], Fit], done: Callable[[Fit], None]) -> None:
        self._jobs_started += 1
        self.awaited[self._jobs_started] = done
        self.jobs.append(Job(self._jobs_started, name, work))

    def say(self, text: str) -> None:
        self.instructions.append(text)

    def announce(self, activity: str, until_s: float | None = None) -> None:
        self.activity = activity, until_s

    def mark(self, description: str, onset_s: float, kind: str = "Comment") -> None:
        self.records.append(Marker(onset_s, description, kind))

    def notify(self, text: str, level: Literal["info", "warning", "fault"] = "info") -> None:
        self.records.append(Notice(self.now_s, level, text))
        if level == "fault":
            self.faults.append(text)

    def add_row(self, table: str, values: dict[str, str | float | int | None]) -> None:
        self.records.append(Row(table, values))

    def release(self, event: Event) -> None:
        self.records.append(event)
        self.counts[event.status] += 1
        if event.status == "withheld":
            self.withheld[event.reason] += 1

    def end(self, how: str = "completed") -> None:
        self.ended = self.ended or how
