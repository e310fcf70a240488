"""Pink noise on the up-states of a simulated sleeper: through PsychoPy where it can be, else to an emulated box."""

from typing import Any

import numpy as np

from firmware_sim.bench import Bench
from firmware_sim.subject.sleep import Sleeper
from hil.core.arrays import Real
from hil.demos.senses import sound_available
from hil.demos.stage import Demo, DemoResult
from hil.files.runs.folder import RunFolder
from hil.runtime.live import run_live
from hil.signals.spectra import circular_stats

_AMPLIFIER = {"block_ms": 20, "delay_ms": 20, "jitter_ms": 1}
_SOUND_DELAY_MS = 30
_BASELINE_S, MOVEMENT_S = 14, (26.0, 27.0)
_BLOCKS = [{"name": "stimulation", "duration_s": 18}, {"name": "sham", "duration_s": 6, "sham": True}]


def run(demo: Demo) -> DemoResult:
    tables, heard = shortened(demo.tables()), sound_available()
    output = tables["outputs"]["sound"]
    note = (
        "The noise goes through PsychoPy to this computer's sound card, whose own delay is not measured here."
        if heard
        else "There is no sound card or no PsychoPy here, so an emulated box stands in for the loudspeaker."
    )
    demo.say(note)
    subject = {"kind": "subject.sleep.Sleeper", "movements": [MOVEMENT_S]}
    with Bench(subject=subject, amplifier=_AMPLIFIER, box={"delay_ms": _SOUND_DELAY_MS}) as bench:
        tables["source"] = {"kind": "lsl", "name": bench.name}
        if not heard:
            output = tables["outputs"]["sound"] = {"kind": "serial", "port": bench.port, "limits": output["limits"]}
        output["loop_delay_ms"] = _AMPLIFIER["delay_ms"] + (0 if heard else _SOUND_DELAY_MS)
        folder = run_live(demo.rig(tables), demo.out, arm=True, watchers=demo.watchers())
    logged_s = [event.onset for event in folder.events() if event.status == "sent"]
    onsets_s = np.array(logged_s if heard else [pulse["subject_s"] for pulse in bench.pulses])
    return scored(folder, onsets_s, heard, note)


def shortened(tables: dict[str, Any]) -> dict[str, Any]:
    tables["baseline"], tables["protocol"] = {"duration_s": _BASELINE_S}, {"blocks": _BLOCKS}
    rule, output = tables["rules"]["up_state"], tables["outputs"]["sound"]
    del rule["pulses_per_minute"]  # too short a run to hold a rate in
    rule["min_amplitude_quantile"], output["limits"]["min_interval_s"] = 0.1, 0.8
    for gate in rule["only_when"]:
        gate |= {key: min(gate[key], 2) for key in ("over_s", "for_s") if key in gate}
    return tables


def scored(folder: RunFolder, onsets_s: Real, heard: bool, note: str) -> DemoResult:
    """`onsets_s` are the sleeper's times at the sounds."""
    shams = sum(event.status == "sham" for event in folder.events())
    moving = int(np.sum((onsets_s > MOVEMENT_S[0] + 0.3) & (onsets_s < MOVEMENT_S[1] + 2)))
    sounds: dict[str, float] = {"emulated": not heard, "played": len(onsets_s), "sham": shams, "after_movement": moving}
    lines = [note, f"{len(onsets_s)} sounds, {moving} of them in the 3 s from the movement; {shams} silent shams."]
    if len(onsets_s):
        bias, spread = circular_stats(np.angle(Sleeper().slow.analytic(onsets_s)).astype(float))
        sounds |= {"bias_deg": bias, "circular_sd_deg": spread}
        lines.append(f"Against the true slow wave's peak: bias {bias:+.1f} degrees, circular SD {spread:.1f} degrees.")
    return DemoResult(folder, {"sounds": sounds}, lines)
