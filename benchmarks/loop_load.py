"""The share of one core that a live run takes for 64 channels at 5 kHz, by default. Exits 1 if it is over 25%."""

import os
import sys
import tempfile
import time
from pathlib import Path

import numpy as np

from firmware_sim.bench import Bench
from firmware_sim.loopback import keep_lsl_local
from hil.rig.load import rig_from_tables
from hil.runtime.live import run_live
from hil.runtime.watcher import Watcher

BASELINE_S, FROM_S, TO_S = 12, 18, 30


class Meter(Watcher):
    def __init__(self):
        super().__init__()
        self.readings = []

    def update(self, status):
        if FROM_S < status.seconds < TO_S:
            self.readings.append((time.process_time(), time.perf_counter()))


def reading_alone(name):
    """What bare pylsl takes to receive the stream."""
    import pylsl

    inlet = pylsl.StreamInlet(pylsl.resolve_byprop("name", name, timeout=10)[0], recover=False)
    buffer, cpu, wall = np.empty((1024, 64), np.float32), time.process_time(), time.perf_counter()
    while time.perf_counter() < wall + TO_S - FROM_S:
        inlet.pull_chunk(1.0, len(buffer), buffer, min_samples=1)
    return (time.process_time() - cpu) / (time.perf_counter() - wall)


def share(block_ms):
    meter, limits = Meter(), {"min_interval_s": 0.5, "max_pulses": 1000}
    with tempfile.TemporaryDirectory() as folder:
        with Bench(subject={"rate_hz": 5000, "channels": 64}, amplifier={"block_ms": block_ms}) as bench:
            tables = {
                "source": {"kind": "lsl", "name": bench.name},
                "baseline": {"duration_s": BASELINE_S},
                "signals": {"alpha": {"channels": "P4", "band_hz": [8, 12]}},
                "rules": {"burst": {"kind": "threshold", "signal": "alpha", "above_quantile": 0.9, "output": "box"}},
                "outputs": {"box": {"kind": "serial", "port": bench.port, "boot_s": 0, "limits": limits}},
            }
            run_live(rig_from_tables(tables), Path(folder) / "run", arm=True, duration_s=TO_S, watchers=[meter])
            bare = reading_alone(bench.name)
        assert bench.pulses
    (cpu_first, wall_first), *_, (cpu_last, wall_last) = meter.readings
    return (cpu_last - cpu_first) / (wall_last - wall_first), bare


if __name__ == "__main__":
    with keep_lsl_local(f"hil-benchmark-{os.getpid()}"):
        shares = {block_ms: share(block_ms) for block_ms in (1, 10)}
    for block_ms, (whole, bare) in shares.items():
        print(f"blocks of {block_ms} ms: {whole:.1%} of one core; bare pylsl takes {bare:.1%} to read them")
    sys.exit(int(max(whole for whole, _ in shares.values()) > 0.25))
