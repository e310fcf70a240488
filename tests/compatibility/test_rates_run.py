"""The first release with `pulses_per_minute` and `refit_s` wrote `format_1_rates/`: never edit it."""

from pathlib import Path

from tests.support import hil


def test_a_run_that_held_a_rate_and_kept_fitting_replays():
    result = hil("replay", Path(__file__).parent / "format_1_rates", "--json")
    assert (result.code, result.json()["decisions"]) == (0, 46)
