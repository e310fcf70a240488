import numpy as np
from scipy.signal import butter, lfilter, sosfilt

from firmware_sim.subject.recording import Samples
from firmware_sim.subject.sleep import Sleeper
from hil.demos.slow_wave_audio import MOVEMENT_S, scored, shortened
from hil.rig.shipped import shipped_rig
from hil.rig.toml_file import read_toml
from hil.runtime.replay import replay
from hil.signals.spectra import ideal_analytic
from tests.support import on_virtual_bench, phase_error, phase_rig

AMPLIFIER = {"block_ms": 40, "delay_ms": 20}


def test_sounds_land_on_up_states_of_still_deep_sleep_outside_sham_blocks(tmp_path):
    tables = read_toml(shipped_rig("slow_wave_audio"))
    tables["baseline"], tables["outputs"]["sound"]["loop_delay_ms"] = {"duration_s": 30}, 50
    tables["protocol"]["blocks"][0]["duration_s"] = 130
    tables["rules"]["up_state"] |= {"min_amplitude_quantile": 0.2, "pulses_per_minute": 40}
    sleeper = Sleeper(100, channels=5, deep=[(0, 95), (125, 999)], movements=[(55, 57)])
    run = on_virtual_bench(tables, tmp_path / "run", sleeper, 180, AMPLIFIER, output_delay_ms=30)
    bias, spread = phase_error(sleeper.slow, run.landed_s)
    assert abs(bias) < 8
    assert spread < 24

    def between(start_s, stop_s, status="sent"):
        return np.sum((run.onsets(status) > start_s) & (run.onsets(status) < stop_s))

    assert between(55.4, 66.5) == 0 < between(55.4, 66.5, "withheld")
    assert between(107, 125) == 0
    assert min(between(30, 55), between(68, 95), between(130, 160)) >= 5
    assert between(161, 180) == 0 < between(161, 180, "sham")


def test_the_demo_shows_sounds_shams_and_the_movement_gate(tmp_path):
    tables = shortened(read_toml(shipped_rig("slow_wave_audio")))
    tables["outputs"]["sound"]["loop_delay_ms"] = 20
    run = on_virtual_bench(tables, tmp_path / "run", Sleeper(movements=[MOVEMENT_S]), 45, AMPLIFIER)
    sounds = scored(run.run, run.landed_s, False, "").figures["sounds"]
    assert min(sounds["played"], sounds["sham"]) > sounds["after_movement"] == 0
    assert abs(sounds["bias_deg"]) < 15
    assert "no usable rhythm" not in run.log()


def test_the_delta_gate_alone_holds_back_a_rule_while_awake(tmp_path):
    tables = read_toml(shipped_rig("slow_wave_audio"))
    tables["baseline"], tables["outputs"]["sound"]["loop_delay_ms"] = {"duration_s": 20}, 50
    del tables["rules"]["up_state"]["min_amplitude_quantile"], tables["rules"]["up_state"]["only_when"][2:]
    run = on_virtual_bench(tables, tmp_path / "run", Sleeper(100, channels=5, deep=[(50, 999)]), 70, AMPLIFIER)
    assert 50 < run.onsets().min() < 60
    assert {event.detail for event in run.events if event.reason == "gate"} == {"delta"}


def test_a_threshold_rule_finds_spindles(tmp_path):
    rule = {"kind": "threshold", "signal": "sigma", "above_median_factor": 3, "min_duration_ms": 100, "output": "tms"}
    signals = {"sigma": {"channels": "Cz", "band_hz": [11, 16], "delay_ms": 50}}
    sleeper = Sleeper(200)
    tables = phase_rig(baseline__duration_s=30, signals=signals, rules={"spindle": rule})
    run = on_virtual_bench(tables, tmp_path / "run", sleeper, 72, AMPLIFIER)
    assert len(run.landed_s) == 6
    assert sleeper.spindling(run.landed_s).min() > 0.5


