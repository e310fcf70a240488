"""The Python page's examples, run as they stand."""

import re
import socket
import sys

import numpy as np
import pytest

import hil
from hil.sources.simulated import describe
from tests.support import ROOT, phase_rig, quiet_brain, write_recording, write_rig

PAGE = (ROOT / "docs" / "python.md").read_text("utf-8")
SCRIPT, *PLUG_INS = re.findall(r"```python\n(.*?)```", PAGE, re.S)


def test_the_page_names_everything_public():
    for name in hil.__all__:
        assert getattr(hil, name)
        assert re.search(rf"(`|hil\.){name}\b", PAGE)


def test_the_script(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    brain = quiet_brain()
    write_recording(tmp_path / "rest.vhdr", brain.take(8000)[0], describe(brain))
    write_rig(tmp_path / "rig.toml", phase_rig())
    found = {}
    exec(SCRIPT, found)
    assert len(found["stimuli"]) == found["summary"]["sent"] > 10
    assert np.abs(np.angle(brain.mu.analytic(found["stimuli"].onset))).mean() < 0.5
    assert found["estimates"][-1] == pytest.approx(brain.mu.analytic(np.array([7999 / 500]))[0], abs=12)


@pytest.mark.live
def test_the_three_plug_ins_in_a_live_run(tmp_path, monkeypatch):
    monkeypatch.setattr(sys, "path", sys.path.copy())
    (tmp_path / "mylab.py").write_text("\n\n".join(PLUG_INS))
    with socket.socket(type=socket.SOCK_DGRAM) as program:
        program.bind(("127.0.0.1", 0))
        program.settimeout(5)
        rig = re.search(r"```toml\n(.*?)```", PAGE, re.S)[1].replace("50123", str(program.getsockname()[1]))
        (tmp_path / "rig.toml").write_text(rig)
        summary = hil.run(hil.load_rig(tmp_path / "rig.toml"), tmp_path / "run", arm=True, duration_s=5)
        assert summary["sent"] > 0
        assert [program.recv(9) for _ in range(summary["sent"])] == [b"go"] * summary["sent"]


def test_a_tracker_says_what_it_lacks():
    with pytest.raises(hil.InputError, match="baseline"):
        hil.Tracker(500, (8, 12))
    with pytest.raises(hil.InputError, match="finite"):
        hil.Tracker(500, (8, 12), estimator="cfir").process([1.0, np.nan])
