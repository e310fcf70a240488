"""Builds the routines that a rig calls for."""

from hil.errors import under
from hil.loop.chain import Chain
from hil.loop.plan import Plan
from hil.routine import Desk, Routine, RoutineContext


def build_routines(plan: Plan, chain: Chain, desk: Desk) -> list[Routine]:
    routines = []
    for key, part in plan.rig.routines.items():
        with under(key):
            context = RoutineContext(desk, plan.stream, chain.stream, chain.delay_s, plan.random(key))
            routines.append(part.cls(part.settings, context))
    return routines
