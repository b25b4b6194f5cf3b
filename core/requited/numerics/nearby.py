"""Whom one person may meet, without a look at the whole side. It agrees exactly with `Mask.block`.

A side is cut into chunks of consecutive people, and a chunk is skipped if even its extremes cannot meet the
person. That is right in any order, and quick in the order of `Neighbourhoods`.
"""

from functools import cache
from typing import NamedTuple

import numpy as np

from requited.numerics.arrays import Bools, Floats, Ints
from requited.numerics.compiled import compiled
from requited.numerics.criteria import UNKNOWN_GAP, Criteria, Words, outgrows_bits
from requited.numerics.sets import wants_are_met

_CHUNK = 128
_BELOW, _EQUAL, _ABOVE = 1, 2, 4
_OUTCOMES = {
    "=": _EQUAL,
    "!=": _BELOW | _ABOVE,
    "<": _BELOW,
    "<=": _BELOW | _EQUAL,
    ">": _ABOVE,
    ">=": _ABOVE | _EQUAL,
}
"""Where a value may lie against its bound."""

_Rows = tuple[Floats, Floats, Floats, Words]
"""The values, bounds, globe and bits of a `Criteria`."""


class Seeker(NamedTuple):
    criteria: Criteria
    row: int

    def allowed(self, others: Criteria, people: Ints) -> Bools:
        """Which of those people they may meet."""
        rows = _rows(others)
        allowed = self.may_meet(others, rows, rows, people)
        own, oneself = self.criteria, np.array([self.row])
        for rule in range(len(own.has)):
            if outgrows_bits(own.wants[rule], others.has[rule]):
                allowed[allowed] = wants_are_met(own.wants[rule], oneself, others.has[rule], people[allowed])[
                    0
                ]
            if outgrows_bits(others.wants[rule], own.has[rule]):
                met = wants_are_met(others.wants[rule], people[allowed], own.has[rule], oneself)
                allowed[allowed] = met[:, 0]
        return allowed

    def may_meet(self, others: Criteria, low: _Rows, high: _Rows, among: Ints) -> Bools:
        """False where nobody between a row of `low` and of `high` is allowed. Large sets are passed over."""
        own = self.criteria
        in_bits = [
            (not outgrows_bits(wants, their_has), not outgrows_bits(their_wants, has))
            for has, wants, their_has, their_wants in zip(
                own.has, own.wants, others.has, others.wants, strict=True
            )
        ]
        rules = _tables(own.operators, tuple(in_bits))
        return _may_meet(*_rows(own), self.row, *low, *high, *rules, among.astype(np.intp, copy=False))


class Chunks:
    """The extremes of each chunk of a side, as it stood when they were taken."""

    def __init__(self, side: Criteria) -> None:
        starts = np.arange(0, len(side), _CHUNK)
        self._numbers, self._people = np.arange(len(starts)), len(side)
        bits = np.bitwise_or.reduceat(side.bits, starts)
        # An unknown value meets no bound, so it is passed over. An unknown bound admits all, so it spreads.
        self._low, self._high = (
            (
                of_known.reduceat(side.values, starts),
                of_all.reduceat(side.bounds, starts),
                of_known.reduceat(side.globe, starts),
                bits,
            )
            for of_known, of_all in ((np.fmin, np.minimum), (np.fmax, np.maximum))
        )

    def within_reach(self, seeker: Seeker, side: Criteria, changed: Ints) -> Ints:
        """Ascending, with everyone of `side` whom the seeker may meet.

        `changed` holds, ascending, all of those whose rows have changed since the chunks were made.
        """
        is_near = seeker.may_meet(side, self._low, self._high, self._numbers)
        return _members(is_near, self._people, changed)


class Gathered:
    """A copy of some people's rows. Scattered over a large side, each would cost a cache miss."""

    def __init__(self, side: Criteria, people: Ints) -> None:
        self.people, self._numbers = people, np.arange(len(people))
        self._rows: _Rows = side.values[people], side.bounds[people], side.globe[people], side.bits[people]

    def within_reach(self, seeker: Seeker, side: Criteria) -> Ints:
        """With all of them whom the seeker may meet."""
        if not len(self.people):
            return self.people
        return self.people.compress(seeker.may_meet(side, self._rows, self._rows, self._numbers))


