"""The inner loops of pricing.

Users of both sides share one numbering, and `terms` has a row for each, so that one cache line serves a
pair: see the column names below.
"""

import numpy as np

from requited.attention import worth
from requited.equilibrium.exponential import fast_exp
from requited.numerics.arrays import NOBODY, Bools, Floats, Ints
from requited.numerics.compiled import compiled, vectorised
from requited.numerics.selection import highest_places

RETURNING, RETURNING_IF_SEEN, PRICE, NEED, BROWSES = range(5)
USED, PROSPECTS, ADMIRERS, REPLIES = range(4)
"""The columns of a tally."""
_SOFTNESS = 0.3
"""A card is shown in part while its worth is within this share of its price. That makes demand continuous."""

asking, forgone, spread = vectorised(worth.asking), vectorised(worth.forgone), vectorised(worth.spread)


@vectorised
def rough_chance(product: np.float32, is_logistic: bool) -> np.float32:
    """`Scoring.probability` but for rounding."""
    zero, one = np.float32(0), np.float32(1)
    return one / (one + fast_exp(-product)) if is_logistic else min(max(product, zero), one)


@vectorised
def as_rough_chances(products: Floats, is_logistic: bool) -> Floats:
    """In place."""
    flat = products.reshape(-1)
    for at in range(len(flat)):
        flat[at] = rough_chance(flat[at], is_logistic)
    return products


@vectorised
def _card(
    p: float,
    q: float,
    own_need: float,
    own_returning: float,
    own_price: float,
    need: float,
    returning: float,
    price: float,
    browses: float,
) -> float:
    """A stranger's worth, without the draw or what it teaches."""
    lost = forgone(p, q, own_need * need, returning, price, own_returning, own_price)
    return float(asking(p, q, own_need * need, returning, price) - browses * lost)


@vectorised
def _shown(card_worth: float, price: float) -> float:
    above = min(max((card_worth / price - 1) / _SOFTNESS, -1.0), 1.0)
    return 0.5 + above * (0.75 - 0.25 * above * above)


@vectorised
def tally_browsing(users: Ints, people: Ints, p: Floats, q: Floats, depth: Floats, terms: Floats) -> Floats:
    """What those users' browsing takes from everyone. A user's candidate stands for `depth` cards."""
    tally = np.zeros((len(terms), 4), np.float32)
    theirs, shares = np.empty((terms.shape[1], people.shape[1]), np.float32), np.empty(people.shape[1])
    for user in users:
        # With the terms side by side, the loop over them vectorises.
        for at in range(people.shape[1]):
            other = np.uint64(max(people[user, at], 0))
            for column in range(BROWSES + 1):
                theirs[column, at] = terms[other, column]
        own = terms[user, NEED], terms[user, RETURNING_IF_SEEN], terms[user, PRICE]
        for at in range(people.shape[1]):
            other_terms = theirs[NEED, at], theirs[RETURNING, at], theirs[PRICE, at], theirs[BROWSES, at]
            shares[at] = _shown(_card(p[user, at], q[user, at], *own, *other_terms), own[2])
        for at in range(people.shape[1]):
            other, like, reply, shown = people[user, at], p[user, at], q[user, at], depth[user] * shares[at]
            if other == NOBODY or not shown:
                continue
            tally[user, USED] += shown
            if reply * terms[user, NEED] * terms[other, NEED] > terms[other, PRICE]:
                tally[user, PROSPECTS] += (
                    shown * like * reply * terms[other, RETURNING] * min(terms[other, NEED], 1)
                )
                likes = shown * like * terms[user, RETURNING]
                tally[other, USED] += likes
                tally[other, PROSPECTS] += likes * reply * min(terms[user, NEED], 1)
                tally[other, ADMIRERS] += likes
                tally[other, REPLIES] += likes * reply
    return tally


@vectorised
def tally_answering(readers: Ints, admirers: Ints, p: Floats, terms: Floats) -> Floats:
    """What the likes that are already waiting take."""
    tally = np.zeros((len(terms), 4), np.float32)
    for at in range(len(readers)):
        reader, admirer = readers[at], admirers[at]
        shown = _shown(p[at] * terms[reader, NEED] * terms[admirer, NEED], terms[reader, PRICE])
        tally[reader, USED] += shown
        tally[reader, PROSPECTS] += shown * p[at]
        tally[reader, ADMIRERS] += shown
        tally[reader, REPLIES] += shown * p[at]
        tally[admirer, PROSPECTS] += shown * p[at] * terms[reader, RETURNING]
    return tally


@compiled
def renew_candidates(
    lists: tuple[Ints, Floats, Floats],
    pool: tuple[Ints, Ints, Bools, Floats, Floats],
    related: tuple[Ints, Ints],
    terms: Floats,
    lots: Floats,
    taken: Ints,
) -> None:
    """Each user keeps their better half, in place, and fills the rest with the best of the pool.

    `related` holds compressed rows of whom each may not be offered. `taken` is room for a mark on everyone.
    """
    (people, p, q), (users, others, allowed, pool_p, pool_q), (starts, known) = lists, pool, related
    length, of_pool = people.shape[1], _side_by_side(others, terms, lots)
    for row in range(len(users)):
        user = users[row]
        for entry in range(starts[user], starts[user + 1]):
            taken[known[entry]] = user
        own, listed = (terms[user], lots[user]), people[user]
        worths = _worths(own, _side_by_side(listed, terms, lots), listed != NOBODY, p[user], q[user])
        count = 0
        for at in _best(worths, length // 2, user, listed, taken):
            listed[count], p[user, count], q[user, count] = listed[at], p[user, at], q[user, at]
            taken[listed[count]], count = user, count + 1
        worths = _worths(own, of_pool, allowed[row], pool_p[row], pool_q[row])
        for at in _best(worths, length - count, user, others, taken):
            listed[count], p[user, count], q[user, count] = others[at], pool_p[row, at], pool_q[row, at]
            count += 1
        for at in range(count, length):
            listed[at] = NOBODY


@compiled
def _side_by_side(people: Ints, terms: Floats, lots: Floats) -> tuple[Floats, Floats]:
    """Their terms with a column for each person, and their lots."""
    theirs, their_lots = np.empty((terms.shape[1], len(people)), np.float32), np.empty(len(people))
    for at in range(len(people)):
        other = np.uint64(max(people[at], 0))
        their_lots[at] = lots[other]
        for column in range(BROWSES + 1):
            theirs[column, at] = terms[other, column]
    return theirs, their_lots


@vectorised
def _worths(
    user: tuple[Floats, float], others: tuple[Floats, Floats], allowed: Bools, p: Floats, q: Floats
) -> Floats:
    """Of each of the others to the user, and −∞ for those not allowed."""
    (terms, lot), (theirs, their_lots), worths = user, others, np.empty(len(p), np.float32)
    own = terms[NEED], terms[RETURNING_IF_SEEN], terms[PRICE]
    for at in range(len(p)):
        other_terms = theirs[NEED, at], theirs[RETURNING, at], theirs[PRICE, at], theirs[BROWSES, at]
        card = _card(p[at], q[at], *own, *other_terms) * spread(lot, their_lots[at])
        worths[at] = card if allowed[at] else -np.inf
    return worths


@compiled
def _best(worths: Floats, most: int, user: int, others: Ints, taken: Ints) -> Ints:
    """The ascending places of the `most` highest worths, of those allowed and not taken."""
    for at in range(len(others)):
        if taken[np.uint64(max(others[at], 0))] == user:
            worths[at] = -np.inf
    return highest_places(worths, most)
