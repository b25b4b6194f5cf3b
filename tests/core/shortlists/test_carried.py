import numpy as np
import pytest
from scipy.sparse import csr_array

from requited.numerics.arrays import NOBODY
from requited.numerics.products import at_their_rank
from requited.shortlists import exact
from requited.shortlists.carried import carried_shortlists
from requited.shortlists.exact import ShortlistSearch


def brute_force(x, y, allowed):
    scores = np.where(allowed, x.astype(float) @ y.T, -np.inf)
    best = np.argsort(-scores, axis=1, kind="stable")[:, :50]
    return np.where(np.isfinite(np.take_along_axis(scores, best, axis=1)), best, NOBODY)


@pytest.mark.parametrize("masked", [False, True])
def test_carried_lists_hold_the_new_and_never_the_hidden(masked):
    rng = np.random.default_rng(0)
    x, y = (rng.normal(size=(users, 6)).astype(np.float32) for users in (400, 900))
    mask = (
        rng.random((400, 900)) < np.linspace(0.02, 1, 400)[:, None] if masked else np.ones((400, 900), bool)
    )
    is_new = np.arange(900) % 20 == 0
    earlier = brute_force(x, y, mask & ~is_new)
    earlier[:5] = NOBODY
    y = y + rng.normal(0, 0.1, y.shape).astype(np.float32)
    hidden = rng.random(mask.shape) < 0.05
    search = ShortlistSearch.of(x, y, 50, csr_array(hidden), None, mask if masked else None)

    found, truth = carried_shortlists(search, earlier, is_new, seed=0), brute_force(x, y, mask & ~hidden)
    assert (found.lists[:, :10] == truth[:, :10]).mean() > 0.99 < found.recall
    assert (found.lists != truth).any()
    np.testing.assert_equal(found.lists == NOBODY, truth == NOBODY)
    for user, people in enumerate(found.lists):
        people = people[people != NOBODY]
        assert len(set(people)) == len(people)
        assert (mask & ~hidden)[user, people].all()

    unrelated = brute_force(x, rng.normal(size=y.shape), mask)
    assert carried_shortlists(search, unrelated, is_new, seed=0) is None


def test_factors_at_their_rank_give_the_same_products_and_lists(monkeypatch):
    rng = np.random.default_rng(0)
    x = rng.normal(size=(300, 40)).astype(np.float32)
    y = (rng.normal(size=(5000, 7)) @ rng.normal(size=(7, 40))).astype(np.float32)
    y[17, 3] += 0.5  # One user's own direction is not rounding.
    narrow_x, narrow_y = at_their_rank(x, y)
    assert narrow_x.shape == (300, 8)
    np.testing.assert_allclose(narrow_x @ narrow_y.T, x @ y.T, atol=1e-4)
    monkeypatch.setattr(exact, "_WORTH_NARROWING", 0)
    np.testing.assert_equal(exact.exact_shortlists(x, y, 50), brute_force(x, y, True))
