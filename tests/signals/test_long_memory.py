"""Slow waves gain from six windows of the past, which are let go when they hold anything unexpected."""

import functools

import numpy as np
import pytest
from scipy.signal import butter, lfilter, resample_poly, sosfilt

from hil.core.settings import Settings
from hil.signals.estimators.estimator import Design
from hil.signals.estimators.wiener import Wiener
from hil.signals.spectra import ideal_analytic
from hil.signals.track import Track, fit_track
from hil.signals.tracker import Tracker

RATE_HZ, BAND_HZ, BASELINE, FAULT = 100, (0.5, 2), 30_000, 36_000


@functools.cache
def recorded():
    """Brown noise behind an amplifier's steep high-pass."""
    brown = lfilter([1], [1, -0.97], np.random.default_rng(0).normal(0, 7, 50_000))
    return sosfilt(butter(4, 0.2, "high", fs=RATE_HZ, output="sos"), brown)


def estimates(data, block=100, rate_hz=RATE_HZ, **keys):
    tracker = Tracker(rate_hz, BAND_HZ, data[: BASELINE * rate_hz // RATE_HZ], delay_ms=-50, **keys)
    return np.concatenate([tracker.process(data[at : at + block]) for at in range(0, len(data), block)])


def error(found, span=slice(BASELINE, -1000)):
    """Of the phase, on the larger waves."""
    truth = ideal_analytic(recorded(), RATE_HZ, BAND_HZ, -0.05)[span]
    return np.average(1 - np.cos(np.angle(found[span] / truth)), weights=np.abs(truth) ** 2)


@pytest.fixture(scope="module")
def plain():
    return estimates(recorded(), window_ms=8000)


def test_it_beats_a_window_of_eight_seconds_whatever_the_offset_and_the_blocks(plain):
    found = estimates(recorded())
    assert error(found) < 0.9 * error(plain)
    assert estimates(recorded(), block=7)[BASELINE:].tobytes() == found[BASELINE:].tobytes()
    assert estimates(recorded() + 50_000)[BASELINE:] == pytest.approx(found[BASELINE:], abs=0.01)


def test_fast_data_with_hum_gain_as_much(plain):
    fast = resample_poly(recorded(), 10, 1)
    fast += np.random.default_rng(1).normal(0, 3, len(fast)) + 30 * np.sin(2 * np.pi * 0.06 * np.arange(len(fast)))
    assert error(estimates(fast, 1000, 1000)[::10]) < 0.9 * error(plain)


def test_drift_that_the_fit_never_saw_does_not_turn_the_phase(plain):
    data, during = recorded().copy(), slice(FAULT + 300, FAULT + 6000)
    data[FAULT : during.stop] += 60 * np.sin(2 * np.pi * np.arange(6000) / 3000) ** 2
    found, after = estimates(data), slice(FAULT + 11_000, -1000)
    assert error(found, during) < 1.2 * error(plain, during)
    assert np.angle(found[after] / estimates(recorded())[after]) == pytest.approx(0, abs=1e-6)


@pytest.mark.parametrize("uv_a_second", [0, 30])
def test_with_a_dc_amplifier_it_costs_nothing_nor_does_a_later_ramp(uv_a_second):
    def spread(seed, **keys):
        brown, later = lfilter([1], [1, -0.998], np.random.default_rng(seed).normal(0, 5, 20_000)), slice(13_000, -500)
        data, truth = (
            brown + uv_a_second * np.arange(-10_000, 10_000).clip(0) / 100,
            ideal_analytic(brown, 100, BAND_HZ),
        )
        found = Tracker(RATE_HZ, BAND_HZ, data[:10_000], **keys).process(data)
        return np.average(1 - np.cos(np.angle(found / truth))[later], weights=np.abs(truth)[later] ** 2)

    assert np.mean([spread(seed) / spread(seed, window_ms=8000) for seed in range(6)]) < 1.015


@pytest.fixture(scope="module")
def fitted():
    design, data = Design(RATE_HZ, BAND_HZ, 0, 4), recorded()[:15_000]
    return (
        Wiener,
        design,
        Settings(),
        fit_track(Wiener, design, Settings(), data, np.ones(len(data), bool), False, True),
    )


def phases(track, trace, steady=np.inf):
    track.process(trace[:, None], trace, np.inf, steady, False)
    return np.angle(track.estimates)


def test_bad_data_are_forgotten_after_one_window_even_if_they_are_small(fitted):
    found = []
    for error_uv in (0, 10):
        track = Track(0)
        track.adopt(*fitted)
        phases(track, recorded()[:5000])
        phases(track, recorded()[5000:5050] + error_uv, -50)
        found.append(phases(track, recorded()[5050:8000], 0))
    assert found[1][450:] == pytest.approx(found[0][450:], abs=1e-3)


def test_a_refit_does_not_empty_it(fitted):
    found = []
    for refitted in (False, True):
        track = Track(0)
        track.adopt(*fitted)
        phases(track, recorded()[:5000])
        if refitted:
            track.adopt(*fitted, recorded()[4200:5000], hurried=True)
        found.append(phases(track, recorded()[5000:5100]))
    assert found[1] == pytest.approx(found[0])