def test_a_run_that_starts_awake_is_fitted_to_the_deep_sleep_that_follows_and_replays(tmp_path):
    def night(out, **slow):
        tables = read_toml(shipped_rig("slow_wave_audio"))
        del tables["protocol"]
        tables["baseline"], tables["outputs"]["sound"]["loop_delay_ms"] = {"duration_s": 30}, 20
        tables["signals"]["slow"] = {"channels": "Fz", "band_hz": [0.5, 2]} | slow
        sleeper = Sleeper(100, channels=5, deep=[(50, 999)])
        run = on_virtual_bench(tables, out, sleeper, 260, AMPLIFIER | {"block_ms": 100})
        return run, phase_error(sleeper.slow, run.landed_s[run.landed_s > 140])

    (run, (bias, spread)), (_, (bias_once, spread_once)) = night(tmp_path / "a", refit_s=600), night(tmp_path / "b")
    assert np.hypot(bias, spread) < 0.8 * np.hypot(bias_once, spread_once)
    assert "baseline" not in run.reasons()
    assert 24 <= np.sum(run.landed_s > 140) <= 40
    assert replay(run.run).difference == ""


def test_someone_who_lies_awake_and_blinks_hears_nothing(tmp_path):
    random, times_s = np.random.default_rng(0), np.arange(9000) / 100
    blinks = sum(90 * np.exp(-0.5 * ((times_s - at) / 0.12) ** 2) for at in np.cumsum(random.uniform(1, 3, 60)))
    subject = Samples((blinks + random.normal(0, 5, len(times_s)))[:, None], 100, ["Fz"])
    tables = read_toml(shipped_rig("slow_wave_audio"))
    tables["baseline"], tables["outputs"]["sound"]["loop_delay_ms"] = {"duration_s": 30}, 50
    run = on_virtual_bench(tables, tmp_path / "run", subject, 85, AMPLIFIER)
    assert len(run.landed_s) == 0
    assert sum(event.detail == "delta to muscle" for event in run.events) > 10


def test_a_refit_keeps_the_long_memory_and_bears_a_dc_amplifiers_steps(tmp_path):
    def errors(name, offset_uv):
        brown = lfilter([1], [1, -0.97], np.random.default_rng(0).normal(0, 10, 42_000))
        trace = sosfilt(butter(4, 0.2, "high", fs=100, output="sos"), brown)
        moved = trace + offset_uv * (np.arange(len(trace)) > 10_000)
        tables = read_toml(shipped_rig("slow_wave_audio"))
        del tables["protocol"], tables["rules"]["up_state"]["only_when"], tables["signals"]["muscle"]
        tables["baseline"], tables["outputs"]["sound"]["loop_delay_ms"] = {"duration_s": 30}, 50
        run = on_virtual_bench(tables, tmp_path / name, Samples(moved[:, None], 100, ["Fz"]), 400, {"block_ms": 50})
        with np.load(sorted((tmp_path / name / "fits").iterdir())[-1]) as fit:
            assert all(fit[key].any() for key in fit if key.endswith("memory/taps"))
        at = 100 * run.landed_s[run.landed_s > 200]
        assert 40 <= len(at) <= 65
        return np.cos(np.angle(np.interp(at, np.arange(len(trace)), ideal_analytic(trace, 100, (0.5, 2))))).mean()

    assert errors("stepped", 20_000) > errors("level", 0) - 0.05 > 0.7


def test_a_slight_arousal_brings_ten_seconds_of_silence(tmp_path):
    random, times_s = np.random.default_rng(0), np.arange(14_000) / 100
    fast = random.normal(0, 1, len(times_s)) * np.interp(times_s, [30, 31, 110, 110.1, 112, 112.1], [6, 2, 2, 7, 7, 2])
    subject = Samples((fast + 60 * np.sin(2 * np.pi * 0.9 * times_s))[:, None], 100, ["Fz"])
    tables = read_toml(shipped_rig("slow_wave_audio"))
    tables["baseline"], tables["outputs"]["sound"]["loop_delay_ms"] = {"duration_s": 30}, 50
    del tables["rules"]["up_state"]["min_amplitude_quantile"], tables["rules"]["up_state"]["pulses_per_minute"]
    landed_s = on_virtual_bench(tables, tmp_path / "run", subject, 135, AMPLIFIER).landed_s
    assert np.histogram(landed_s, [100, 111, 121.5, 135])[0].clip(max=5).tolist() == [5, 0, 5]
