import numpy as np
import pytest
from scipy.sparse import csr_array

from requited.numerics import products, tiling
from requited.numerics.arrays import NOBODY
from requited.numerics.mask import Mask
from requited.shortlists import exact, exact_shortlists
from tests.support.criteria import brute_mask, daters, odd_people, one_pool


def brute_force(queries, candidates, length, barred):
    scores = np.where(barred, -np.inf, queries.astype(float) @ candidates.astype(float).T)
    order = np.argsort(-scores, axis=1, kind="stable")[:, :length]
    return np.where(np.take_along_axis(barred, order, axis=1), NOBODY, order)


@pytest.mark.parametrize("seed", range(12))
def test_exact_lists_equal_brute_force_with_ties_and_exclusions(seed):
    rng = np.random.default_rng(seed)
    n_a, n_b = rng.integers(1, 400), rng.choice([1, 7, 512, 1300])
    queries, candidates = (rng.integers(-3, 4, (users, 4)).astype(np.float32) for users in (n_a, n_b))
    hidden, allowed = rng.random((n_a, n_b)) < rng.random((n_a, 1)) ** 0.5, rng.random(n_b) < 0.9
    length = min(n_b, 50)
    lists = exact_shortlists(queries, candidates, length, csr_array(hidden), allowed)
    np.testing.assert_array_equal(lists, brute_force(queries, candidates, length, hidden | ~allowed))


@pytest.mark.parametrize("seed", range(6))
def test_masked_lists_equal_brute_force_with_ties_and_exclusions(monkeypatch, seed):
    monkeypatch.setattr(tiling, "_TILE_ENTRIES", 10_000)
    rng = np.random.default_rng(seed)
    mask = [
        Mask(daters(rng, 500), daters(rng, 1300)),
        Mask(odd_people(rng, 300, ("!=", "<"), (200,)), odd_people(rng, 200, ("!=", "<"), (200,))),
        one_pool(daters(rng, 700, seeking=~np.eye(2, dtype=bool))),
    ][seed % 3]
    queries, candidates = (rng.integers(-3, 4, (users, 4)).astype(np.float32) for users in mask.shape)
    hidden, active = rng.random(mask.shape) < 0.2, rng.random(mask.shape[1]) < (0.9 if seed < 3 else 1)
    allowed = brute_mask(mask)
    truth = brute_force(queries, candidates, 20, hidden | ~active | ~allowed)
    assert 0 < (truth == NOBODY).mean() < 1
    for form in (mask, allowed):
        lists = exact_shortlists(queries, candidates, 20, csr_array(hidden), active, mask=form)
        np.testing.assert_array_equal(lists, truth)


@pytest.mark.parametrize("levels", [2, 1000])
def test_wide_strips_stay_exact_where_the_best_are_hidden_or_tied(monkeypatch, levels):
    monkeypatch.setattr(exact, "_MASKED_SPAN", 1100)
    monkeypatch.setattr(products, "_ENTRIES_IN_CACHE", 0)
    rng = np.random.default_rng(levels)
    queries, candidates = (rng.integers(-levels, levels, (n, 4)).astype(np.float32) for n in (150, 3000))
    places = np.argsort(np.argsort(-queries @ candidates.T))
    hidden, allowed = places < rng.integers(500, size=(150, 1)), rng.random(places.shape) < 0.9
    lists = exact_shortlists(queries, candidates, 30, csr_array(hidden), mask=allowed)
    np.testing.assert_array_equal(lists, brute_force(queries, candidates, 30, hidden | ~allowed))


def test_lists_are_empty_when_nobody_is_allowed_or_active():
    vectors, mask = np.ones((5, 2)), one_pool(daters(np.random.default_rng(0), 5))
    assert (exact_shortlists(vectors, vectors, 3, mask=np.zeros((5, 5), bool)) == NOBODY).all()
    assert (exact_shortlists(vectors, vectors, 3, allowed=np.zeros(5, bool), mask=mask) == NOBODY).all()
