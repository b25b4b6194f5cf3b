"""The extremes of a mask's keys in each chunk of columns, like a database's zone map."""

import numpy as np
from scipy.sparse import csr_array

from requited.numerics.arrays import Bools, Floats, Ints
from requited.numerics.compiled import compiled
from requited.numerics.criteria import UNKNOWN_GAP, widened
from requited.numerics.pair_keys import PairKeys
from requited.numerics.sets import members_of


class ChunkExtremes:
    """They let a strip of rows skip the chunks in which it can meet nobody."""

    def __init__(self, keys: PairKeys, order: Ints, starts: Ints) -> None:
        """A chunk is the columns in `order` from one of `starts` to the next."""

        def chunks_by_member(of_columns: csr_array, of_rows: csr_array) -> csr_array:
            """(members, chunks): whether the member is in the set of anyone in the chunk."""
            entries = np.ones(len(order), bool), order, np.append(starts, len(order))
            members = max(of_columns.shape[1], of_rows.shape[1])
            return csr_array(
                (csr_array(entries, shape=(len(starts), len(order))) @ widened(of_columns, members)).T
            )

        self._keys, (low, high) = keys, keys.boxes(1, order)
        # These have one column a chunk.
        self._highest = np.maximum.reduceat(keys.columns.ordered[order], starts).T.copy()
        self._words = np.bitwise_or.reduceat(keys.columns.words[order], starts).T.copy()
        self._box = np.fmin.reduceat(low, starts).T.copy(), np.fmax.reduceat(high, starts).T.copy()
        # `not in` seldom rules out a whole chunk.
        self._having = [
            (wants, chunks_by_member(has, wants)) for wants, has, negated in keys.rows_want if not negated
        ]
        self._wanting = [
            (
                has,
                chunks_by_member(wants, has),
                np.logical_or.reduceat(np.diff(wants.indptr)[order] == 0, starts),
            )
            for wants, has, negated in keys.columns_want
            if not negated
        ]
        self._choices = [[ChunkExtremes(one, order, starts) for one in choice] for choice in keys.choices]

    def may_meet(self, rows: Ints) -> Bools:
        """(chunks,): false only where no pair with any of those rows can be allowed."""
        keys, (low, high) = self._keys.rows, self._keys.boxes(0, rows)
        possible = _boxes_within_reach(np.fmin.reduce(low), np.fmax.reduce(high), *self._box)
        for lowest, highest in zip(keys.ordered[rows].min(axis=0), self._highest, strict=True):
            possible &= lowest <= highest
        for own, theirs in zip(np.bitwise_or.reduce(keys.words[rows]), self._words, strict=True):
            possible &= (own & theirs) != 0
        for wants, having in self._having:
            if (wants.indptr[rows + 1] > wants.indptr[rows]).all():
                possible &= _holding_any(having, members_of(wants, rows)[1])
        for has, wanting, unbound in self._wanting:
            possible &= unbound | _holding_any(wanting, members_of(has, rows)[1])
        for choice in self._choices:
            possible &= np.any([one.may_meet(rows) for one in choice], axis=0)
        return possible


@compiled
def _boxes_within_reach(low: Floats, high: Floats, lows: Floats, highs: Floats) -> Bools:
    """Whether one box of `Criteria.globe` is near enough to each of the others, which have a column each."""
    near = np.empty(lows.shape[1], np.bool_)
    for j in range(len(near)):
        gap = 0.0
        for axis in range(3):
            below, above = low[axis] - highs[axis, j], lows[axis, j] - high[axis]
            apart = below if below > above else above
            gap += 0.0 if apart < 0 else apart * apart
        gap = gap if gap < UNKNOWN_GAP else UNKNOWN_GAP
        near[j] = (gap <= high[3]) & (gap <= highs[3, j])
    return near


def _holding_any(chunks_by_member: csr_array, members: Ints) -> Bools:
    found = np.zeros(chunks_by_member.shape[1], bool)
    found[members_of(chunks_by_member, np.unique(members))[1]] = True
    return found
