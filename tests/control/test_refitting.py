"""What a refit is given to learn from."""

import numpy as np
import pytest

from hil.control import refitting
from hil.files.recordings.recording import Recording
from hil.rig.load import rig_from_tables
from hil.runtime.virtual import simulate
from hil.signals.spectra import ideal_analytic
from tests.support import eeg_stream, phase_rig

RATE_HZ, NAMES = 125, ["C3", "A", "B"]


@pytest.fixture
def given(monkeypatch):
    """The trace and the mask of each refit."""
    calls, fit_tracks = [], refitting.fit_tracks
    monkeypatch.setattr(refitting, "fit_tracks", lambda *each: calls.append(each[2:]) or fit_tracks(*each))
    return calls


def run(out, data, **signal):
    tables = phase_rig(baseline={"duration_s": 20})
    tables["signals"]["mu"] |= {"refit_s": 60} | signal
    recording = Recording(eeg_stream(NAMES, RATE_HZ), len(data), lambda start, stop: data[start:stop])
    assert not simulate(rig_from_tables(tables), recording, out, block_ms=40).faults


def eeg():
    random = np.random.default_rng(0)
    alpha = 60 * ideal_analytic(random.standard_normal(60 * RATE_HZ), RATE_HZ, (9, 11)).real
    return np.outer(alpha, [1, 0.5, -0.3]) + random.normal(0, 3, (len(alpha), 3)) + [5000, -9000, 15_000]


def test_artifacts_are_left_out_and_the_join_is_marked(tmp_path, given):
    data = eeg()
    data[30 * RATE_HZ : 30 * RATE_HZ + 10] += 3000
    run(tmp_path / "run", data)
    trace, usable = given[-1]
    assert np.ptp(trace) < 150
    assert np.sum(np.diff(usable.astype(int)) < 0) == 1


def test_data_from_before_the_spatial_filter_are_left_out(tmp_path, given):
    run(tmp_path / "run", eeg(), channels=NAMES, spatial="ssd")
    assert np.ptp(given[0][0]) < 300
