"""A rig's rules: which of them are active, what each asks for, and what the data have against it."""

from collections.abc import Collection

from hil.control.chain import Chain
from hil.control.interlock import Interlock
from hil.control.jobs import Jobs
from hil.control.plan import Plan
from hil.core.errors import under
from hil.core.events import Event, Objection, Request
from hil.rules.level import Gate
from hil.rules.rule import Moment, RuleContext, RuleSettings


class GatedRule:
    """A rule, with the signals and gates that it depends on."""

    def __init__(self, name: str, plan: Plan, chain: Chain) -> None:
        part = plan.rig.rules[name]
        self.name = name
        self.settings: RuleSettings = part.settings
        outputs = [plan.rig.outputs[output].settings for output in self.settings.output]
        delays_s = [plan.loop_delay_s(output) or 0.0 for output in self.settings.output]
        context = RuleContext(
            signals=chain.signals,
            lead_s=max(delay_s + output.lead_s for delay_s, output in zip(delays_s, outputs, strict=True)),
            loop_delay_s=max(delays_s),
            min_interval_s=max(output.limits.min_interval_s if output.limits else 0.0 for output in outputs),
            cleaning_delay_s=chain.delay_s,
            random=plan.random(f"rules.{name}"),
        )
        with under(f"rules.{name}"):
            self.rule = part.cls(part.settings, context)
            with under("only_when"):
                self.gates = [Gate(gate, chain.signals) for gate in self.settings.only_when]
        # A rule that names no signal may have read any of them.
        own = getattr(part.settings, "signal", None)
        self._signals = [chain.signals[own]] if own else list(chain.signals.values())
        gating = [chain.signals[name] for gate in self.settings.only_when for name in gate.signals]
        self._read = self._signals * self.rule.reads_signals + gating

    def objection(self, newest_s: float, decided: bool) -> Objection | None:
        """A stimulus that is `decided`, such as the rest of a burst, rests on data from before the last artifact."""
        for signal in self._signals:
            if objection := signal.bad_data(newest_s):
                return objection
        for gate in self.gates:
            if objection := gate.objection(newest_s):
                return objection
        for signal in () if decided else self._read:
            if objection := signal.recovering(newest_s):
                return objection
        return self.rule.objection


class RuleSet:
    def __init__(self, plan: Plan, chain: Chain, interlock: Interlock, jobs: Jobs) -> None:
        self.by_name = {name: GatedRule(name, plan, chain) for name in plan.rig.rules}
        self.moment = Moment()
        self.fitted = self.sham = False
        self.levels: dict[str, float | None] = {}  # continuous feedback, by output
        self._interlock, self._jobs = interlock, jobs
        self._active: Collection[str] | None = None

    def adopt(self) -> None:
        self.fitted = True
        for each in self.by_name.values():
            each.rule.adopt()
            for gate in each.gates:
                gate.adopt()

    def activate(self, rules: Collection[str] | None, sham: bool) -> None:
        self._active, self.sham = rules, sham

    def decide(self, gated: GatedRule) -> Request | None:
        """An inactive rule still follows its signal, so that it does not wake to an old state."""
        for gate in gated.gates:
            gate.update()
        active = self._active is None or gated.name in self._active
        if gated.rule.continuous:
            self._show(gated, active)
            return None
        shut = gated.gates and any(gate.objection(self.moment.newest_s) for gate in gated.gates)
        self.moment.active = active and not shut and not self._interlock.paused
        request = gated.rule.decide(self.moment)
        return request if active else None

    def objection(self, gated: GatedRule, decided: bool = False) -> Objection | None:
        if not self.fitted or self._jobs.awaiting("baseline"):
            return Objection("baseline")
        return gated.objection(self.moment.newest_s, decided)

    def passes(self, gated: GatedRule) -> bool:
        """Whether its signal's data are sound just now, and its gates are open."""
        return gated.objection(self.moment.newest_s, decided=False) in (None, gated.rule.objection)

    def imminent(self) -> bool:
        for each in self.by_name.values():  # noqa: SIM110  (a generator is slow, and this runs for every packet)
            if each.rule.imminent() and not self.objection(each):
                return True
        return False

    def objection_to_waiting(self, name: str) -> Objection | None:
        """To an order that has not yet gone out, from the rule or routine of this name."""
        gated = self.by_name.get(name)
        if self.sham or (gated and self._active is not None and name not in self._active):
            return Objection("block_ended")
        return self.objection(gated, decided=True) if gated else None

    def answer(self, event: Event) -> None:
        gated = self.by_name.get(event.trial_type)
        if gated and event.output == gated.settings.output[0]:
            gated.rule.answered(event)

    def hide_barred_levels(self) -> None:
        self.levels = {name: None if self._barred(name) else level for name, level in self.levels.items()}

    def _show(self, gated: GatedRule, active: bool) -> None:
        self.moment.active = active and not self._interlock.paused
        level = gated.rule.level(self.moment)
        hidden = not active or self.sham or gated.settings.sham or self.objection(gated)
        for output in gated.settings.output:
            if active or not self._shown_by_another(output):
                self.levels[output] = None if hidden or self._barred(output) else level

    def _barred(self, output: str) -> Objection | None:
        return self._interlock.switched_off(output) or self._interlock.held()

    def _shown_by_another(self, output: str) -> bool:
        active = (self.by_name[name] for name in self._active or ())
        return any(each.rule.continuous and output in each.settings.output for each in active)
