import math

import pytest

from gaugebench.reducers.uncertainty import Budget, Share, coverage_factor

ONE = Share("limit", 1.0, "rectangular")


@pytest.mark.parametrize(
    ("shares", "factor"),
    [
        ([Share("noise", 3.0)], 1.960),
        ([Share("noise", 3.0, "normal", 4)], 2.776),
        ([ONE], 0.95 * math.sqrt(3)),
        ([ONE, ONE], math.sqrt(6) * (1 - math.sqrt(0.05))),
        ([ONE] * 3, 1.937),  # GUM G.2.2
    ],
)
def test_coverage_factors_of_known_distributions(shares, factor):
    assert coverage_factor(shares) == pytest.approx(factor, rel=4e-3)


def test_a_common_error_cancels_in_a_ratio():
    budget = Budget()
    gain = budget.rectangular("Gain", 0.1, value=1)
    estimate = budget.estimate(
        budget.normal("Top", 0.03, value=3) * gain / (budget.normal("Bottom", 0.02, value=2) * gain)
    )
    assert estimate.value == 1.5
    assert estimate.standard_uncertainty == pytest.approx(1.5 * math.sqrt(2) * 0.01)
    assert {share.source for share in estimate.shares if share.standard_uncertainty > 1e-12} == {
        "Top",
        "Bottom",
    }
