"""`live` on dense matrices whose chances are known: a build's pricing, and then a request's score."""

from collections.abc import Iterator
from functools import partial

import numpy as np

from requited.evaluation.examination import attention
from requited.numerics.arrays import NO_ROWS, NOBODY, Bools, Floats, Ints
from requited.numerics.workers import Threads, blocks
from requited.policies.live.features import BatchFeatures, EventCounts, ScoreTerms
from requited.policies.live.formula import expected_matches, jitter, jitter_seeds
from requited.policies.live.pricing import CandidateLists, Pool, Pricing, WaitingLikes
from requited.policies.scenarios import Platform, RowScores, Scenario, UserScores

_FIRST_RENEWALS = 4
_ROWS_PER_JOB = 512


def scores_in_one_round(scenario: Scenario) -> RowScores:
    """Everyone comes once: side a browses a list, and side b answers."""
    market, (n_a, n_b) = scenario.market, scenario.market.p.shape
    read = attention(scenario.assumed_examination, scenario.list_length).sum()
    capacity = np.ones(n_b) if market.capacity_b is None else market.capacity_b
    ones = np.ones(n_a + n_b)
    features = BatchFeatures.usual(np.arange(n_a + n_b) < n_a)._replace(
        returning=ones, returning_if_seen=ones, budget=read * np.append(ones[:n_a], capacity)
    )
    pricing = _pricing(features, WaitingLikes(NO_ROWS, NO_ROWS, np.empty(0, np.float32)), scenario.threads)
    a, b = np.arange(n_a), np.arange(n_a, n_a + n_b)

    def pools(rows: slice) -> Iterator[Pool]:
        p, q = (chances[rows].astype(np.float32) for chances in (market.p, market.q))
        yield Pool(
            a[rows], b, np.ones(p.shape, bool) if market.hidden is None else ~market.hidden[rows], p, q
        )

    pricing.improve(lambda _: [partial(pools, rows) for rows in blocks(n_a, _ROWS_PER_JOB)], _FIRST_RENEWALS)
    terms = pricing.features.terms(EventCounts.none(n_a + n_b))._replace(novelty=0 * ones)
    return lambda rows: _scores(terms, a[rows], b, market.p[rows], market.q[rows], False)


def scores_day_by_day(platform: Platform) -> Iterator[UserScores]:
    """Each night's prices start from the last, as in a rebuild."""
    likes, liked_back, everyone = platform.likes, platform.likes.T.copy(), np.arange(len(platform.likes))
    pricing = _pricing(platform.features, _waiting_likes(platform), platform.scenarios[0][0].threads)

    def pools(rows: slice, columns: slice) -> Iterator[Pool]:
        allowed = platform.is_open[rows, columns] & ~platform.is_admired[rows, columns]
        allowed &= platform.features.browses[rows, None]
        p, q = (chances[rows, columns].copy() for chances in (likes, liked_back))
        yield Pool(everyone[rows], everyone[columns], allowed, p, q)

    def scores(users: Ints) -> Floats:
        terms = pricing.features.terms(platform.counts)
        return _scores(terms, users, everyone, likes[users], liked_back[users], platform.is_admired[users])

    jobs = [partial(pools, rows, columns) for _, rows, columns in platform.scenarios]
    pricing.improve(lambda _: jobs, _FIRST_RENEWALS)
    while True:
        yield scores
        people = pricing.candidates.people
        people[~np.take_along_axis(platform.is_open & ~platform.is_admired, people, axis=1)] = NOBODY
        prices = {name: getattr(pricing.features, name) for name in ("price", "prospects")}
        pricing.features, pricing.waiting = platform.features._replace(**prices), _waiting_likes(platform)
        pricing.improve(lambda _: jobs, 1)


def _pricing(features: BatchFeatures, waiting: WaitingLikes, threads: Threads) -> Pricing:
    users = len(features.price)
    nobody_related, seeds = (
        (np.zeros(users + 1, np.int64), np.empty(0, np.int32)),
        jitter_seeds(np.arange(users)),
    )
    return Pricing(features.compact(), CandidateLists.none(users), waiting, nobody_related, seeds, threads)


def _waiting_likes(platform: Platform) -> WaitingLikes:
    reader, admirer = np.nonzero(platform.is_admired & platform.is_open)
    return WaitingLikes(reader, admirer, platform.likes[reader, admirer])


def _scores(
    terms: ScoreTerms, users: Ints, others: Ints, p: Floats, q: Floats, is_admirer: Bools | bool
) -> Floats:
    """(users, others)."""
    noise = jitter(jitter_seeds(users)[:, None], jitter_seeds(others))
    own, theirs = (ScoreTerms._make(column[rows] for column in terms) for rows in (users[:, None], others))
    scores: Floats = expected_matches(p, q, is_admirer, own, theirs, noise)
    return scores
