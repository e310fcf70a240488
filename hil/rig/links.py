"""Checks that the parts of a rig fit each other."""

from hil.core.errors import InputError, under
from hil.rig.model import Part, Rig
from hil.rig.motor import check_motor, require
from hil.rules.rule import Rule


def check_links(rig: Rig) -> None:
    for name, rule in rig.rules.items():
        with under(f"rules.{name}"):
            _check_signals(rig, rule)
            _check_outputs(rig, rule)
    for key, routine in rig.routines.items():
        with under(key):
            routine.cls.check(routine.settings, rig.rules, rig.outputs)
    check_motor(rig)
    users: dict[str, str] = {}
    for name, output in rig.outputs.items():
        if (device := output.settings.exclusive_use) and users.setdefault(device, name) != name:
            raise InputError(
                f'"{device}" is also used by output "{users[device]}". Two outputs on one device would get round '
                "each other's limits: let both rules drive one output.",
                f"outputs.{name}",
            )
    if not rig.has_baseline and (fitted := needs_baseline(rig)):
        raise InputError(f"{fitted[0]} is fitted on a baseline. Add  [baseline]  with  duration_s = 60", "baseline")


def check_armable(rig: Rig) -> None:
    timed = {f'rule "{name}"': rule.settings.output for name, rule in rig.rules.items() if rule.cls.timed}
    timed |= {f'response "{name}"': [each.settings.output] for name, each in rig.responses.items()}  # for its window
    for name, outputs in timed.items():
        for output in outputs:
            settings = rig.outputs[output].settings
            if settings.loop_delay_ms is None and settings.calibration is None:
                raise InputError(
                    f"{name} cannot be armed while this output's delay is unknown. Measure it with "
                    '`hil calibrate`, then add  calibration = "FILE.json"  or  loop_delay_ms = ...',
                    f"outputs.{output}",
                    str(rig.path),
                )


def needs_baseline(rig: Rig) -> list[str]:
    """The keys of the parts that are fitted."""
    stages = [f"cleaning[{n}]" for n, each in enumerate(rig.cleaning, 1) if each.cls.needs_baseline(each.settings)]
    signals = [f"signals.{name}" for name, signal in rig.signals.items() if signal.needs_baseline]
    rules = [
        f"rules.{name}"
        for name, rule in rig.rules.items()
        if rule.cls.needs_baseline(rule.settings) or any(gate.relative for gate in rule.settings.only_when)
    ]
    return stages + signals + rules


def _check_signals(rig: Rig, rule: Part[Rule]) -> None:
    for gate in rule.settings.only_when:
        for key, named in zip(("signal", "to"), gate.signals, strict=False):
            require(named, rig.signals, "signals", f"only_when.{key}")
    if (name := getattr(rule.settings, "signal", None)) is None:
        return
    require(name, rig.signals, "signals", "signal")
    if rule.cls.needs_phase and not rig.signals[name].kind.gives_phase:
        estimator = rig.signals[name].estimator
        raise InputError(f'the estimator "{estimator}" gives no phase. Choose another for [signals.{name}].', "signal")


def _check_outputs(rig: Rig, rule: Part[Rule]) -> None:
    names, burst = rule.settings.output, rule.settings.burst
    if len(set(names)) < len(names):
        raise InputError("an output is listed twice. List each once.", "output")
    for name in names:
        require(name, rig.outputs, "outputs", "output")
        output = rig.outputs[name].settings
        if rule.cls.continuous and not output.shows_levels:
            raise InputError(f'"{name}" cannot give continuous feedback. Choose an output that can.', "output")
        if burst is None or output.limits is None:
            continue
        allowed = output.limits.min_burst_spacing_ms
        if allowed is None or burst.spacing_ms < allowed:
            raise InputError(
                f'pulses {burst.spacing_ms:g} ms apart are not allowed on "{name}". If your lab permits them, '
                "say so with min_burst_spacing_ms in its limits.",
                "burst",
            )
        if burst.pulses > (output.limits.max_burst_pulses or burst.pulses):
            raise InputError(
                f'{burst.pulses} pulses exceed max_burst_pulses of {output.limits.max_burst_pulses} on "{name}". '
                "Shorten the burst.",
                "burst.pulses",
            )
