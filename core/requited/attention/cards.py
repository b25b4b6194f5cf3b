"""The inner loops of a request under `live`. They follow `worth.Worth`, which is the definition.

A row of `terms` holds one user's `Terms`, so that one cache line serves a card.
"""

import math
from typing import NamedTuple

import numpy as np

from requited.attention import worth
from requited.attention.kernels import asking, forgone, rough_chance, spread
from requited.attention.outlook import Terms
from requited.numerics.arrays import Floats, Ints
from requited.numerics.coarse import Estimates
from requited.numerics.compiled import prefetch, vectorised

STRANGER, ADMIRER, REFUSER = range(3)
"""How a person stands to the viewer."""
_RETURNING, _PRICE, _NEED, _BROWSES, _NOVELTY = map(
    Terms._fields.index, ("returning", "price", "need", "browses", "novelty")
)
_COLUMNS = len(Terms._fields)
_AHEAD, _RUN = 8, 256
_ROUNDING = 1e-3
"""What a ceiling allows for float32 and `fast_exp`."""

_learning, _lots = vectorised(worth.learning), vectorised(worth.lots)


class Judge(NamedTuple):
    """The viewer."""

    vector: Floats
    own_start: int
    """Of the columns of their own liking."""
    their_start: int
    width: int
    is_logistic: bool
    terms: Floats
    lot: float


@vectorised
def card_worths(
    judge: Judge, vectors: Floats, rows: Ints, terms: Floats, term_rows: Ints, numbers: Ints, standings: Ints
) -> Floats:
    """Each card has an entry in `rows`, `term_rows`, `standings` and `numbers`, which draw its lot."""
    vector, own_start, their_start, width, is_logistic, own, own_lot = judge
    worths, first, second = np.empty(len(rows)), np.uint64(own_start), np.uint64(their_start)
    for at in range(len(rows)):
        coming = min(at + _AHEAD, len(rows) - 1)
        prefetch(terms, term_rows[coming], 0)
        for line in range(0, 4 * len(vector) + 63, 64):
            prefetch(vectors, rows[coming], line)
        row, other, like, reply = np.uint64(rows[at]), np.uint64(term_rows[at]), np.float32(0), np.float32(0)
        for k in range(np.uint64(width)):
            like += vector[first + k] * vectors[row, first + k]
            reply += vector[second + k] * vectors[row, second + k]
        p, need = _chance(float(like), is_logistic), own[_NEED] * terms[other, _NEED]
        if standings[at] == ADMIRER:
            worths[at] = p * need
            continue
        q = 0.0 if standings[at] == REFUSER else _chance(float(reply), is_logistic)
        returning, price = terms[other, _RETURNING], terms[other, _PRICE]
        worths[at] = spread(own_lot, _lots(numbers[at])) * (
            asking(p, q, need, returning, price)
            - terms[other, _BROWSES] * forgone(p, q, need, returning, price, own[_RETURNING], own[_PRICE])
            + _learning(1.0, own[_PRICE], returning, terms[other, _NOVELTY])
        )
    return worths


@vectorised
def strangers_ceilings(
    judge: Judge, people: Ints, likes: Estimates, replies: Estimates, terms: Floats
) -> Floats:
    """The most that each could be worth as a stranger, given both products and the bounds on their errors."""
    is_logistic, own, own_lot = judge.is_logistic, judge.terms, judge.lot
    own_returning, own_price, own_need = own[_RETURNING], own[_PRICE], own[_NEED]
    ceilings, theirs = np.empty(len(people), np.float32), np.empty((terms.shape[1], _RUN), np.float32)
    chances, slack = np.empty((4, _RUN), np.float32), np.float32(_ROUNDING)
    # In runs, with every column side by side, the loops vectorise.
    for first in range(0, len(people), _RUN):
        start, length = np.uint64(first), np.uint64(min(_RUN, len(people) - first))
        for at in range(length):
            other = np.uint64(people[start + at])
            for column in range(_COLUMNS):
                theirs[column, at] = terms[other, column]
        for column in range(4):
            (products, errors), sign = likes if column < 2 else replies, np.float32(1 - 2 * (column % 2))
            for at in range(length):
                chances[column, at] = products[start + at] + sign * (errors[start + at] + slack)
            for at in range(length):
                chances[column, at] = rough_chance(chances[column, at], is_logistic)
        for at in range(length):
            high_p, low_p, high_q, low_q = chances[0, at], chances[1, at], chances[2, at], chances[3, at]
            need, returning, price = own_need * theirs[_NEED, at], theirs[_RETURNING, at], theirs[_PRICE, at]
            gain = asking(high_p, high_q, need, returning, price)
            gain += _learning(1.0, own_price, returning, theirs[_NOVELTY, at])
            loss = forgone(low_p, low_q, need, returning, price, own_returning, own_price)
            draw = spread(own_lot, _lots(np.int32(people[start + at])))
            ceilings[start + at] = draw * ((1 + _ROUNDING) * gain - theirs[_BROWSES, at] * loss)
    return ceilings


@vectorised
def _chance(product: float, is_logistic: bool) -> float:
    return 1 / (1 + math.exp(min(-product, 700.0))) if is_logistic else min(max(product, 0.0), 1.0)
