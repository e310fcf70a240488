"""A rate that is asked for against a quantile gate: at rest, when the eyes open, and when only noise is left."""

import sys
import tempfile
from pathlib import Path

import numpy as np

from benchmarks.recordings import eegmat, files
from hil.core.stream import Channel, StreamInfo
from hil.files.recordings import open_recording
from hil.files.recordings.recording import Recording
from hil.rig.load import rig_from_tables
from hil.runtime.virtual import simulate
from hil.signals.spectra import circular_stats, ideal_analytic

GATES = {"quantile 0.75": {"min_amplitude_quantile": 0.75}, "20 a minute": {"pulses_per_minute": 20}}
BASELINE_S = 60


def p4(recording, seconds=None):
    samples = recording.samples if seconds is None else round(seconds * recording.stream.rate_hz)
    return recording.read(0, samples)[:, recording.stream.find("P4")]


def without_rhythm(trace, rate_hz):
    """Noise with the trace's spectrum, its 6-15 Hz replaced by a power law from edge to edge."""
    frequencies, sizes = np.fft.rfftfreq(len(trace), 1 / rate_hz), np.abs(np.fft.rfft(trace - trace.mean()))
    edges = [np.sqrt(np.mean(sizes[np.abs(frequencies - hz) < 1] ** 2)) for hz in (5, 16)]
    inside = (frequencies > 6) & (frequencies < 15)
    sizes[inside] = np.exp(np.interp(np.log(frequencies[inside]), np.log([5, 16]), np.log(edges)))
    return np.fft.irfft(sizes * np.exp(2j * np.pi * np.random.default_rng(0).random(len(sizes))), len(trace))


def cases():
    rest = [p4(each) for each in eegmat()]
    yield "at rest", 500, rest
    pairs = [(path, path.with_name(path.name.replace("R02", "R01"))) for path in files("eegmmidb/*R02.edf")]
    yield "eyes open", 160, [np.concatenate([p4(open_recording(path), 60) for path in pair]) for pair in pairs]
    yield "noise alone", 500, [np.r_[each[:30_000], without_rhythm(each[30_000:], 500)] for each in rest]


def run(trace, rate_hz, gate):
    limits = {"min_interval_s": 2, "max_pulses": 600}
    tables = {
        "baseline": {"duration_s": BASELINE_S},
        "signals": {"alpha": {"channels": "P4", "band_hz": [8, 12], "individual_band": True}},
        "rules": {"aim": {"kind": "phase", "signal": "alpha", "target_deg": [0, 90, 180, -90], "output": "tms"} | gate},
        "outputs": {"tms": {"kind": "serial", "port": "loop://", "loop_delay_ms": 10, "limits": limits}},
    }
    recording = Recording(StreamInfo("P4", rate_hz, (Channel("P4"),)), len(trace), lambda a, b: trace[a:b, None])
    with tempfile.TemporaryDirectory() as folder:
        made = simulate(rig_from_tables(tables), recording, Path(folder) / "run", block_ms=20)
        sent = [event for event in made.events() if event.status == "sent"]
        told = any("has fallen" in row["text"] for row in made.table("log"))
    ideal = ideal_analytic(trace, rate_hz, made.signals["alpha"]["band_hz"])
    met = np.interp([event.onset * rate_hz for event in sent], np.arange(len(ideal)), ideal)
    errors = np.angle(met) - np.radians([event.target_deg for event in sent])
    return errors, 60 * len(sent) / (len(trace) / rate_hz - BASELINE_S), told


def main():
    missed = False
    print("                              SD  told of a fall  each person's pulses a minute")
    for name, rate_hz, traces in cases():
        for label, gate in GATES.items():
            errors, rates, told = zip(*(run(trace, rate_hz, gate) for trace in traces), strict=True)
            spread, listed = circular_stats(np.concatenate(errors))[1], " ".join(f"{each:.0f}" for each in rates)
            print(f"{name:<12} {label:<14} {spread:>5.1f} {sum(told):>10} of {len(told):<2} {listed}", flush=True)
            missed |= any(rate < 4 and not said for rate, said in zip(rates, told, strict=True))
        missed |= name == "at rest" and not all(16 <= rate <= 25 for rate in rates)
    sys.exit(int(missed))


if __name__ == "__main__":
    main()
