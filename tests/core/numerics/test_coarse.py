"""Products from one byte a number, against float64."""

import numpy as np
import pytest

from requited.numerics.coarse import CoarseVectors


@pytest.mark.parametrize("seed", range(20))
def test_no_estimate_is_further_off_than_it_says(seed):
    rng = np.random.default_rng(seed)
    users, width = rng.integers(1, 700), rng.integers(1, 40)
    # Heavy tails, columns of all sizes and far from 0, and one that is constant.
    vectors = rng.standard_t(2, (users, width)) * 10.0 ** rng.integers(-4, 3, width) + rng.normal(0, 3, width)
    vectors[:, 0] = 1
    vectors, query = vectors.astype(np.float32), rng.normal(size=width).astype(np.float32)
    query[rng.random(width) < 0.3] = 0
    coarse = CoarseVectors(vectors)
    for share in (0, 0.03, 0.15, 0.9, 1):
        people = np.flatnonzero(rng.random(users) < share)
        products, errors = coarse.estimates(people, query)
        rows = vectors[people].astype(np.float64)
        assert np.all(abs(products - rows @ query) <= errors + 1e-6 * abs(rows) @ abs(query))


def test_the_bounds_are_tight_enough_to_rule_most_people_out():
    vectors = np.random.default_rng(0).standard_normal((2000, 66), np.float32)
    products, errors = CoarseVectors(vectors).estimates(np.arange(2000), vectors[0])
    assert 0 < errors.max() < 0.1 * products.std()
