"""Phase-locked TMS on a simulated brain, over real LSL and a real serial port."""

import numpy as np

from firmware_sim.bench import Bench
from firmware_sim.brain import Brain
from hil.demos.stage import Demo, DemoResult
from hil.loop.live import run_live
from hil.spectra import circular_stats

_AMPLIFIER = {"block_ms": 10, "delay_ms": 20, "jitter_ms": 1, "ppm": 50}
_BOX_DELAY_MS = 1


def run(demo: Demo) -> DemoResult:
    tables = demo.tables()
    tables["baseline"] = {"duration_s": 10}
    tables["outputs"]["tms"]["limits"] = {"min_interval_s": 0.4, "max_pulses": 100}
    rule = next(iter(tables["rules"].values()))
    rule |= {"min_amplitude_quantile": 0.5, "interval_jitter_s": 0.1}
    with Bench(amplifier=_AMPLIFIER, box={"delay_ms": _BOX_DELAY_MS}) as bench:
        tables["source"] = {"kind": "lsl", "name": bench.name}
        tables["outputs"]["tms"] |= {
            "port": bench.port,
            "loop_delay_ms": _AMPLIFIER["delay_ms"] + _BOX_DELAY_MS,
        }
        folder = run_live(demo.rig(tables), demo.out, arm=True, duration_s=26, watchers=demo.watchers())
    onsets_s = np.array([pulse["subject_s"] for pulse in bench.pulses])
    if not len(onsets_s):
        return DemoResult(folder, {"box": {"pulses": 0}}, ["The emulated box saw no pulse."])
    bias, spread = circular_stats(np.angle(Brain().mu.analytic(onsets_s)) - np.radians(rule["target_deg"]))
    return DemoResult(
        folder,
        {"box": {"pulses": len(onsets_s), "bias_deg": bias, "circular_sd_deg": spread}},
        [
            f"The emulated box saw {len(onsets_s)} pulses. Against the simulated brain's true phase, aiming at "
            f"{rule['target_deg']:g} degrees: bias {bias:+.1f} degrees, circular SD {spread:.1f} degrees."
        ],
    )
