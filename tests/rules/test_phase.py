from collections import Counter

import numpy as np
import pytest
from scipy.signal import lfilter

from firmware_sim.subject.recording import Samples
from hil.core.errors import InputError
from hil.rig.load import rig_from_tables
from hil.signals.spectra import ideal_analytic
from tests.support import on_virtual_bench, phase_error, phase_rig, quiet_brain


def aimed(tmp_path, seconds=30, seed=0, **rule):
    brain = quiet_brain()
    tables = phase_rig(seed=seed, **{f"rules__peak__{key}": value for key, value in rule.items()})
    return brain, on_virtual_bench(tables, tmp_path, brain, seconds)


@pytest.mark.parametrize("target_deg", [0, 180, -90, 45])
def test_pulses_land_on_the_target(tmp_path, target_deg):
    brain, bench = aimed(tmp_path, target_deg=target_deg, min_amplitude_quantile=0.3)
    bias, spread = phase_error(brain.mu, bench.landed_s, target_deg)
    assert abs(bias) < 8
    assert spread < 22
    assert bench.landed_s[0] > 10


def test_several_targets_are_balanced_and_follow_the_seed(tmp_path):
    def targets(name, seed):
        events = aimed(tmp_path / name, 20, seed, target_deg=[0, 180, 90])[1].events
        return [event.target_deg for event in events if event.status == "sent"]

    first = targets("first", 1)
    assert np.ptp(list(Counter(first).values())) <= 1
    assert set(first) == {0, 90, 180}
    assert first == targets("again", 1)
    assert first != targets("other", 2)


def test_the_random_control_has_no_preferred_phase(tmp_path):
    brain, bench = aimed(tmp_path, 50, target_deg="random")
    assert phase_error(brain.mu, bench.landed_s)[1] > 100


def test_the_gate_keeps_to_a_strong_rhythm(tmp_path):
    brain, gated = aimed(tmp_path / "gated", min_amplitude_quantile=0.75)
    _, free = aimed(tmp_path / "free")
    assert len(gated.landed_s) < len(free.landed_s)
    assert np.abs(brain.mu.analytic(gated.landed_s)).mean() > 1.2 * np.abs(brain.mu.analytic(free.landed_s)).mean()


def test_intervals_are_jittered_above_their_minimum(tmp_path):
    intervals = np.diff(aimed(tmp_path, interval_s=0.5, interval_jitter_s=0.5)[1].delivered_at)
    assert intervals.min() >= 0.5
    assert np.ptp(intervals) > 0.35


def test_an_interval_under_the_limit_is_refused(tmp_path):
    with pytest.raises(InputError, match=r"rules\.peak\.interval_s.*limit"):
        aimed(tmp_path, interval_s=0.1)


def test_outputs_with_different_delays_land_together(tmp_path):
    second = phase_rig(outputs__tms__port="loop://?", outputs__tms__loop_delay_ms=40)["outputs"]["tms"]
    tables = phase_rig(outputs__slow=second, rules__peak__output=["tms", "slow"])
    bench = on_virtual_bench(tables, tmp_path, quiet_brain(), 14)
    count = len(bench.delivered_at) // 2 * 2
    assert count > 10
    assert np.diff(bench.delivered_at[:count])[::2] == pytest.approx(0.03, abs=1e-6)
    assert np.diff(bench.onsets()[:count])[::2] == pytest.approx(0, abs=1e-5)


def test_sham_makes_the_same_decisions_and_delivers_nothing(tmp_path):
    real, sham = aimed(tmp_path / "real", 16)[1], aimed(tmp_path / "sham", 16, sham=True)[1]
    assert len(sham.delivered_at) == 0
    assert sham.onsets("sham") == pytest.approx(real.onsets())


def test_catch_trials_are_aimed_alike_send_nothing_and_are_left_undisturbed(tmp_path):
    brain = quiet_brain(rate_hz=250)
    tables = phase_rig(rules__peak__catch_fraction=0.3, rules__peak__target_deg=[0, 180])
    tables["rules"]["pace"] = {"kind": "paced", "interval_s": 0.7, "output": "marker"}
    tables["outputs"]["marker"] = {"kind": "lsl", "name": "marker"}
    bench = on_virtual_bench(tables, tmp_path, brain, 70, {"block_ms": 20})
    catches = [event for event in bench.events if event.status == "sham"]
    pulses = [event for event in bench.events if (event.status, event.output) == ("sent", "tms")]
    assert {event.detail for event in catches} == {"catch"}
    assert 0.2 < len(catches) / (len(catches) + len(pulses)) < 0.4
    assert len(bench.landed_s) == len(bench.onsets())
    onsets_s, targets = np.array([(event.onset, event.target_deg) for event in catches]).T
    assert abs(phase_error(brain.mu, onsets_s, targets)[0]) < 15
    later = bench.onsets()[:, None] - onsets_s
    assert later[later > 0].min() >= 0.999
    assert "catch_trial" in bench.reasons()
    assert abs(sum(1 if event.target_deg else -1 for event in pulses)) <= 1


@pytest.mark.parametrize("bound", [{"max_amplitude_uv": 15}, {"max_amplitude_quantile": 0.4}])
def test_an_upper_bound_keeps_pulses_off_the_largest_amplitudes(tmp_path, bound):
    brain = quiet_brain(rate_hz=250)
    tables = phase_rig()
    tables["rules"]["peak"] |= bound
    bench = on_virtual_bench(tables, tmp_path, brain, 30, {"block_ms": 20})
    envelope = np.abs(brain.mu.analytic(np.arange(0, 30, 0.01)))
    assert np.abs(brain.mu.analytic(bench.landed_s)).mean() < 0.8 * envelope.mean()


def test_bounds_that_leave_no_room_are_refused():
    with pytest.raises(InputError, match="no amplitude lies between"):
        rig_from_tables(phase_rig(rules__peak__min_amplitude_quantile=0.5, rules__peak__max_amplitude_quantile=0.5))


def test_a_slow_wave_whose_estimate_jumps_the_target_is_still_caught(tmp_path):
    trace = lfilter([1], [1, -0.97], np.random.default_rng(0).normal(0, 7, 25_000))
    ideal = ideal_analytic(trace, 100, (0.5, 2))

    def errors(name, **rule):
        tables = phase_rig(baseline__duration_s=60, outputs__tms__limits={"min_interval_s": 1, "max_pulses": 999})
        tables["signals"]["mu"] = {"channels": "C3", "band_hz": [0.5, 2]}
        tables["rules"]["peak"] |= {"min_amplitude_quantile": 0.7} | rule
        bench = on_virtual_bench(tables, tmp_path / name, Samples(trace[:, None], 100, ["C3"]), 240, {"block_ms": 20})
        return np.angle(np.interp(100 * bench.landed_s, np.arange(len(trace)), ideal))

    caught, strict = errors("default"), errors("strict", max_late_deg=0)
    assert len(caught) > 1.15 * len(strict)
    assert np.cos(caught).mean() > np.cos(strict).mean() - 0.03


def test_a_faster_rhythm_is_never_fired_on_late(tmp_path):
    strict, lax = (aimed(tmp_path / str(each), 20, max_late_deg=each)[1].landed_s for each in (0, 45))
    assert strict.tolist() == lax.tolist()
