"""The shipped slow-wave rig on 84 minutes of scored sleep, from lights-out, with a loop delay of 50 ms.

Exits 1 if an aim is missed.
"""

import sys
import tempfile
from concurrent.futures import ProcessPoolExecutor
from functools import partial
from pathlib import Path

import numpy as np
from scipy.ndimage import maximum_filter1d, uniform_filter1d
from scipy.signal import resample_poly

from benchmarks.recordings import files
from hil.core.stream import Channel, StreamInfo
from hil.files.recordings import open_recording
from hil.files.recordings.recording import Recording
from hil.rig.load import rig_from_tables
from hil.rig.shipped import shipped_rig
from hil.rig.toml_file import read_toml
from hil.runtime.virtual import simulate
from hil.signals.spectra import circular_stats, ideal_analytic

BAND_HZ, RATE_HZ = (0.5, 2), 100
N3, N2, N1, REM, WAKE = range(1, 6)
TARGETS_DEG = (0, 90, 180, -90)


def sounds(trace, target_deg, **signal):
    """The sample at which each sound landed, and its error in radians."""
    tables = read_toml(shipped_rig("slow_wave_audio"))
    del tables["protocol"], tables["source"]
    tables["signals"]["slow"] = {key: value for key, value in (tables["signals"]["slow"] | signal).items() if value}
    tables["rules"]["up_state"]["target_deg"] = target_deg
    tables["outputs"]["sound"]["loop_delay_ms"] = 50
    recording = Recording(StreamInfo("sleep", RATE_HZ, (Channel("Fz"),)), len(trace), lambda a, b: trace[a:b, None])
    with tempfile.TemporaryDirectory() as folder:
        events = simulate(rig_from_tables(tables), recording, Path(folder) / "run", block_ms=20).events()
    at = RATE_HZ * np.array([each.onset for each in events if each.status == "sent"])
    met = np.interp(at, np.arange(len(trace)), ideal_analytic(trace, RATE_HZ, BAND_HZ))
    return np.round(at).astype(int), np.angle(met) - np.radians(target_deg)


def aroused(trace):
    """The scoring marks no arousals, so: from 16-45 Hz reaching 2.5 times its median over a second, until 5 s after."""
    fast = uniform_filter1d(np.abs(ideal_analytic(trace, RATE_HZ, (16, 45))), RATE_HZ)
    return maximum_filter1d(fast > 2.5 * np.median(fast), 5 * RATE_HZ, origin=5 * RATE_HZ // 2 - 1)


def waking():
    """Fz of people who are awake, blinks and all, at half its size: as from a quieter forehead."""
    recordings = map(open_recording, files("eegmmidb/*.edf"))
    traces = [each.read(0, each.samples - 160)[:, each.stream.find("Fz")] for each in recordings]
    return np.concatenate([resample_poly(each - each.mean(), RATE_HZ, 160) / 2 for each in traces])


def main():
    trace = np.loadtxt(files("sleep/scored_84min_100Hz.csv")[0])
    starts_s, codes = np.loadtxt(files("sleep/scored_84min_stages.csv")[0], delimiter=",", skiprows=1).T
    stages = codes[np.searchsorted(starts_s, np.arange(len(trace)) / RATE_HZ, "right") - 1]
    unwanted, awake = (stages >= REM) | aroused(trace), waking()
    print(f"{len(sounds(awake, 0)[0])} sounds in {len(awake) / RATE_HZ / 60 - 2:.0f} minutes of four people awake")
    # A wandering offset fills in what the amplifier's high-pass took out, which the long memory gains from.
    drifting = trace + np.cumsum(np.random.default_rng(0).standard_normal(len(trace)))
    rows = {"4 s, fitted once": (trace, {"window_ms": 4000, "refit_s": None}), "with DC drift": (drifting, {})}
    print("                 sounds  in N3: bias    SD  a minute   in N1  wake, REM or arousal   (aims: 20, 15, 2%)")
    for name, (data, signal) in (rows | {"shipped": (trace, {})}).items():
        with ProcessPoolExecutor(2) as pool:
            runs = list(pool.map(partial(sounds, data, **signal), TARGETS_DEG))
        at, errors = map(np.concatenate, zip(*runs, strict=True))
        deep, wrong = stages[at] == N3, unwanted[at].mean()
        bias, spread = circular_stats(errors[deep])
        rate = deep.sum() / np.sum(stages == N3) * RATE_HZ * 60 / len(runs)
        print(f"{name:<16} {len(at):>6} {bias:>+12.1f} {spread:>5.1f} {rate:>9.1f}", end="")
        print(f" {np.mean(stages[at] == N1):>7.1%} {wrong:>21.1%}", flush=True)
    sys.exit(int(not (spread <= 20 and rate >= 15 and wrong <= 0.02)))


if __name__ == "__main__":
    main()
