"""Builds the routines that a rig calls for."""

from hil.errors import under
from hil.loop.chain import Chain
from hil.loop.echo_watch import EchoWatch
from hil.loop.plan import Plan
from hil.routine import Desk, Routine, RoutineContext


def build_routines(plan: Plan, chain: Chain, desk: Desk) -> list[Routine]:
    def context(key: str) -> RoutineContext:
        return RoutineContext(desk, plan.stream, chain.stream, chain.delay_s, plan.random(key))

    routines: list[Routine] = [
        EchoWatch(name, plan, context(f"outputs.{name}"))
        for name, output in plan.rig.outputs.items()
        if output.settings.sensor
    ]
    for key, part in plan.rig.routines.items():
        with under(key):
            routines.append(part.cls(part.settings, context(key)))
    return routines
