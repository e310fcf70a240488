"""Builds the routines that a rig calls for."""

from hil.errors import under
from hil.loop.chain import Chain
from hil.loop.echo_watch import EchoWatch
from hil.loop.plan import Plan
from hil.routine import Desk, Routine, RoutineContext


def build_routines(plan: Plan, chain: Chain, desk: Desk) -> list[Routine]:
    def context(key: str) -> RoutineContext:
        planned_s = None if plan.samples is None else plan.samples / plan.stream.rate_hz
        random, tables = plan.random(key), plan.rig.tables()
        return RoutineContext(desk, plan.stream, chain.stream, chain.delay_s, random, plan.attended, tables, planned_s)

    routines: list[Routine] = []
    if any(getattr(rule.settings, "mock", None) for rule in plan.rig.rules.values()):
        from hil.protocol.mock import OpenMock

        routines.append(OpenMock(None, context("mock")))
    for key, part in plan.rig.routines.items():
        with under(key):
            routines.append(part.cls(part.settings, context(key)))
    sensed = [name for name, output in plan.rig.outputs.items() if output.settings.sensor]
    return routines + [EchoWatch(name, plan, context("echoes")) for name in sensed]
