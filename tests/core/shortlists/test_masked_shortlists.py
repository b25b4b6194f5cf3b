import numpy as np
import pytest
from scipy.sparse import csr_array

from requited.numerics import products, tiling
from requited.numerics.arrays import NOBODY
from requited.numerics.mask import Mask
from requited.shortlists import exact, exact_shortlists
from requited.shortlists.exact import ShortlistSearch
from requited.shortlists.grouped import grouped_shortlists
from tests.core.shortlists.test_shortlists import brute_force
from tests.support.criteria import brute_mask, daters, odd_people, one_pool


@pytest.mark.parametrize("seed", range(6))
def test_lists_equal_brute_force_with_ties_and_exclusions(monkeypatch, seed):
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


def searching(towns):
    rng = np.random.default_rng(0)
    mask = Mask(daters(rng, 5000, towns), daters(rng, 6000, towns))
    queries, candidates = (rng.standard_normal((users, 3), np.float32) for users in mask.shape)
    active = rng.random(6000) < 0.9
    barred = ~(mask.block(slice(None), slice(None)) & active)
    return ShortlistSearch.of(queries, candidates, 20, None, active, mask), barred


def test_grouped_lists_keep_to_a_dense_mask_and_have_the_recall_they_claim():
    search, barred = searching(None)
    found = grouped_shortlists(search, seed=0)
    listed = found.lists != NOBODY
    assert not np.take_along_axis(barred, found.lists, axis=1)[listed].any()
    np.testing.assert_array_equal(listed.sum(axis=1), np.minimum((~barred).sum(axis=1), 20))
    truth = brute_force(search.queries[:1000], search.candidates, 10, barred[:1000])
    recall = (truth[:, :, None] == found.lists[:1000, None, :10]).any(axis=2)[truth != NOBODY].mean()
    assert recall > 0.95
    assert found.recall == pytest.approx(recall, abs=0.01)


def test_grouping_declines_a_sparse_mask():
    towns = np.random.default_rng(1).uniform(-60, 60, (15, 2))
    assert grouped_shortlists(searching(towns)[0], seed=0) is None
