import numpy as np
import pytest

from firmware_sim.subject.brain import Brain
from firmware_sim.subject.electrodes import FailingElectrode
from firmware_sim.subject.recording import Samples
from firmware_sim.subject.tms_artifact import TmsArtifact
from hil.core.stream import Channel, Chunk, StreamInfo
from hil.monitor.terminal import Terminal, status_line
from hil.runtime.replay import replay
from hil.signals.quality.watch import Quality
from hil.signals.rhythm import has_rhythm, individual_band
from tests.signals.waves import ALPHA, background
from tests.support import on_virtual_bench, phase_rig, quiet_brain, random_cuts

LAPLACIAN = {"C3": 1.0, "FC1": -0.25, "FC5": -0.25, "CP1": -0.25, "CP5": -0.25}
NAMES = list(LAPLACIAN)
BASELINE_S = 10


def eeg(rate_hz=500, seconds=20):
    brain = Brain(rate_hz, channels=18)
    return brain.take(seconds * rate_hz)[0][:, [brain.labels.index(name) for name in NAMES]]


def failing(data, rate_hz, fault, channel, spans=((12, 15),), **options):
    return FailingElectrode(Samples(data, rate_hz, NAMES), fault, channel, spans, **options).take(len(data))[0]


def watched(data, rate_hz=500, weights=LAPLACIAN, band_hz=ALPHA, fitted=True, pulses_s=(), cuts=None, **channel):
    """Objections as {time: detail}, and the notices. The first seconds are the baseline."""
    stream, notices = StreamInfo("test", rate_hz, tuple(Channel(name, **channel) for name in NAMES)), []
    quality = Quality("mu", stream, [NAMES.index(name) for name in weights], notices, band_hz)
    baseline = data[: BASELINE_S * rate_hz]
    fit = quality.fit(baseline, np.ones(len(baseline), bool), np.array([*weights.values()]), band_hz)
    quality.adopt(fit if fitted else {})
    step, found = rate_hz // 50, {}
    for start, stop in cuts or [(start, start + step) for start in range(0, len(data), step)]:
        spoilt_s = max((at + 0.3 for at in pulses_s if at * rate_hz < stop), default=0)
        if objection := quality.process(Chunk(np.ascontiguousarray(data[start:stop]), start), int(spoilt_s * rate_hz)):
            found[stop / rate_hz] = objection.detail
    return found, notices


@pytest.mark.parametrize("rate_hz", [100, 500, 5000])
@pytest.mark.parametrize(
    ("fault", "channel", "options", "word", "within_s"),
    [
        ("mains", "C3", {}, "", 0.35),
        ("mains", "C3", {"size_uv": 5, "mains_hz": 60}, "", 1),
        ("floating", "C3", {"size_uv": 20}, "", 0.5),
        ("rail", "FC1", {}, "no signal", 0.1),
        ("white", "FC5", {"size_uv": 100}, "muscle or noise", 0.15),
        ("pink", "CP1", {}, "", 0.25),
        ("in_band", "CP5", {}, "unlike its neighbours", 0.3),
    ],
)
def test_a_failing_electrode_is_named_at_once_and_cleared(rate_hz, fault, channel, options, word, within_s):
    if fault in ("white", "floating"):  # as much noise in each hertz, whatever the rate
        options = {"size_uv": options["size_uv"] * max(1, rate_hz / 500) ** 0.5}
    found, notices = watched(failing(eeg(rate_hz), rate_hz, fault, channel, **options), rate_hz)
    times = np.array(list(found))
    assert 12 < times[0] <= 12 + within_s
    assert np.diff(times).max() < 0.5  # half of the window that an objection spoils
    assert 14.9 < times[-1] < 17
    assert any(detail.startswith(f"{channel}: {word}") for at, detail in found.items() if 13 < at < 15)
    assert notices[0][0] == "warning"
    assert channel in notices[0][1]
    assert notices[-1][0] == "info"
    assert channel in notices[-1][1]
    assert "good again" in notices[-1][1]
    assert len(notices) <= 4


def test_each_level_is_watched_on_a_lone_channel_in_any_unit():
    data, hum = eeg(), 100 * np.sin(2 * np.pi * 50 * np.arange(10_000) / 500) * (np.arange(10_000) > 6000)
    cases = {"mains": data + hum[:, None], "muscle or noise": failing(data, 500, "jaw", "")}
    cases["no signal"] = failing(data, 500, "mains", "C3", size_uv=5)
    for word, spoilt in cases.items():
        for scale, channel in ((1, {}), (1e-14, {"kind": "mag", "unit": "T"})):
            for fitted in (True, False):
                found, _ = watched(scale * spoilt, weights={"C3": 1}, fitted=fitted, **channel)
                assert min(found) > 12
                assert found[14.0] == f"C3: {word}"


@pytest.mark.parametrize("pattern", [[1, 0, 0, 0, 0], [1, 0.6, 0.6, 1.2, 1.2]])
@pytest.mark.parametrize("weights", [LAPLACIAN, {"C3": 1}])
def test_a_rhythm_may_start_and_stop_at_any_size(weights, pattern):
    times = np.arange(10_000) / 500
    burst = 60 * np.cos(2 * np.pi * 10.3 * times) * (times > 11) * (times % 1.37 < 0.6)
    for quiet in (eeg(), np.random.default_rng(0).standard_normal((10_000, 5))):
        data = quiet + np.outer(burst, pattern)
        assert watched(data, weights=weights) == ({}, [])
        assert watched(data[::-1], weights=weights) == ({}, [])


