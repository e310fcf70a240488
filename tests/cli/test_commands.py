import json
import subprocess
import sys

import mne
import numpy as np
import pytest

from hil.rig.shipped import shipped_rigs
from hil.sources.simulated import describe
from tests.support import hil, phase_error, phase_rig, quiet_brain, write_recording, write_rig


@pytest.fixture(scope="module")
def recording(tmp_path_factory):
    brain = quiet_brain()
    return write_recording(tmp_path_factory.mktemp("data") / "rest.vhdr", brain.take(12_000)[0], describe(brain))


def test_simulate_reports_the_phase_that_it_hit(tmp_path, recording):
    rig = write_rig(tmp_path / "rig.toml", phase_rig(rules__peak__min_amplitude_quantile=0.3))
    summary = hil("simulate", rig, "--input", recording, "--out", tmp_path / "run", "--json").json()
    onsets = np.loadtxt(tmp_path / "run" / "events.tsv", usecols=0, skiprows=1)
    bias, spread = phase_error(quiet_brain().mu, onsets)
    assert summary["sent"] + summary["withheld"] == len(onsets)
    assert summary["phase"]["peak"]["bias_deg"] == pytest.approx(bias, abs=3)
    assert summary["phase"]["peak"]["circular_sd_deg"] == pytest.approx(spread, abs=4)
    assert json.loads((tmp_path / "run" / "run.json").read_text())["ended"] == "completed"


def test_a_baseline_file_lets_pulses_start_early_and_replay_needs_it_no_more(tmp_path, recording):
    brain = quiet_brain()
    rest = write_recording(tmp_path / "before.vhdr", brain.take(6000)[0], describe(brain))
    rig = write_rig(tmp_path / "rig.toml", phase_rig(baseline={"file": rest.name}))
    assert hil("simulate", rig, "--input", recording, "--out", tmp_path / "run").code == 0
    rest.unlink()
    sent = [row for row in (tmp_path / "run" / "events.tsv").read_text().splitlines() if "\tsent\t" in row]
    assert float(sent[0].split("\t")[0]) < 3
    assert hil("replay", tmp_path / "run").code == 0


@pytest.mark.parametrize(
    ("changes", "words"),
    [
        ({"signals__mu__channels": "C33"}, 'Did you mean "C3"'),
        ({"signals__mu__band_hz": [200, 260]}, "Nyquist"),
        ({"baseline__duration_s": 100}, "Shorten the baseline"),
        ({"baseline": {"file": "absent.vhdr"}}, "no such file"),
        ({"outputs__tms__loop_delay_ms": None}, "hil calibrate"),
    ],
)
def test_a_rig_that_does_not_fit_the_data_starts_nothing(tmp_path, recording, changes, words):
    rig = write_rig(tmp_path / "rig.toml", phase_rig(**changes))
    result = hil("simulate", rig, "--input", recording, "--out", tmp_path / "run")
    assert (result.code, result.out) == (2, "")
    assert words in result.err
    assert not (tmp_path / "run").exists()


@pytest.mark.parametrize("command", ["simulate", "process"])
def test_an_existing_out_is_left_alone(tmp_path, recording, command):
    (tmp_path / "old.npz").write_text("precious")
    rig = write_rig(tmp_path / "rig.toml", phase_rig())
    result = hil(command, rig, "--input", recording, "--out", tmp_path / "old.npz")
    assert (result.code, (tmp_path / "old.npz").read_text()) == (2, "precious")


def test_process_saves_the_input_unchanged_and_the_signal(tmp_path, recording):
    rig = write_rig(tmp_path / "rig.toml", phase_rig(rules=None, outputs=None))
    for suffix in ("npz", "vhdr", "fif"):
        assert hil("process", rig, "--input", recording, "--out", tmp_path / f"out_raw.{suffix}").code == 0
    original = mne.io.read_raw(recording, verbose="error")
    with np.load(tmp_path / "out_raw.npz") as saved:
        assert (saved["rate_hz"], list(saved["channels"])) == (500, original.ch_names)
        assert saved["cleaned"] == pytest.approx(original.get_data() * 1e6)
        estimate = saved["signal_mu"]
    truth = quiet_brain().mu.analytic(np.arange(12_000) / 500)
    assert not estimate[:5000].any()
    assert abs(np.corrcoef(estimate[5000:], truth[5000:])[0, 1]) > 0.93
    for suffix in ("vhdr", "fif"):
        raw = mne.io.read_raw(tmp_path / f"out_raw.{suffix}", verbose="error")
        assert raw.get_data("C3") == pytest.approx(original.get_data("C3"), abs=1e-10)
        assert raw.get_data("signal_mu_imag")[0] == pytest.approx(estimate.imag, abs=1e-4)


def test_init_writes_each_rig_once(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    for name, path in shipped_rigs().items():
        assert hil("init", name).code == 0
        assert (tmp_path / path.name).read_bytes() == path.read_bytes()
    assert hil("init", "phase_locked_tms").code == 2
    assert 'mean "phase_locked_tms"' in hil("init", "phase_lock_tms").err


def test_help_loads_no_heavy_library():
    program = "import sys; from hil.cli import invoke; invoke(['--help']); print(sorted(sys.modules), file=sys.stderr)"
    result = subprocess.run([sys.executable, "-c", program], capture_output=True, text=True, check=True)
    assert "simulate" in result.stdout
    assert not [name for name in ("numpy", "pydantic", "mne", "numba", "pylsl") if f"'{name}'" in result.stderr]
