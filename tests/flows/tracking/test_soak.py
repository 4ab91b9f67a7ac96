"""A short soak. `benchmarks/soak.py` is the long one."""

from support.soak.rounds import soak
from support.soak.simulated_site import CHANGES


def test_kills_among_edits_and_late_data_end_equal_to_a_clean_run(tmp_path, prefect_api, scheduler):
    outcome = soak(tmp_path, scheduler, kills=7, seed=1, days=1.3)
    assert outcome.kills.total() == 7 and len(outcome.kills) >= 3
    assert set(outcome.changes) == set(CHANGES) and outcome.comparisons == 1
