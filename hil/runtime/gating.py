"""No rule may be armed on a signal that has no artifact gate."""

import math

from hil.control.controller import Controller
from hil.core.errors import InputError, listing


def refuse_ungated(controller: Controller) -> None:
    rig, chain = controller.plan.rig, controller.chain
    for name, rule in rig.rules.items():
        used = [
            getattr(rule.settings, "signal", None),
            *(name for gate in rule.settings.only_when for name in gate.signals),
        ]
        for signal in (chain.signals[each] for each in used if each):
            if not math.isfinite(signal.settings.artifact.limits(signal.unit)[0]):
                channels = listing((chain.stream.names[pick] for pick in signal.picks), 4)
                raise InputError(
                    f'the unit of {channels} is not known, so artifacts cannot be told and rule "{name}" cannot be '
                    'armed. For a voltage, add  unit = "uV"  under [source], or  --unit uV  for a file. For another '
                    "sensor, give the signal a limit in its own unit:  artifact = { max_other = ... }",
                    f"signals.{signal.name}",
                    str(rig.path),
                )
