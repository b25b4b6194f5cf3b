import numpy as np
import pytest
from scipy.sparse import csr_array

from requited.numerics.arrays import NOBODY
from requited.numerics.mask import Mask
from requited.shortlists import grouped
from requited.shortlists.exact import ShortlistSearch
from tests.core.shortlists.test_exact import brute_force
from tests.support.criteria import daters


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


def masked_search(towns):
    rng = np.random.default_rng(0)
    mask = Mask(daters(rng, 5000, towns), daters(rng, 6000, towns))
    queries, candidates = (rng.standard_normal((users, 3), np.float32) for users in mask.shape)
    active = rng.random(6000) < 0.9
    barred = ~(mask.block(slice(None), slice(None)) & active)
    return ShortlistSearch.of(queries, candidates, 20, None, active, mask), barred


def test_grouped_lists_keep_to_a_dense_mask_and_have_the_recall_they_claim():
    search, barred = masked_search(None)
    found = grouped.grouped_shortlists(search, seed=0)
    listed = found.lists != NOBODY
    assert not np.take_along_axis(barred, found.lists, axis=1)[listed].any()
    np.testing.assert_array_equal(listed.sum(axis=1), np.minimum((~barred).sum(axis=1), 20))
    truth = brute_force(search.queries[:1000], search.candidates, 10, barred[:1000])
    recall = (truth[:, :, None] == found.lists[:1000, None, :10]).any(axis=2)[truth != NOBODY].mean()
    assert recall > 0.95
    assert found.recall == pytest.approx(recall, abs=0.01)


def test_grouping_declines_a_sparse_mask():
    towns = np.random.default_rng(1).uniform(-60, 60, (15, 2))
    assert grouped.grouped_shortlists(masked_search(towns)[0], seed=0) is None
