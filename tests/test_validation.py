"""A seeded slice of benchmarks/validation.py."""

import runpy
from pathlib import Path
from types import SimpleNamespace

import pytest

validation = SimpleNamespace(
    **runpy.run_path(str(Path(__file__).parent.parent / "benchmarks" / "validation.py"))
)


@pytest.mark.parametrize("fault", validation.CATALOGUE)
def test_each_fault_gives_its_status_and_blames_no_one_else(fault):
    found = validation.fault_trial((fault, None, 21))
    assert validation.is_right(fault, found), found


def test_intervals_are_neither_too_narrow_nor_too_wide():
    trials = [validation.healthy_trial(seed) for seed in range(2000, 2012)]
    assert {found.status for found in trials} == {0}
    for key in validation.CALIBRATED:
        ratios = [error / interval for found in trials for error, interval in found.errors[key]]
        # A right 95 % interval is about two standard deviations, and 24 values tell that to about a fifth.
        assert 0.28 < (sum(ratio**2 for ratio in ratios) / len(ratios)) ** 0.5 < 0.8


@pytest.mark.filterwarnings("ignore:.*fork:DeprecationWarning")
@pytest.mark.parametrize("seed", [1, 2])
def test_a_killed_run_resumes_to_the_same_verdicts(seed):
    assert validation.kill_trial(seed) == (True, True)
