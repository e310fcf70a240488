"""Checks that a rig's responses and steps fit its outputs, rules and protocol."""

from collections.abc import Collection
from dataclasses import replace
from typing import Any

from hil.core.errors import InputError, suggest, under
from hil.rig.model import Rig


def require(name: str, known: Collection[str], section: str, key: str) -> None:
    if name not in known:
        raise InputError(f"the rig has no [{section}.{name}]. {suggest(name, known)}", key)


def check_motor(rig: Rig) -> None:
    for name, response in rig.responses.items():
        require(response.settings.output, rig.outputs, "outputs", f"responses.{name}.output")
    for name, step in rig.steps.items():
        with under(f"steps.{name}"):
            if not rig.responses:
                raise InputError('a step goes by a muscle\'s response. Add  [responses.NAME]  with  kind = "mep"')
            if name in rig.rules:
                raise InputError("a rule has this name too, so their pulses could not be told apart. Rename one.")
            require(response_of(rig, name), rig.responses, "responses", "response")
            output = rig.responses[response_of(rig, name)].settings.output
            _check_pulses(step.settings, output, rig.outputs[output].settings)
            if hasattr(step.settings, "rule"):
                _check_conditions(rig, step.settings, output)
    found = set()
    for name in _order(rig):
        require(name, rig.steps, "steps", "protocol.blocks.step")
        muscle = response_of(rig, name)
        response = rig.responses[muscle].settings
        if rig.steps[name].kind == "threshold" or response.threshold_file or response.threshold_percent:
            found.add(muscle)
        elif rig.steps[name].settings.needs_threshold and muscle not in found:
            raise InputError(
                f"it needs a motor threshold. Put a threshold step before it, or give [responses.{muscle}] a "
                "threshold_file or a threshold_percent.",
                f"steps.{name}",
            )


def only_steps(rig: Rig, names: Collection[str]) -> Rig:
    """For a run of these steps alone, without the protocol."""
    for name in names:
        require(name, rig.steps, "steps", "--step")
    routines = {key: part for key, part in rig.routines.items() if key != "protocol"}
    steps = {name: rig.steps[name] for name in names}
    check_motor(alone := replace(rig, steps=steps, routines=routines))
    return alone


def response_of(rig: Rig, step: str) -> str:
    return str(rig.steps[step].settings.response or next(iter(rig.responses)))


def _order(rig: Rig) -> list[str]:
    if "protocol" not in rig.routines:
        return list(rig.steps)
    named = [block.step for block in rig.routines["protocol"].settings.order() if block.step]
    if rig.steps and not named:
        raise InputError('no block runs a step. Give one  step = "NAME", or leave [protocol] out.', "protocol")
    return named


def _check_pulses(step: Any, name: str, output: Any) -> None:
    if step.sets_intensity and not output.ceiling_percent:
        raise InputError(
            f'it sets the intensity, and "{name}" has no ceiling. Give that output a  stimulator  table or, for a '
            "bare trigger line,  max_intensity_percent"
        )
    for percent in filter(None, (each.intensity_percent for each in step.intensities())):
        if percent > output.ceiling_percent:
            raise InputError(f"{percent} % is above max_intensity_percent of {output.ceiling_percent}. Lower it.")
    limit_s = output.limits.min_interval_s if output.limits else 0
    if getattr(step, "interval_s", limit_s) < limit_s and not getattr(step, "on_key", False):
        raise InputError(
            f"{step.interval_s:g} s is shorter than the output's limit of {limit_s:g} s. Lengthen it.", "interval_s"
        )


def _check_conditions(rig: Rig, step: Any, name: str) -> None:
    require(step.rule, rig.rules, "rules", "rule")
    rule, output = rig.rules[step.rule], rig.outputs[name].settings
    if rule.kind != "phase" or rule.settings.output[0] != name or rule.settings.burst or rule.settings.sham:
        raise InputError(
            f'give a phase rule that sends single, real pulses, with "{name}" as its first output.', "rule"
        )
    if not getattr(output, "stimulator", None):
        given = [bool(each.intensity_percent or each.percent_of_threshold) for each in step.intensities()]
        if any(given) and not all(given):
            raise InputError("some conditions have an intensity and others none. Give the step one, for the others.")
    for key, condition in step.conditions.items():
        with under(f"conditions.{key}"):
            if not key.strip():
                raise InputError("a condition needs a name. Give it one.")
            ranged = condition.min_amplitude_quantile is not None or condition.max_amplitude_quantile is not None
            if ranged and not rig.has_baseline:
                raise InputError("its quantiles are the baseline's. Add  [baseline]  with  duration_s = 60")
            if condition.code and not output.takes_codes:
                raise InputError(f'"{name}" cannot change its code from pulse to pulse. Take this out.', "code")
            if condition.code and output.code & ~condition.code:
                raise InputError(
                    f"{condition.code} lacks the lines of the output's code, {output.code}, which fire the "
                    f"stimulator. Give a code that has them, such as {condition.code | output.code}.",
                    "code",
                )
