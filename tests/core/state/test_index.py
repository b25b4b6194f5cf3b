"""Each way of searching, against products in float64."""

import numpy as np
import pytest

from requited.numerics.nearby import ZONE_ROWS
from requited.snapshot.indexes import flat_index
from requited.state import index


@pytest.fixture(params=[0, 10**6], ids=["quantised", "FAISS"], autouse=True)
def most_selected(request, monkeypatch):
    monkeypatch.setattr(index, "MOST_SELECTED", request.param)


def case(seed):
    """Columns of very different sizes, one that is constant and an outlier. The last zone is not full."""
    rng = np.random.default_rng(seed)
    users, width = rng.integers(1, 1500), rng.integers(3, 40)
    vectors = (
        rng.normal(size=(users, width)) * 10 ** rng.uniform(-3, 1, width) + rng.normal(size=width)
    ).astype("f")
    vectors[:, 0], vectors[rng.integers(users), 1] = 1, 300
    query = (rng.normal(size=width) * (rng.random(width) < 0.7)).astype("f")
    zones = None if seed % 4 == 0 else np.flatnonzero(rng.random(-(-users // ZONE_ROWS)) < 0.6)
    rows = np.flatnonzero(np.isin(np.arange(users) // ZONE_ROWS, zones) | (zones is None))
    return index.VectorIndex(vectors, flat_index(vectors)), query, zones, rows, vectors.astype(float) @ query


@pytest.mark.parametrize("seed", range(25))
def test_products_are_bounded_from_above_and_closely(seed):
    searched, query, zones, due, truth = case(seed)
    rows, products = searched.products(query, zones)
    np.testing.assert_array_equal(rows, due)
    assert (products >= truth[rows]).all()
    assert (products - truth[rows] < np.abs(query) @ np.ptp(searched._vectors, axis=0) / 250 + 0.1).all()
    rows, products = searched.products(query, zones, lambda rows: rows[rows % 7 == 0])
    assert set(due[due % 7 == 0]) <= set(rows) <= set(due)
    assert (products >= truth[rows]).all()


@pytest.mark.parametrize("seed", range(25))
@pytest.mark.parametrize("depth", [1, 9, 5000])
def test_nobody_beyond_the_hits_is_above_their_bound(seed, depth):
    searched, query, zones, due, truth = case(seed)
    hits = searched.nearest(query, zones, depth)
    found = hits.rows[hits.rows >= 0]
    assert set(found) <= set(due)
    assert min(depth, len(due)) <= len(found) <= 2 * depth + 5
    assert truth[np.setdiff1d(due, found)].max(initial=-np.inf) <= hits.bound
    assert (hits.bound == -np.inf) == (depth > len(due)) or depth == len(due)