def _rows(criteria: Criteria) -> _Rows:
    return criteria.values, criteria.bounds, criteria.globe, criteria.bits


@cache
def _tables(operators: tuple[str, ...], in_bits: tuple[tuple[bool, bool], ...]) -> tuple[Ints, Bools]:
    return np.array([_OUTCOMES[operator] for operator in operators], np.int64), np.array(
        in_bits, bool
    ).reshape(-1, 2)


@compiled
def _may_meet(
    values: Floats,
    bounds: Floats,
    globe: Floats,
    bits: Words,
    row: int,
    low_values: Floats,
    low_bounds: Floats,
    low_globe: Floats,
    their_bits: Words,
    high_values: Floats,
    high_bounds: Floats,
    high_globe: Floats,
    _: Words,
    outcomes: Ints,
    in_bits: Bools,
    among: Ints,
) -> Bools:
    """Distance comes first. Most whom it refuses are refused in long runs, or by one coordinate."""
    passes, near, count = np.zeros(len(among), np.bool_), np.empty(len(among), np.uint32), 0
    x, y, z, limit = globe[row, 0], globe[row, 1], globe[row, 2], globe[row, 3]
    for at in range(len(among)):
        other = np.uint64(among[at])
        gap = _apart(x, low_globe[other, 0], high_globe[other, 0])
        if gap > limit:
            continue
        gap += _apart(y, low_globe[other, 1], high_globe[other, 1])
        gap += _apart(z, low_globe[other, 2], high_globe[other, 2])
        gap = gap if gap < UNKNOWN_GAP else UNKNOWN_GAP
        near[np.uint64(count)] = at
        count += (gap <= limit) & (gap <= high_globe[other, 3])
    for at in near[:count]:
        other, passed = np.uint64(among[at]), True
        for rule in range(len(outcomes)):
            value, bound, wanted = values[row, rule], bounds[row, rule], outcomes[rule]
            passed &= _may_hold(wanted, low_values[other, rule], high_values[other, rule], bound, bound)
            passed &= _may_hold(wanted, value, value, low_bounds[other, rule], high_bounds[other, rule])
        for rule in range(len(in_bits)):
            passed &= ((bits[row, 1, rule] & their_bits[other, 0, rule]) != 0) | (not in_bits[rule, 0])
            passed &= ((bits[row, 0, rule] & their_bits[other, 1, rule]) != 0) | (not in_bits[rule, 1])
        passes[at] = passed
    return passes


@compiled
def _apart(point: float, low: float, high: float) -> float:
    """The squared distance to an interval; NaN if either is unknown."""
    below, above = low - point, point - high
    further = below if below > above else above
    further = 0.0 if further < 0 else further
    return further * further


@compiled
def _may_hold(wanted: int, low_value: float, high_value: float, low_bound: float, high_bound: float) -> bool:
    possible = (
        _BELOW * (low_value < high_bound)
        | _EQUAL * ((low_value <= high_bound) & (high_value >= low_bound))
        | _ABOVE * (high_value > low_bound)
    )
    return bool((possible & wanted != 0) | np.isnan(low_bound))


@compiled
def _members(chosen: Bools, people: int, others: Ints) -> Ints:
    """The people of the chosen chunks, and those `others`, in order and each once."""
    members, count, waiting = np.empty(chosen.sum() * _CHUNK + len(others), np.intp), 0, 0
    for chunk in range(len(chosen)):
        stop = min((chunk + 1) * _CHUNK, people)
        if chosen[chunk]:
            for person in range(chunk * _CHUNK, stop):
                members[np.uint64(count)], count = person, count + 1
        while waiting < len(others) and others[waiting] < stop:
            if not chosen[chunk]:
                members[count], count = others[waiting], count + 1
            waiting += 1
    return members[:count]
