"""Prices against the linear programme whose duals they are."""

import numpy as np
import pytest
from scipy.optimize import linprog
from scipy.sparse import csr_array
from scipy.special import expit

from requited.numerics.arrays import NOBODY
from requited.numerics.workers import LOCAL
from requited.policies.live.features import BatchFeatures, EventCounts
from requited.policies.live.formula import jitter_seeds
from requited.policies.live.pricing import CandidateLists, Pool, Pricing, WaitingLikes

N_A, N_B = 150, 200
NOTHING = np.empty(0, np.int64)


def priced(p, q, budget, allowed, waiting=(NOTHING, NOTHING), **changes):
    users, ones = N_A + N_B, np.ones(N_A + N_B)
    features = (
        BatchFeatures.usual(np.arange(users) < N_A)
        ._replace(returning=ones, budget=budget, **changes)
        .compact()
    )
    queue = WaitingLikes(*waiting, np.full(len(waiting[0]), 0.4, np.float32))
    related = np.zeros(users + 1, np.int64), np.empty(0, np.int32)
    pricing = Pricing(
        features, CandidateLists.none(users), queue, related, jitter_seeds(np.arange(users)), LOCAL
    )
    pool = Pool(np.arange(N_A), np.arange(N_A, users), allowed, p, q)
    pricing.improve(lambda _: [lambda: [pool]], 4)
    return pricing


def market(seed):
    rng = np.random.default_rng(seed)
    p = expit(rng.normal(size=N_B) + rng.normal(size=(N_A, N_B)) - 0.5).astype(np.float32)
    q = expit(rng.normal(size=(N_A, 1)) + rng.normal(size=(N_A, N_B)) - 1).astype(np.float32)
    budget = np.append(rng.integers(8, 20, N_A), rng.integers(2, 8, N_B)).astype(float)
    return p, q, budget, rng.random(p.shape) < 0.7


@pytest.mark.parametrize("seed", range(2))
def test_prices_are_near_the_duals_of_the_best_allocation(seed):
    p, q, budget, allowed = market(seed)
    a, b = np.nonzero(allowed)
    pairs, gain = np.arange(len(a)), (p * q)[a, b]
    uses = csr_array((np.append(np.ones(len(a)), p[a, b]), (np.append(a, N_A + b), np.tile(pairs, 2))))
    best = -linprog(-gain, uses, budget, bounds=(0, 1)).fun

    def dual_bound(price):
        return price @ budget + np.maximum(gain - price @ uses, 0).sum()

    pricing = priced(p, q, budget, allowed)
    assert best <= dual_bound(pricing.features.price) < 1.04 * best
    assert min(dual_bound(np.full(len(budget), flat)) for flat in np.linspace(0, 0.5, 26)) > 1.1 * best
    for user, row in enumerate(pricing.candidates.people[:N_A]):
        people = row[row != NOBODY] - N_A
        assert len(set(people)) == len(people) == min(allowed[user].sum(), len(row))
        assert allowed[user, people].all()


def test_one_opening_with_thirty_applicants_needs_no_more():
    p, q, budget, allowed = market(0)
    budget[N_A:] = 1000  # Their time is no limit.
    waiting = np.repeat([N_A, N_A + 1], 30), np.tile(np.arange(30), 2)
    openings = np.where(np.arange(N_A + N_B) == N_A + 1, 500, 1)
    features = priced(
        p, q, budget, allowed, waiting, openings=openings, fills=1.0 * (np.arange(N_A + N_B) >= N_A)
    ).features
    need = features.terms(EventCounts.none(len(budget))).need
    assert need[N_A] < 0.03 < 0.99 < need[N_A + 1]
    assert features.prospects[N_A + 1] > 3 * np.median(features.prospects[N_A:])
