"""The inner loops of `pricing.py`.

`terms` is (users, 4), with the first three `ScoreTerms`, and `present` as for someone who is browsing.
A demand is (users, 4), with these columns:

    USED       the impressions that are wanted of the user
    PROSPECTS  the matches that they can expect
    ADMIRERS   the likes that they will judge
    REPLIES    those of them that they will return
"""

import numpy as np

from requited.equilibrium.exponential import fast_exp
from requited.numerics.arrays import NOBODY, Bools, Floats, Ints
from requited.numerics.compiled import compiled, in_kernel, vectorised
from requited.numerics.selection import highest_places
from requited.policies.live.formula import first_move, jitter

RETURNING, PRICE, NEED, PRESENT = range(4)
USED, PROSPECTS, ADMIRERS, REPLIES = range(4)
_SOFTNESS = 0.3


@vectorised
def to_fast_probabilities(products: Floats, is_logistic: bool) -> Floats:
    """`Scoring.probability` in place, and with `fast_exp`."""
    flat, zero, one = products.reshape(-1), np.float32(0), np.float32(1)
    for at in range(len(flat)):
        flat[at] = one / (one + fast_exp(-flat[at])) if is_logistic else min(max(flat[at], zero), one)
    return products


@in_kernel
def _share_shown(matches: float, price: float) -> float:
    """From 0 to 1 as an impression's score passes its price. It is smooth, to keep demand continuous."""
    above = min(max((matches / price - 1) / _SOFTNESS, -1.0), 1.0)
    return 0.5 + above * (0.75 - 0.25 * above * above)


@vectorised
def demand_from_browsing(
    users: Ints, people: Ints, p: Floats, q: Floats, depth: Floats, terms: Floats
) -> Floats:
    """What those users' browsing of their lists takes. A candidate stands for `depth` impressions."""
    demand, shares = np.zeros((len(terms), 4), np.float32), np.empty(people.shape[1])
    for user in users:
        theirs, own_price = _gather(terms, people[user]), terms[user, PRICE]
        own_need = terms[user, NEED] * terms[user, PRESENT]
        for at in range(people.shape[1]):
            need = own_need * theirs[NEED, at]
            matches = first_move(p[user, at], q[user, at], need, theirs[RETURNING, at], theirs[PRICE, at])
            shares[at] = _share_shown(matches, own_price)
        for at in range(people.shape[1]):
            other, like, reply, shown = people[user, at], p[user, at], q[user, at], depth[user] * shares[at]
            if other == NOBODY or not shown:
                continue
            demand[user, USED] += shown
            if reply * own_need * terms[other, NEED] > terms[other, PRICE]:
                likes = shown * like * terms[user, RETURNING]
                demand[user, PROSPECTS] += (
                    shown * like * reply * terms[other, RETURNING] * min(terms[other, NEED], 1)
                )
                demand[other, USED] += likes
                demand[other, PROSPECTS] += likes * reply * min(own_need, 1)
                demand[other, ADMIRERS] += likes
                demand[other, REPLIES] += likes * reply
    return demand


@vectorised
def demand_from_waiting_likes(readers: Ints, admirers: Ints, p: Floats, terms: Floats) -> Floats:
    """What answering the `WaitingLikes` takes."""
    demand = np.zeros((len(terms), 4), np.float32)
    for at in range(len(readers)):
        reader, admirer = readers[at], admirers[at]
        shown = _share_shown(p[at] * terms[reader, NEED] * terms[admirer, NEED], terms[reader, PRICE])
        demand[reader, USED] += shown
        demand[reader, PROSPECTS] += shown * p[at]
        demand[reader, ADMIRERS] += shown
        demand[reader, REPLIES] += shown * p[at]
        demand[admirer, PROSPECTS] += shown * p[at] * terms[reader, RETURNING]
    return demand


@compiled
def renew_candidates(
    lists: tuple[Ints, Floats, Floats],
    pool: tuple[Ints, Ints, Bools, Floats, Floats],
    related: tuple[Ints, Ints],
    terms: Floats,
    seeds: Floats,
    taken_by: Ints,
) -> None:
    """Each user of the `Pool` keeps the better half of their list, and fills the rest with the pool's best.

    `related` holds compressed rows of whom each may not be offered. `taken_by` is scratch space: for
    everyone, the last user who could not have them.
    """
    (people, p, q), (users, others, allowed, pool_p, pool_q), (starts, known) = lists, pool, related
    length, pool_terms, pool_seeds = people.shape[1], _gather(terms, others), np.empty(len(others))
    is_listed, listed_seeds = np.empty(length, np.bool_), np.empty(length)
    for at in range(len(others)):
        pool_seeds[at] = seeds[others[at]]
    for row in range(len(users)):
        user, listed, count = users[row], people[users[row]], 0
        for entry in range(starts[user], starts[user + 1]):
            taken_by[known[entry]] = user
        for at in range(length):
            is_listed[at], listed_seeds[at] = listed[at] != NOBODY, seeds[listed[at]]
        need, seed = terms[user, NEED] * terms[user, PRESENT], seeds[user]
        scores = _scores(need, seed, _gather(terms, listed), listed_seeds, is_listed, p[user], q[user])
        for at in _best(scores, length // 2, user, listed, taken_by):
            listed[count], p[user, count], q[user, count] = listed[at], p[user, at], q[user, at]
            taken_by[listed[count]], count = user, count + 1
        scores = _scores(need, seed, pool_terms, pool_seeds, allowed[row], pool_p[row], pool_q[row])
        for at in _best(scores, length - count, user, others, taken_by):
            listed[count], p[user, count], q[user, count] = others[at], pool_p[row, at], pool_q[row, at]
            count += 1
        for at in range(count, length):
            listed[at] = NOBODY


@in_kernel
def _gather(terms: Floats, people: Ints) -> Floats:
    """(3, people): their terms, transposed so that a loop over the people vectorises."""
    theirs = np.empty((3, len(people)), np.float32)
    for at in range(len(people)):
        other = np.uint64(max(people[at], 0))
        for column in range(3):
            theirs[column, at] = terms[other, column]
    return theirs


@vectorised
def _scores(
    own_need: float, own_seed: float, theirs: Floats, seeds: Floats, allowed: Bools, p: Floats, q: Floats
) -> Floats:
    """One user's score for a first move on each person, and −∞ for those not allowed."""
    scores = np.empty(len(p), np.float32)
    for at in range(len(p)):
        matches = first_move(
            p[at], q[at], own_need * theirs[NEED, at], theirs[RETURNING, at], theirs[PRICE, at]
        )
        scores[at] = matches * jitter(own_seed, seeds[at]) if allowed[at] else -np.inf
    return scores


@in_kernel
def _best(scores: Floats, most: int, user: int, people: Ints, taken_by: Ints) -> Ints:
    """The ascending places of the `most` highest scores, among the people whom the user can still have."""
    for at in range(len(people)):
        if taken_by[np.uint64(max(people[at], 0))] == user:
            scores[at] = -np.inf
    return highest_places(scores, most)
