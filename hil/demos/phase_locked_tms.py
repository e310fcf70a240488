"""Calibration and then phase-locked TMS on a simulated brain, over real LSL and a real serial port."""

import numpy as np

from firmware_sim.bench import Bench
from firmware_sim.brain import Brain
from hil.demos.calibrated import AMPLIFIER, BOX, HIDDEN_MS, LOOPBACK, calibrated
from hil.demos.stage import Demo, DemoResult
from hil.loop.live import run_live
from hil.spectra import circular_stats

_PULSES, _BASELINE_S, _DURATION_S = 8, 8, 20


def run(demo: Demo) -> DemoResult:
    tables = demo.tables()
    tables["baseline"] = {"duration_s": _BASELINE_S}
    rule = next(iter(tables["rules"].values()))
    rule |= {"min_amplitude_quantile": 0.5, "interval_jitter_s": 0.1}
    with Bench(layers=[LOOPBACK], amplifier=AMPLIFIER, box=BOX) as bench:
        tables["source"] = {"kind": "lsl", "name": bench.name}
        limits = {"min_interval_s": 0.3, "max_pulses": 100}
        tables["outputs"]["tms"] |= {"port": bench.port, "boot_s": 0, "limits": limits}
        with calibrated(demo, tables, "tms", _PULSES) as calibration:
            folder = run_live(demo.rig(tables), demo.out, arm=True, duration_s=_DURATION_S, watchers=demo.watchers())
    onsets_s = np.array([pulse["subject_s"] for pulse in bench.pulses[calibration["pulses"] :]])
    box: dict[str, float] = {"pulses": len(onsets_s)}
    lines = [f"Calibration measured a loop delay of {calibration['loop_delay_ms']:.2f} ms; the bench hid {HIDDEN_MS}."]
    if len(onsets_s):
        bias, spread = circular_stats(np.angle(Brain().mu.analytic(onsets_s)) - np.radians(rule["target_deg"]))
        box |= {"bias_deg": bias, "circular_sd_deg": spread}
        lines.append(
            f"The emulated box then saw {len(onsets_s)} pulses. Against the simulated brain's true phase, aiming at "
            f"{rule['target_deg']:g} degrees: bias {bias:+.1f} degrees, circular SD {spread:.1f} degrees."
        )
    else:
        lines.append("The emulated box then saw no pulse.")
    return DemoResult(folder, {"calibration": calibration, "box": box}, lines)
