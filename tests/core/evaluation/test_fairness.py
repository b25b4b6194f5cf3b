import numpy as np
import pytest

from requited.evaluation import gini, lorenz_curve, unmatched_share


def test_gini_is_half_the_relative_mean_difference():
    amounts = np.random.default_rng(0).exponential(size=200)
    assert gini(amounts) == pytest.approx(np.abs(amounts[:, None] - amounts).mean() / amounts.mean() / 2)


@pytest.mark.parametrize(
    ("amounts", "expected"), [([0, 0], 0), ([2, 2, 2], 0), ([5], 0), ([0, 0, 0, 7], 0.75)]
)
def test_gini_at_the_extremes(amounts, expected):
    assert gini(np.array(amounts, float)) == pytest.approx(expected)


def test_lorenz_curve_adds_up_from_the_poorest():
    assert lorenz_curve(np.array([6.0, 0, 3, 1]), points=5) == pytest.approx([0, 0, 0.1, 0.4, 1])
    assert lorenz_curve(np.zeros(4), points=3) == pytest.approx([0, 0.5, 1])


def test_unmatched_share():
    assert unmatched_share(np.array([0, 0.09, 0.11, 3])) == 0.5
