import numpy as np
import pytest

from hil.cleaning.intake import FAULTS, Intake
from tests.support import eeg_stream, random_cuts


def bridged(data, cuts):
    intake = Intake(eeg_stream(["a", "b", "sensor"]), sensors=(2,))
    intake.blank(1, 0.2, 0.22)
    intake.blank(2, 0.21, 0.25)
    intake.blank(3, 1.0, 1.01)
    return np.concatenate([intake.process(data[start:stop]) for start, stop in cuts])


@pytest.mark.parametrize("seed", range(20))
def test_any_chunking_gives_the_same_bits_and_nothing_depends_on_the_future(seed):
    data = np.random.default_rng(seed).standard_normal((700, 3)).astype(np.float32)
    data[300:310, 0] = np.nan
    whole = bridged(data, [(0, 700)])
    assert np.array_equal(bridged(data, random_cuts(700, seed)), whole)
    later = 90 + 25 * seed
    data[later:] += 1
    assert np.array_equal(bridged(data, [(0, 700)])[:later], whole[:later])


def test_a_blank_holds_the_eeg_and_spares_the_sensor():
    data = np.random.default_rng(0).standard_normal((700, 3))
    out = bridged(data, [(0, 700)])
    assert (out[100:126, :2] == data[99, :2]).all()
    assert np.array_equal(out[:, 2], data[:, 2])
    assert np.array_equal(out[127:499], data[127:499])


def test_a_coarse_converter_is_not_taken_for_clipping():
    times = np.arange(5000) / 500
    intake = Intake(eeg_stream(["coarse", "clipped"]))
    wave = 20 * np.sin(2 * np.pi * 3.01 * times)
    intake.process(np.column_stack([np.round(wave), np.clip(30 * wave, -400, 400)]))
    assert [FAULTS[fault] for fault in intake.faults] == ["", "clipped"]
