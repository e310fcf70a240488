import numpy as np
import pytest

from hil.core.errors import InputError
from hil.core.stream import Channel, StreamInfo
from hil.files.recordings.recording import Recording
from hil.rig.load import rig_from_tables
from hil.runtime.virtual import simulate

RATE_HZ = 200
RATIO = {"signal": "low", "above_ratio": 3, "to": "high", "over_s": 1}


def rig(gate):
    bands = {"low": ("A", [8, 12]), "high": ("B", [28, 32])}
    limits = {"min_interval_s": 0.2, "max_pulses": 1000}
    signals = {
        name: {"channels": channel, "band_hz": band, "estimator": "cfir", "watch_quality": False}
        for name, (channel, band) in bands.items()
    }
    rule = {"kind": "phase", "signal": "low", "target_deg": 0, "output": "out", "only_when": gate}
    output = {"kind": "serial", "port": "loop://", "loop_delay_ms": 10, "limits": limits, "avoid_artifact": False}
    return rig_from_tables({"signals": signals, "rules": {"aim": rule}, "outputs": {"out": output}})


def events(out, gain=1.0, second=None, spoil=lambda data: None):
    """The first channel is four times the second, and from 10 s on twice."""
    times_s = np.arange(15 * RATE_HZ) / RATE_HZ
    data = np.column_stack([8 * np.sin(20 * np.pi * times_s), (2 + 2 * (times_s > 10)) * np.sin(60 * np.pi * times_s)])
    data = gain * (data + np.random.default_rng(0).normal(0, 0.1, data.shape))
    spoil(data)
    stream = StreamInfo("test", RATE_HZ, (Channel("A"), second or Channel("B")))
    return simulate(rig(RATIO), Recording(stream, len(data), lambda a, b: data[a:b]), out, block_ms=20).events()


@pytest.mark.parametrize("gain", [0.2, 10])
def test_a_ratio_holds_whatever_the_size_of_both(tmp_path, gain):
    found = events(tmp_path / "run", gain)
    assert 10 < max(event.onset for event in found if event.status == "sent") < 11.3
    assert {(event.reason, event.detail) for event in found if event.onset > 11.3} <= {("gate", "low to high")}


def test_a_dead_second_channel_does_not_open_the_gate(tmp_path):
    found = events(tmp_path / "run", spoil=lambda data: data[6 * RATE_HZ :, 1].fill(0))
    assert {event.reason for event in found if 6.3 < event.onset < 14.9} == {"flat"}


@pytest.mark.parametrize(
    ("change", "words"),
    [
        ({"to": None}, "needs both keys"),
        ({"to": "low"}, "second signal"),
        ({"to": "hihg"}, r'only_when\.to.*"high"'),
        ({"above_uv": 5}, "exactly one"),
        ({"quantile_window_s": 60}, "goes with a quantile"),
        ({"above_ratio": None, "above_uv": 5}, "needs both keys"),
    ],
)
def test_a_ratio_that_makes_no_sense_is_refused(change, words):
    with pytest.raises(InputError, match=words):
        rig({key: value for key, value in (RATIO | change).items() if value})


def test_a_ratio_across_units_is_refused(tmp_path):
    with pytest.raises(InputError, match="different units"):
        events(tmp_path / "run", second=Channel("B", "mag", "T"))
