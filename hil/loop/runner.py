"""The loop. A live run and a virtual one differ only in their timer, source and outputs."""

import math
import traceback
from collections import deque
from collections.abc import Sequence
from typing import Any

from hil.errors import HilError
from hil.events import Objection
from hil.loop.controller import Controller
from hil.loop.journal import journal_entry
from hil.loop.messages import JobResult, Message, Report
from hil.loop.realtime import collect_garbage
from hil.loop.scheduler import Scheduler
from hil.loop.watcher import Watcher
from hil.loop.workers import Workers
from hil.runs.recorder import Recorder
from hil.sources.source import Source
from hil.stream import Packet
from hil.timer import Timer

_CHORES_S = 0.1
_ROOM_S = 0.02  # chores wait while a pulse is nearer than this
_SILENCE_S = 0.5
_RECORDER_BEHIND_S = 1.0
_LAST_WORK_S = 10.0


class Runner:
    def __init__(
        self,
        controller: Controller,
        source: Source,
        scheduler: Scheduler,
        recorder: Recorder,
        timer: Timer,
        watchers: Sequence[Watcher] = (),
    ) -> None:
        self.inbox: deque[Message] = deque()  # a signal handler or a thread may append
        self.heartbeat = timer.now()
        self._controller, self._source, self.scheduler = controller, source, scheduler
        self._recorder, self._timer, self._watchers = recorder, timer, watchers
        self._workers = Workers(threaded=timer.real)
        self._queues: list[deque[Any]] = [
            self.inbox,
            self._workers.results,
            *(each.messages for each in watchers),
        ]
        source_part = controller.plan.rig.source
        self._max_silence_s = source_part.settings.max_silence_s if source_part else math.inf
        self._last_arrival = self._next_chores = timer.now()
        self._work_s = 0.0  # about the longest that a packet has lately taken
        self._armed = self._paused = False
        self._failed: set[str] = set()
        scheduler.may_fire = self._last_word

    def run(self, early: Sequence[Packet] = ()) -> None:
        """Until the run ends. `early` are packets that arrived while the outputs were opening."""
        controller, scheduler, source = self._controller, self.scheduler, self._source
        self._exchange()
        for packet in early:
            if not controller.ended:
                self._step(packet)
                self._exchange()
                self.heartbeat = self._timer.now()
        while not controller.ended:
            free_s = scheduler.free_s(self._work_s)
            if free_s >= 0 and (arrived := source.read(min(free_s, _CHORES_S))) is not None:
                self._step(arrived)
            scheduler.run(self._work_s)
            self._exchange()
            self.heartbeat = now = self._timer.now()
            if (now >= self._next_chores and scheduler.is_clear_for(_ROOM_S)) or source.finished:
                self._chores(now)

    def wind_down(self, error: Exception | None = None) -> None:
        """Leave every line idle; then account for every order, and for work that is nearly done."""
        controller = self._controller
        self.scheduler.close()
        if error is not None:
            cause = str(error) if isinstance(error, HilError) else _blame(error)
            self._tell(Report("fault", f"The run was disarmed and stopped by a fault. {cause}"))
        self._tell(Report("end", "interrupted"))
        self._exchange()
        deadline = self._timer.now() + _LAST_WORK_S
        while controller.awaited and controller.ended == "completed" and self._timer.now() < deadline:
            self._timer.sleep(0.01)
            self._exchange()
        self._workers.close()
        controller.finish()
        self._exchange()

    def _step(self, packet: Packet) -> None:
        controller, scheduler, interlock = self._controller, self.scheduler, self._controller.interlock
        began, self._last_arrival = self._timer.now(), packet.arrival
        if controller.plan.samples is not None and controller.samples + len(packet.data) > controller.plan.samples:
            packet.data = packet.data[: controller.plan.samples - controller.samples]
        try:
            controller.feed(packet)
            if interlock.orders or interlock.recalls:
                self._pass_orders()
                scheduler.run(self._work_s)
                began = self._timer.now() - self._work_s / 2
        finally:  # even a packet that a plug-in chokes on is kept
            self._recorder.packet(packet, [signal.trace for signal in controller.chain.signals.values()])
        self._show_levels()
        controller.follow_up()
        for watcher in self._watchers:
            watcher.packet(controller)
        self._work_s += 0.1 * (min(2 * (self._timer.now() - began), 0.01) - self._work_s)

    def _exchange(self) -> None:
        """Pass on what the controller has for the world, and the world for the controller, until both rest."""
        controller, scheduler = self._controller, self.scheduler
        while True:
            if controller.interlock.orders or controller.interlock.recalls:
                self._pass_orders()
            if controller.records or controller.jobs or controller.instructions or controller.armed != self._armed:
                self._empty_outbox()
            if scheduler.outcomes:
                self._tell(scheduler.outcomes.pop(0))
                continue
            for messages in self._queues:
                if messages:
                    self._tell(messages.popleft())
                    self._show_levels()
                    break
            else:
                return

    def _pass_orders(self) -> None:
        interlock = self._controller.interlock
        self.scheduler.add(interlock.orders)
        for key, objection in interlock.recalls:
            self.scheduler.recall(key, objection)
        interlock.orders, interlock.recalls = [], []

    def _empty_outbox(self) -> None:
        controller = self._controller
        for record in controller.records:
            self._recorder.record(record)
            for watcher in self._watchers:
                watcher.record(record)
        for job in controller.jobs:
            self._workers.start(job)
        for output in self.scheduler.outputs.values() if not controller.ended else ():
            if controller.armed != self._armed:
                self.scheduler.call(output, lambda each: each.set_armed(controller.armed))
            if controller.paused and not self._paused:
                self.scheduler.call(output, lambda each: each.interrupt())
            if controller.instructions:
                self.scheduler.call(output, lambda each: each.say(controller.instructions[-1]))
        controller.records, controller.jobs, controller.instructions = [], [], []
        self._armed, self._paused = controller.armed, controller.paused

    def _show_levels(self) -> None:
        levels = self._controller.levels
        for name in levels if not self._controller.ended else ():
            self.scheduler.call(self.scheduler.outputs[name], lambda output: output.show(levels[output.name]))

    def _tell(self, message: Message) -> None:
        self._recorder.message(journal_entry(message), message.values if isinstance(message, JobResult) else None)
        self._controller.tell(message)

    def _last_word(self) -> Objection | None:
        """Asked just before each write, for what has happened since the controller last heard."""
        if self._recorder.failure:
            return Objection("not_recording")
        if self._timer.now() - self._last_arrival > self._controller.clock.fresh_s:
            return Objection("no_data")
        for messages in self._queues:
            if messages and any(_stops_stimuli(message) for message in messages.copy()):
                return Objection("disarmed", "at the last moment")
        return None

    def _chores(self, now: float) -> None:
        controller, recorder, holds = self._controller, self._recorder, self._controller.interlock.holds
        self._next_chores = now + _CHORES_S
        silence_s = now - self._last_arrival
        if self._source.finished:
            self.inbox.append(Report("end", "completed"))
        elif silence_s > self._max_silence_s:
            self.inbox.append(Report("fault", f"No data for {silence_s:.0f} s. Check the amplifier and its program."))
        elif silence_s > _SILENCE_S + 3 * controller.clock.block_s and "source" not in holds:
            self.inbox.append(Report("silence", "No data are arriving. Stimuli are withheld until they do."))
        if recorder.failure:
            self.inbox.append(Report("fault", recorder.failure))
        elif (behind := recorder.behind_s() > _RECORDER_BEHIND_S) != ("recorder" in holds):
            text = "The disk is not keeping up. Stimuli are withheld until it does."
            self.inbox.append(Report("recorder_behind", text) if behind else Report("recorder_ready"))
        for name, output in self.scheduler.outputs.items():
            if output.failure and name not in self._failed:
                self._failed.add(name)
                self.inbox.append(Report("output_failed", f'Output "{name}" failed: {output.failure}'))
        for news in (self._source.news, *(output.news for output in self.scheduler.outputs.values())):
            while news:
                self.inbox.append(Report("warning", news.pop(0)))
        self._exchange()
        if self._watchers:
            status = controller.status()
            for watcher in self._watchers:
                watcher.update(status)
        recorder.write_soon()
        if self._timer.real:
            collect_garbage()


def _blame(error: Exception) -> str:
    place = traceback.extract_tb(error.__traceback__)[-1]
    return f"{type(error).__name__}: {error} (in {place.name}, {place.filename}, line {place.lineno})"


def _stops_stimuli(message: Message) -> bool:
    if isinstance(message, Report):
        return message.what in ("disarm", "fault", "end")
    return getattr(message, "name", "") in ("disarm", "pause", "stop")
