import pytest

from benchmarks.fault_campaign import scenario


@pytest.mark.parametrize("seed", range(4))
def test_a_short_fault_campaign(tmp_path, seed):
    fates, wrongs = scenario(seed, tmp_path)
    assert wrongs == []
    assert fates["sent"] > 300
    assert len(fates) > 6