def test_muscle_is_no_fault_where_it_is_the_signal_nor_noise_where_it_has_no_weight():
    clenched = failing(eeg(), 500, "jaw", "", size_uv=200)
    assert watched(clenched, weights={"C3": 1}, band_hz=(20, 200)) == ({}, [])
    assert watched(clenched, weights={"C3": 1}, kind="emg") == ({}, [])
    assert watched(failing(eeg(), 500, "pink", "CP5"), weights={"C3": 1, "CP5": 0.001}) == ({}, [])


@pytest.mark.parametrize("decay_ms", [100, 200, 500])
def test_pulses_are_no_fault_and_hide_none(decay_ms):
    pulses_s = np.arange(10.5, 20, 0.7)
    decay_uv = 400 * np.exp(300 / decay_ms)  # 400 are left when the data count again
    subject = TmsArtifact(Samples(eeg(), 500, NAMES), "mild", decay_uv=decay_uv, decay_ms=decay_ms, step_uv=200)
    for at_s in pulses_s:
        subject.stimulate(at_s)
    data = subject.take(10_000)[0]
    assert watched(data, pulses_s=pulses_s) == ({}, [])
    for fault, channel in (("in_band", "CP5"), ("rail", "C3")):
        found, _ = watched(failing(data, 500, fault, channel, [(12, 20)]), pulses_s=pulses_s)
        assert 12 < min(found) < 12.6
        assert found[15.0].startswith(channel)


def test_a_fault_that_comes_and_goes_does_not_flood_the_log():
    spans = [(at, at + 0.3) for at in range(12, 120, 4)]
    found, notices = watched(failing(eeg(100, 120), 100, "white", "FC1", spans), 100)
    assert all(any(start < at < stop for at in found) for start, stop in spans)
    assert len(notices) <= 5


def test_the_verdict_does_not_depend_on_the_chunks():
    data = failing(eeg(), 500, "pink", "CP1")
    each, _ = watched(data, cuts=[(start, start + 1) for start in range(10_000)])
    cuts = [(start, stop) for start, stop in random_cuts(10_000, 1) if stop > start]
    expected = [stop / 500 for start, stop in cuts if any(start / 500 < at <= stop / 500 for at in each)]
    assert np.median(np.diff(list(each))) == pytest.approx(1 / 500)  # it holds from one hop to the next
    assert expected
    assert set(expected) <= set(watched(data, cuts=cuts)[0])
    assert max(watched(data, cuts=cuts)[0]) <= min(stop / 500 for _, stop in cuts if stop / 500 > max(each) + 0.002)


def test_a_run_withholds_names_the_electrode_and_goes_on(tmp_path, capsys):
    class Screen(Terminal):
        lines = ()

        def update(self, status):
            self.lines += (status_line(status, 79),)
            super().update(status)

    screen, subject = Screen(), FailingElectrode(quiet_brain(), "pink", "FC1", [(13, 17)])
    tables = phase_rig(signals__mu__channels={"C3": 1, "FC1": -0.5, "FC5": -0.5})
    bench = on_virtual_bench(tables, tmp_path / "run", subject, 24, watchers=[screen])
    onsets = bench.onsets()
    assert onsets.min() < 13
    assert onsets.max() > 20
    assert not ((onsets > 13.15) & (onsets < 17)).any()
    assert "poor_signal" in bench.reasons()
    assert 'WARNING: Withholding on signal "mu": FC1' in capsys.readouterr().err
    assert "FC1 is good again" in bench.log()
    assert any("ARMED" in line and line.endswith("(FC1: muscle or noise)") for line in screen.lines)
    assert not replay(bench.run).difference


@pytest.mark.parametrize("seconds", [8, 60])
def test_noise_keeps_the_given_band_and_has_no_rhythm_in_it(seconds):
    usable, moved, fooled = np.ones(100 * seconds, bool), 0, 0
    for seed in range(60):
        noise = background(100, seconds, seed)
        band = individual_band(noise, usable, 100, ALPHA)
        moved, fooled = moved + (band != ALPHA), fooled + has_rhythm(noise, usable, 100, band)
    assert moved <= 1
    assert fooled <= 4


def test_the_operator_is_told_that_the_band_is_kept(tmp_path):
    subject = Samples(background(100, 22, 1)[:, None], 100, ["C3"])
    tables = phase_rig(baseline__duration_s=20, signals__mu__individual_band=True)
    log = on_virtual_bench(tables, tmp_path / "run", subject, 22).log()
    assert "keeps the given band, 8.5-12.5 Hz: the baseline shows no clear peak" in log


def test_pulses_that_leave_too_little_to_judge_make_a_verdict_overdue():
    quality = Quality("mu", StreamInfo("test", 500, (Channel("C3"),)), [0], [], ALPHA)
    data, overdue = np.random.default_rng(0).standard_normal((6000, 1)), []
    for start in range(0, 6000, 10):  # each pulse spoils 0.3 s of the 0.5 to the next, for the first 8 s
        quality.process(Chunk(data[start : start + 10], start), min(start, 4000) // 250 * 250 + 150)
        overdue.append(quality.overdue)
    assert any(overdue[:400])
    assert not any(overdue[:100] + overdue[450:])
