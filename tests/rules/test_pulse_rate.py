import numpy as np
import pytest

from firmware_sim.subject.brain import Rhythm
from firmware_sim.subject.recording import Samples
from hil.core.errors import InputError
from hil.signals.presence import Presence
from tests.support import Operator, eeg_stream, hil, on_virtual_bench, phase_rig, write_recording, write_rig

RATE_HZ, BASELINE_S = 125, 30


def eeg(seconds, later=1.0):
    """Alpha in noise, `later` times as large after the baseline."""
    random, times_s = np.random.default_rng(0), np.arange(seconds * RATE_HZ) / RATE_HZ
    alpha = Rhythm(random, 10.5, 0.7, 30).analytic(times_s).real * np.where(times_s < BASELINE_S, 1, later)
    return (alpha + random.normal(0, 4, len(times_s)))[:, None]


def tables(**rule):
    made = phase_rig(baseline={"duration_s": BASELINE_S}, outputs__tms__limits__min_interval_s=1)
    made["rules"]["peak"] |= rule
    return made


def run(out, later, seconds=120, watchers=(), **rule):
    subject = Samples(eeg(seconds, later), RATE_HZ, ["C3"])
    return on_virtual_bench(tables(**rule), out, subject, seconds, {"block_ms": 40}, watchers=watchers)


@pytest.mark.parametrize(("later", "catch_fraction"), [(1, 0), (0.3, 0), (3, 0), (1, 0.3)])
def test_the_rate_is_held_when_the_rhythm_changes_size(tmp_path, later, catch_fraction):
    bench = run(tmp_path, later, pulses_per_minute=20, catch_fraction=catch_fraction)
    assert 15 <= np.sum(bench.landed_s > 60) <= 25
    assert "has fallen" not in bench.log()


def test_noise_is_not_fired_on_and_the_operator_is_told(tmp_path):
    bench = run(tmp_path, 0, pulses_per_minute=20)
    assert np.sum(bench.landed_s > 50) <= 4
    assert 'warning\tThe pulse rate on "mu" has fallen' in (tmp_path / "log.tsv").read_text("utf-8")


@pytest.mark.parametrize("gate", [{"min_amplitude_quantile": 0.75}, {"max_phase_error_deg": 15}])
def test_a_collapse_is_told_whatever_the_gate(tmp_path, gate):
    assert "has fallen" in run(tmp_path / "faded", 0.1, 80, **gate).log()
    assert "has fallen" not in run(tmp_path / "steady", 1, 80, **gate).log()


def test_time_behind_a_gate_is_no_collapse_and_a_pause_is_not_made_up_for(tmp_path):
    shut = {"signal": "mu", "above_uv": 1000}
    assert "has fallen" not in run(tmp_path / "shut", 1, 80, pulses_per_minute=20, only_when=shut).log()
    bench = run(tmp_path / "paused", 1, watchers=[Operator({32: "pause", 90: "resume"})], pulses_per_minute=20)
    assert 6 <= np.sum(bench.landed_s > 90) <= 14


def test_a_rate_that_the_intervals_leave_no_room_for_is_refused(tmp_path):
    with pytest.raises(InputError, match=r"room for 59\.9 pulses a minute"):
        run(tmp_path, 1, pulses_per_minute=70)
    assert "room for 30.0 pulses a minute" in run(tmp_path, 1, 31, pulses_per_minute=40, catch_fraction=0.5).log()


@pytest.mark.live
def test_check_forecasts_the_aim_at_several_rates(tmp_path):
    path = write_recording(tmp_path / "rest.vhdr", eeg(40), eeg_stream(["C3"], RATE_HZ))
    made = tables(pulses_per_minute=20) | {"source": {"kind": "file", "path": path}, "baseline": {"file": path}}
    rows = hil("check", write_rig(tmp_path / "rig.toml", made), "--json").json()["forecast"]["peak"]
    assert [row["pulses_per_minute"] for row in rows] == [5, 10, 15, 20, 30, 45]
    assert 1 < rows[0]["circular_sd_deg"] < rows[-1]["circular_sd_deg"] < 40
    made["baseline"] = {"duration_s": 60}
    result = hil("check", write_rig(tmp_path / "rig.toml", made), "--baseline-s", 5)
    assert 'Forecast for "peak"' in result.out
    assert "20 s costs at most 0.6 degrees" in result.out


@pytest.mark.parametrize("refit", [{}, {"refit_s": 60}])
def test_noise_as_large_as_the_rhythm_is_not_fired_on_and_the_rhythm_is_taken_up_again(tmp_path, refit):
    data = eeg(220)
    data[40 * RATE_HZ : 150 * RATE_HZ, 0] = np.random.default_rng(1).normal(0, 60, 110 * RATE_HZ)
    made = tables(pulses_per_minute=20)
    made["signals"]["mu"] |= {"watch_quality": False, "artifact": {"max_step_uv": 600}} | refit
    bench = on_virtual_bench(made, tmp_path, Samples(data, RATE_HZ, ["C3"]), 220, {"block_ms": 40})
    assert np.sum((bench.landed_s > 75) & (bench.landed_s < 150)) <= 5
    assert refit or "has fallen" in bench.log()
    assert np.sum(bench.landed_s > 175) >= 10


@pytest.mark.parametrize(("usual", "gone"), [(1.4, True), (0.3, False), (np.nan, False)])
def test_only_a_rhythm_that_a_stored_baseline_clearly_showed_can_be_gone(usual, gone):
    presence = Presence(RATE_HZ, (8, 12), usual)
    for chunk in np.random.default_rng(0).normal(size=(60, RATE_HZ)):
        presence.process(chunk, True)
    assert (presence.rhythm, presence.gone) == (False, gone)
