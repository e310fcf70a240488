"""Carries out orders at their time, and checks the limits once more against the real clock."""

import contextlib
import math
from collections.abc import Callable, Mapping
from dataclasses import replace

from hil.core.events import Discharge, Objection, Order, Outcome
from hil.core.mailbox import Mailbox
from hil.core.timer import Timer
from hil.outputs.limits import Earlier, Ledger
from hil.outputs.output import Output, OutputSettings

_SPIN_S = 0.002  # a sleep may overshoot by about this much, so the last moment is spun
_YIELD_S = 0.0002
_STALLED_S = 0.005  # a write that took this long is logged at its end
_AT_ONCE_S = 0.05  # how late a stimulus that was not aimed may be


class Scheduler:
    """The only caller of the outputs. Whatever one raises becomes its `failure`."""

    def __init__(
        self, outputs: Mapping[str, Output], settings: Mapping[str, OutputSettings], timer: Timer,
        earlier: Mapping[str, Earlier] | None = None,
    ) -> None:  # fmt: skip
        self.outputs = outputs
        self.outcomes = Mailbox[Outcome]()
        self.discharges = Mailbox[Discharge]()
        self.waiting: list[Order] = []  # soonest first
        self.unconfirmed: dict[int, Order] = {}
        self.may_fire: Callable[[], Objection | None] = lambda: None
        self._settings, self._timer = settings, timer
        self._leads_s = {name: each.lead_s for name, each in settings.items()}
        self._ledgers = {name: Ledger(each.limits, (earlier or {}).get(name)) for name, each in settings.items()}
        self._last_fired: dict[str, int] = {}
        self._burst_pulses: dict[str, int] = {}
        self._recalled: dict[int, Objection] = {}
        self._closed = False
        self._spin_s = _SPIN_S if timer.real else 1e-9

    def add(self, orders: list[Order]) -> None:
        self.waiting += orders
        if len(self.waiting) > 1:
            self.waiting.sort(key=self._handover)

    def recall(self, key: int, objection: Objection) -> None:
        for order in self.waiting:
            if order.id == key:
                self.waiting.remove(order)
                self.outcomes.append(Outcome(key, "withheld", self._timer.now(), *objection))
                return
        if handed := self.unconfirmed.get(key):
            self._recalled.setdefault(key, objection)
            self.call(self.outputs[handed.output], lambda output: output.cancel(handed))

    def free_s(self, reserve_s: float) -> float:
        """How long the loop may wait for data, keeping `reserve_s` to work on it. Negative: not at all."""
        until = math.inf
        for output in self.outputs.values():
            if output.next_service < until:
                until = output.next_service
        now = self._timer.now()
        if self.waiting:
            return min(max(0.0, until - now), self._handover(self.waiting[0]) - self._spin_s - reserve_s - now)
        return max(0.0, until - now)

    def is_clear_for(self, seconds: float) -> bool:
        return not self.waiting or self._handover(self.waiting[0]) > self._timer.now() + seconds

    def run(self, reserve_s: float = 0.0) -> None:
        """Fire the orders that are due or too near to leave, and serve the outputs."""
        timer = self._timer
        while self.waiting:
            order = self.waiting[0]
            handover = self._handover(order)
            if (wait_s := handover - timer.now()) > 2 * self._spin_s + reserve_s:
                break
            if wait_s > 0:
                self._wait_until(handover)
            del self.waiting[0]
            self._fire(order)
            if timer.real and self.is_clear_for(self._spin_s):
                # A kernel worker finishes the write, and cannot run on this core while the loop outranks it.
                timer.sleep(_YIELD_S)
        self._serve(timer.now())

    def call(self, output: Output, action: Callable[[Output], None]) -> None:
        try:
            if not output.failure and not self._closed:
                action(output)
        except Exception as error:
            self._fail(output, error)

    def close(self) -> None:
        """Close every output, whatever the others do. What is not confirmed by then never will be."""
        if self._closed:
            return
        self._closed = True
        for output in self.outputs.values():
            try:
                output.close()
            except Exception as error:
                output.failure = output.failure or f"it could not be closed ({error})"
        self._serve(-math.inf)
        for key in self.unconfirmed:
            self.outcomes.append(Outcome(key, "failed", self._timer.now(), "output_failed", "never confirmed"))
        self.unconfirmed.clear()

    def _handover(self, order: Order) -> float:
        return order.write_at - self._leads_s[order.output]

    def _wait_until(self, moment: float) -> None:
        timer = self._timer
        while (now := timer.now()) < moment:
            self._serve(now)  # an earlier pulse may have to end first
            service = min(output.next_service for output in self.outputs.values())
            if (sleep_s := min(service, moment) - self._spin_s - timer.now()) > self._spin_s / 4:
                timer.sleep(sleep_s)
            timer.spin_until(min(service, moment))

    def _fire(self, order: Order) -> None:
        output, ledger, timer = self.outputs[order.output], self._ledgers[order.output], self._timer
        if output.failure:
            self.outcomes.append(Outcome(order.id, "failed", timer.now(), "output_failed", output.failure))
            return
        in_burst, keeps_time = order.follows is not None, self._leads_s[order.output] > 0
        latest = order.write_at + (self._settings[order.output].max_late_ms / 1000 if order.timed else _AT_ONCE_S)
        # The pulse before was a little late, so this one waits as long.
        if order.write_at < (earliest := ledger.earliest(in_burst)) <= latest:
            if keeps_time:
                order = replace(order, write_at=earliest)
            else:
                self._wait_until(earliest)
        if output.discharges:
            self._take_discharges(output)
        objection = self.may_fire()
        if output.not_ready and not in_burst:
            objection = Objection("not_ready", output.not_ready)
        if in_burst and self._last_fired.get(order.output) != order.follows:
            objection = Objection("burst_broken")
        at = max(timer.now(), order.write_at)
        pulses = self._burst_pulses.get(order.output, 0) + 1 if in_burst else 1
        objection = objection or ledger.too_long(pulses) or ledger.objection(at, in_burst)
        if objection is None and at > latest:
            objection = Objection("late", f"by {1000 * (at - order.write_at):.1f} ms")
        if objection:
            self.outcomes.append(Outcome(order.id, "withheld", at, *objection))
            return
        try:
            output.fire(order)
        except Exception as error:
            self._fail(output, error)
            self.outcomes.append(Outcome(order.id, "failed", at, "output_failed", output.failure))
        else:
            self._last_fired[order.output], self._burst_pulses[order.output] = order.id, pulses
            if output.confirms:
                self.unconfirmed[order.id] = order
            else:
                self.outcomes.append(self._sent(order, at))
        # A stall may have come between the check and the write, so the interval runs from after it.
        ledger.note(max(at, timer.now()))

    def _sent(self, order: Order, at: float) -> Outcome:
        if (now := self._timer.now()) - at < _STALLED_S:
            return Outcome(order.id, "sent", at)
        return Outcome(order.id, "sent", now, detail=f"its write took {1000 * (now - at):.1f} ms")

    def _serve(self, now: float) -> None:
        for output in self.outputs.values():
            if output.next_service <= now:
                self.call(output, lambda each: each.service(now))
            while output.outcomes and (outcome := output.outcomes.take()):
                if order := self.unconfirmed.pop(outcome.order, None):
                    if outcome.status == "withheld":
                        output.dropped(order)
                    objection = self._recalled.pop(outcome.order, None)
                    if objection and outcome.status == "withheld":
                        outcome = replace(outcome, reason=objection.reason, detail=objection.detail)
                    self.outcomes.append(outcome)
            if output.discharges:
                self._take_discharges(output)
            if output.failure:
                output.next_service = math.inf
                for key in [key for key, order in self.unconfirmed.items() if order.output == output.name]:
                    del self.unconfirmed[key]
                    self.outcomes.append(Outcome(key, "failed", self._timer.now(), "output_failed", output.failure))

    def _take_discharges(self, output: Output) -> None:
        while discharge := output.discharges.take():
            if discharge.order is None:
                self._ledgers[output.name].note_unasked(discharge.at)
            self.discharges.append(discharge)

    @staticmethod
    def _fail(output: Output, error: Exception) -> None:
        output.failure = output.failure or str(error) or type(error).__name__
        with contextlib.suppress(Exception):  # it is never served again, so its line must go idle now
            output.set_armed(False)
