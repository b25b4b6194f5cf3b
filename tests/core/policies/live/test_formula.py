"""The score of `live`, against the formula of the manual written out by hand."""

import numpy as np
import pytest

from requited.policies.live.features import ScoreTerms
from requited.policies.live.formula import expected_matches, jitter, jitter_seeds


@pytest.mark.parametrize(
    ("is_admirer", "price", "novelty", "expected"),
    [
        (True, 0.1, 1, 0.5 * 1.2 * 0.6),
        (False, 0.1, 0, 0.5 * 0.8 * (0.25 * 1.2 * 0.9 - 0.1) * 1.05),
        (False, 0.1, 0.25, (0.5 * 0.8 * (0.25 * 1.2 * 0.9 - 0.1) + 0.5 * 0.07 * 0.8 * 0.25) * 1.05),
        (False, 0.4, 0, 0.5 * 0.8 * (0.02 * 0.25 * 1.2 * 0.9) * 1.05),  # not worth its price
    ],
)
def test_worked_examples(is_admirer, price, novelty, expected):
    own = ScoreTerms(returning=0.3, price=0.07, need=1.25, novelty=0.9, present=0.9)
    other = ScoreTerms(returning=0.8, price=price, need=0.96, novelty=novelty, present=0.6)
    assert expected_matches(0.5, 0.25, is_admirer, own, other, noise=1.05) == pytest.approx(expected)


def test_jitter_is_uniform_and_differs_between_viewers():
    keys = np.append(np.arange(5000), np.random.default_rng(0).integers(2**31, 2**32, 5000)).astype(np.uint32)
    first, second = (jitter(jitter_seeds(viewer), jitter_seeds(keys)) for viewer in (7, 8))
    np.testing.assert_allclose(
        np.quantile(first, [0, 0.25, 0.5, 0.75, 1]), [0.9, 0.95, 1, 1.05, 1.1], atol=0.003
    )
    assert abs(np.corrcoef(first, second)[0, 1]) < 0.05
