"""The one gate that every stimulus passes. It turns requests into orders, and outcomes into events."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import NamedTuple

from hil.control.chain import Chain
from hil.control.plan import Plan
from hil.control.sample_clock import SampleClock
from hil.core.events import CATCH, Event, Objection, Order, Outcome, Request, Status
from hil.outputs.limits import Ledger
from hil.rules.rule import BurstSettings


@dataclass(slots=True)
class Dispatch:
    """For the scheduler."""

    orders: list[Order]
    recalls: list[tuple[int, Objection]]  # orders that it should no longer carry out
    intensities: Sequence[tuple[str, int | None]] = ()  # for outputs to take, before any of these orders


class Prepared(NamedTuple):
    """What an output's stimuli are to be. None is the rig's own."""

    intensity_percent: int | None = None
    condition: str = ""
    code: int | None = None


class Interlock:
    def __init__(
        self, plan: Plan, clock: SampleClock, chain: Chain, objection_to: Callable[[str], Objection | None],
        finished: Callable[[Event, int | None], None],
    ) -> None:  # fmt: skip
        """`objection_to` is asked, by the name of its rule, about each order that has not yet gone out.

        `finished` is given each event, and its order's number if it had one.
        """
        self.armed = False
        self.paused = False
        self._holds: dict[str, Objection] = {}  # on every output, by who placed them
        self._disarmed_outputs: dict[str, str] = {}
        self._orders: list[Order] = []
        self._recalls: list[tuple[int, Objection]] = []
        self._pending: dict[int, tuple[Order, str, float, Request]] = {}  # with the rule's name and the onset
        self._clock, self._chain, self._objection_to, self._finished = clock, chain, objection_to, finished
        self._outputs = {name: part.settings for name, part in plan.rig.outputs.items()}
        self._delays_s = {name: plan.loop_delay_s(name) or 0.0 for name in self._outputs}
        self._ledgers = {name: Ledger(each.limits, plan.earlier.get(name)) for name, each in self._outputs.items()}
        self._end_s = math.inf if plan.samples is None else (plan.samples - 1) / plan.stream.rate_hz
        self._count = 0
        self._prepared = dict.fromkeys(self._outputs, Prepared())
        self._ordered_as: dict[int, Prepared] = {}
        self._intensities: list[tuple[str, int | None]] = []
        self._withheld: dict[str, dict[str, Objection]] = {name: {} for name in self._outputs}  # by who objects
        self._sent_s = dict.fromkeys(self._outputs, -math.inf)
        self._blind_until_s = 0.0  # bridged samples are invented, so no signal is acted on until real ones follow
        self._catch_s = (0.0, 0.0)  # the newest catch trial, and the end of the quiet after it

    def switched_off(self, output: str) -> Objection | None:
        if not self.armed:
            return Objection("disarmed")
        if self.paused:
            return Objection("paused")
        why = self._disarmed_outputs.get(output)
        return None if why is None else Objection("output_disarmed", why)

    def held(self) -> Objection | None:
        return next(iter(self._holds.values())) if self._holds else self._clock.objection

    def withheld(self, output: str) -> Objection | None:
        return next(iter(held.values())) if (held := self._withheld[output]) else None

    def withhold(self, output: str, who: str, objection: Objection | None) -> None:
        if objection is None:
            self._withheld[output].pop(who, None)
        else:
            self._withheld[output][who] = objection
            self.recheck()

    def ceiling_percent(self, output: str) -> int:
        """0 where none is known, so that no intensity can be asked for."""
        return self._outputs[output].ceiling_percent or 0

    def lead_s(self, output: str) -> float:
        return float(self._delays_s[output] + self._outputs[output].lead_s)

    def last_onset_s(self, output: str) -> float:
        ordered_s = (onset_s for order, _, onset_s, _ in self._pending.values() if order.output == output)
        return min(ordered_s, default=self._sent_s[output]) if self._pending else self._sent_s[output]

    def prepare(self, output: str, prepared: Prepared) -> float:
        before, percent = self._prepared[output].intensity_percent, prepared.intensity_percent
        if percent is not None and not 0 < percent <= self.ceiling_percent(output):
            raise ValueError(f'{percent} % was asked of "{output}", whose ceiling is {self.ceiling_percent(output)} %')
        self._prepared[output] = prepared
        if percent == before:
            return 0.0
        self._intensities.append((output, percent))
        stale = (order.id for order, *_ in self._pending.values() if order.output == output)
        self._recalls += [(key, Objection("not_ready", "its intensity is being changed")) for key in stale]
        return float(self._outputs[output].settling_s(before, percent))

    def blanked(self, newest_s: float) -> Objection | None:
        return Objection("blanked") if newest_s < self._blind_until_s else None

    def hold(self, who: str, objection: Objection) -> None:
        self._holds[who] = objection

    def is_held_by(self, who: str) -> bool:
        return who in self._holds

    def lift(self, who: str) -> bool:
        """Whether there was such a hold."""
        return self._holds.pop(who, None) is not None

    def disarm_output(self, output: str, why: str) -> bool:
        """For the rest of the run. Says whether that is news."""
        if new := output not in self._disarmed_outputs:
            self._disarmed_outputs[output] = why
            self.recheck()
        return new

    @property
    def has_earlier_orders(self) -> bool:
        return len(self._pending) > len(self._orders)

    def take_dispatch(self) -> Dispatch | None:
        if not self._orders and not self._recalls and not self._intensities:
            return None
        dispatch = Dispatch(self._orders, self._recalls, self._intensities)
        self._orders, self._recalls, self._intensities = [], [], []
        return dispatch

    def submit(
        self, name: str, outputs: Sequence[str], request: Request, objection: Objection | None, sham: bool,
        burst: BurstSettings | None = None,
    ) -> None:  # fmt: skip
        """Order the stimulus on each output, or record why not. `objection` is what its own data had against it."""
        for output in outputs:
            self._submit_one(name, output, request, objection, sham, burst)

    def _submit_one(
        self, name: str, output: str, request: Request, objection: Objection | None, sham: bool,
        burst: BurstSettings | None,
    ) -> None:  # fmt: skip
        now = self._clock.arrival
        clock, delay_s, timed = self._clock, self._delays_s[output], request.onset_s is not None
        if request.onset_s is None:
            write_at, onset_s = now, clock.data_time(now) + delay_s
        elif math.isfinite(request.onset_s):
            write_at, onset_s = clock.host_time(request.onset_s) - delay_s, request.onset_s
        else:
            raise ValueError(f'"{name}" asked for a stimulus at {request.onset_s} s')
        offsets = [pulse * burst.spacing_ms / 1000 for pulse in range(burst.pulses)] if burst else [0.0]
        objection = self.held() or objection or self._untimely(request, write_at - now, onset_s + offsets[-1], now)
        objection = objection or self.withheld(output) or self._over_limit(output, write_at, offsets)
        objection = objection or self._in_catch_trial(onset_s, onset_s + offsets[-1])
        off = self.switched_off(output)
        if objection is None and off is None and not sham and not request.quiet_s:
            follows = None
            for offset in offsets:
                self._count += 1
                order = Order(self._count, output, write_at + offset, timed or offset > 0, request.value, follows)
                self._ordered_as[order.id], order.code = self._prepared[output], self._prepared[output].code
                self._pending[order.id], follows = (order, name, onset_s + offset, request), order.id
                self._orders.append(order)
                self._chain.expect(order.id, output, onset_s + offset - delay_s, onset_s + offset)
            return
        if off:
            why = Objection(off.reason, f"also: {objection}" if objection else off.detail)
        else:
            why = objection or Objection("", CATCH if request.quiet_s else "")
        if request.quiet_s and not why.reason:
            self._catch_s = (onset_s, onset_s + request.quiet_s)
        for offset in offsets:
            if objection is None:  # keep the pace that real stimuli would have had
                self._ledgers[output].note(write_at + offset, delivered=False)
            status: Status = "withheld" if why.reason else "sham"
            event = self._event(name, output, onset_s + offset, request, status, why)
            self._finished(_labelled(event, self._prepared[output]), None)

    def recheck(self) -> None:
        """Look again at the orders that have not yet gone out."""
        for order, name, _, _ in self._pending.values():
            objection = self.switched_off(order.output) or self.held() or self._objection_to(name)
            if objection := objection or (self.withheld(order.output) if order.follows is None else None):
                self._recalls.append((order.id, objection))

    def settle(self, outcome: Outcome) -> None:
        if outcome.order not in self._pending:
            return
        order, name, onset_s, request = self._pending.pop(outcome.order)
        why = Objection(outcome.reason, outcome.detail)
        event = self._event(name, order.output, onset_s, request, outcome.status, why)
        _labelled(event, self._ordered_as.pop(order.id))
        if outcome.status == "withheld":
            self._chain.withdraw(order.id)
        else:
            self._ledgers[order.output].note(outcome.at, delivered=outcome.status == "sent")
        if outcome.status == "sent":
            late_s = outcome.at - order.write_at
            event.onset, event.timing_error_ms = onset_s + late_s, 1000 * late_s
            self._sent_s[order.output] = event.onset
            if blank_ms := self._outputs[order.output].blank_ms:
                self._blind_until_s = max(self._blind_until_s, event.onset + 2 * blank_ms / 1000)
            self._chain.bridge(order.id, order.output, min(onset_s, event.onset), max(onset_s, event.onset))
        self._finished(event, order.id)

    def count_unasked(self, output: str, at: float) -> None:
        """The stimulator gave a pulse by itself. Orders that the limits no longer allow are taken back."""
        self._ledgers[output].note_unasked(at)
        ledger = self._ledgers[output].copy()
        for order, *_ in self._pending.values():
            if order.output == output:
                if objection := ledger.objection(order.write_at + 1e-5, order.follows in self._pending):
                    self._recalls.append((order.id, objection))
                ledger.note(order.write_at)

    def _event(self, name: str, output: str, onset_s: float, request: Request, status: Status, why: Objection) -> Event:
        duration_s = self._outputs[output].duration_s
        return Event(
            onset_s, duration_s, name, output, status, *why, request.target_deg, request.amplitude, request.value
        )

    def _untimely(self, request: Request, wait_s: float, last_onset_s: float, now: float) -> Objection | None:
        if request.evidence_s is not None:
            age_s = now - self._clock.host_time(request.evidence_s)
            if age_s > self._clock.fresh_s:
                return Objection("stale", f"by {1000 * age_s:.0f} ms")
        if wait_s < 0:
            return Objection("late", f"by {-1000 * wait_s:.1f} ms")
        return Objection("run_ended") if last_onset_s > self._end_s else None

    def _in_catch_trial(self, first_s: float, last_s: float) -> Objection | None:
        start_s, stop_s = self._catch_s
        own = first_s == start_s  # the same trial, on its rule's other outputs
        return Objection("catch_trial") if last_s > start_s and first_s < stop_s and not own else None

    def _over_limit(self, output: str, write_at: float, offsets: list[float]) -> Objection | None:
        ledger = self._ledgers[output]
        if not self._pending and len(offsets) == 1:
            return ledger.objection(write_at)
        if objection := ledger.too_long(len(offsets)):
            return objection
        ledger = ledger.copy()
        for order, *_ in self._pending.values():
            if order.output == output:
                ledger.note(order.write_at)
        for pulse, offset in enumerate(offsets):  # a burst goes whole or not at all
            at = write_at + offset + pulse * 1e-5  # a spacing may equal its limit; the scheduler waits out the rounding
            if objection := ledger.objection(at, in_burst=pulse > 0):
                return objection
            ledger.note(at)
        return None


def _labelled(event: Event, prepared: Prepared) -> Event:
    event.condition, event.intensity_percent = prepared.condition, prepared.intensity_percent
    return event
