import numpy as np
import pytest

from requited.evaluation.ranking import best_columns


@pytest.mark.parametrize("dtype", [np.float32, np.float64])
@pytest.mark.parametrize(("width", "length"), [(1, 1), (64, 64), (100, 20), (7, 9)])
def test_it_is_a_stable_descending_sort(dtype, width, length):
    rng = np.random.default_rng(0)
    scores = rng.choice([-np.inf, np.inf, -0.0, 0.0, 1e-30, *rng.normal(size=20)], (50, width)).astype(dtype)
    assert np.array_equal(
        best_columns(scores, length), np.argsort(-scores, axis=1, kind="stable")[:, :length]
    )
