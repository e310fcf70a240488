"""Checks a rig against what is connected. No output is opened."""

from typing import Any

from hil.errors import InputError, under
from hil.loop.controller import Controller
from hil.loop.live import checked_outputs, opened_source
from hil.loop.plan import Plan
from hil.loop.session import first_results
from hil.loop.survey import survey
from hil.rig.calibration import load_calibrations
from hil.rig.links import check_armable
from hil.rig.model import Rig

_LISTEN_S = 3.0


def check_rig(rig: Rig) -> dict[str, Any]:
    """`problems` would keep the rig from stimulating; `warnings` deserve a look."""
    outputs = {name: output.check() for name, output in checked_outputs(rig).items()}
    with opened_source(rig) as (source, stream):
        controller = Controller(Plan(rig, stream, 0, load_calibrations(rig, stream)))
        first_results(controller)
        with under("source", file=str(rig.path)):
            source.start()
        seen = survey(source, stream, _LISTEN_S)
    clock, warnings, problems = seen.clock(), [*source.news, *seen.warnings()], []
    load_calibrations(rig, stream, clock.block_s or None)
    try:
        check_armable(rig)
    except InputError as error:
        warnings.append(str(error))
    amplitudes = seen.amplitudes() if seen.packets else []
    if not seen.packets:
        problems.append(warnings.pop(len(source.news)))
    for name, signal in controller.chain.signals.items() if amplitudes else ():
        problems += [
            f'Signal "{name}" uses "{stream.names[index]}", which is flat or not sending numbers.'
            for index in controller.chain.raw_inputs(signal.picks)
            if not amplitudes[index] > 0
        ]
    return {
        "stream": stream.name,
        "nominal_rate_hz": stream.rate_hz,
        "rate_hz": stream.rate_hz / clock.slope,
        "block_ms": 1000 * clock.block_s,
        "jitter_ms": 1000 * clock.jitter_s,
        "channels": [
            {"name": channel.name, "kind": channel.kind, "unit": channel.unit, "rms": size}
            for channel, size in zip(stream.channels, amplitudes, strict=False)
        ],
        "outputs": outputs,
        "warnings": warnings,
        "problems": problems,
    }


def check_lines(found: dict[str, Any]) -> list[str]:
    return [
        f'"{found["stream"]}": {found["rate_hz"]:.1f} Hz measured ({found["nominal_rate_hz"]:g} stated), '
        f"blocks of {found['block_ms']:.1f} ms, nine in ten within {found['jitter_ms']:.1f} ms of their time.",
        *(f"  {each['name']:<12} {each['rms']:>9.3g} {each['unit']} RMS" for each in found["channels"]),
        *(f'Output "{name}": {state}' for name, state in found["outputs"].items()),
        *(f"WARNING: {text}" for text in found["warnings"]),
        "Nothing was stimulated.",
    ]
