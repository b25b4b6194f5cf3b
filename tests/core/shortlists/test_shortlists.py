import numpy as np
import pytest
from scipy.sparse import csr_array

from requited.numerics.arrays import NOBODY
from requited.shortlists import exact_shortlists, grouped
from requited.shortlists.exact import ShortlistSearch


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


def searching(d):
    rng = np.random.default_rng(0)
    queries, candidates = (
        rng.standard_normal((5000, d), np.float32),
        rng.standard_normal((3000, d), np.float32),
    )
    hidden, allowed = rng.random((5000, 3000), np.float32) < 0.01, rng.random(3000) < 0.9
    hidden[0, 30:] = True
    return ShortlistSearch.of(queries, candidates, 20, csr_array(hidden), allowed), hidden | ~allowed


def test_grouped_lists_have_the_recall_they_claim():
    search, barred = searching(4)
    found = grouped.grouped_shortlists(search, seed=0)
    truth = brute_force(search.queries[:1500], search.candidates, 10, barred[:1500])
    recall = np.mean(
        [np.isin(true, listed[:10]).mean() for true, listed in zip(truth, found.lists, strict=False)]
    )
    assert recall > 0.95
    assert found.recall == pytest.approx(recall, abs=0.01)
    assert (found.lists != NOBODY).all()
    assert not np.take_along_axis(barred, found.lists, axis=1).any()


def test_grouping_is_not_used_where_it_cannot_reach_the_recall(monkeypatch):
    search, _ = searching(64)
    assert grouped.grouped_shortlists(search, seed=0) is None
    monkeypatch.setattr(grouped, "_AIM", 0.3)
    assert grouped.grouped_shortlists(search, seed=0) is None
