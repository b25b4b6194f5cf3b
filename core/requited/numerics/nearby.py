"""Whom one person may meet, without a look at the whole side. It agrees exactly with `Mask.block`."""

from functools import cache

import numpy as np

from requited.numerics.arrays import Bools, Floats, Ints
from requited.numerics.compiled import compiled
from requited.numerics.criteria import UNKNOWN_GAP, Criteria, Words, outgrows_bits
from requited.numerics.sets import wants_are_met

ZONE_ROWS = 128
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

_Arrays = tuple[Floats, Floats, Floats, Words]
"""The values, bounds, globe and bits of a `Criteria`."""


class MaskRow:
    """One row of the mask: the rules between `criteria[row]` and the people of a side like `others`."""

    def __init__(self, criteria: Criteria, row: int, others: Criteria) -> None:
        self._criteria, self._row = criteria, row
        self._tables = _rule_tables(criteria.operators, self._fit_in_bits(others))

    def allows(self, others: Criteria, people: Ints) -> Bools:
        """Whether each of those rows of `others` and this person accept each other."""
        arrays, own = _arrays(others), self._criteria
        allowed = self.may_allow(arrays, arrays, people)
        for rule, (own_fits, theirs_fits) in enumerate(self._fit_in_bits(others) if own.has else ()):
            oneself = np.array([self._row])
            if not own_fits:
                met = wants_are_met(own.wants[rule], oneself, others.has[rule], people[allowed])
                allowed[allowed] = met[0]
            if not theirs_fits:
                met = wants_are_met(others.wants[rule], people[allowed], own.has[rule], oneself)
                allowed[allowed] = met[:, 0]
        return allowed

    def may_allow(self, low: _Arrays, high: _Arrays, among: Ints) -> Bools:
        """False where nobody between a row of `low` and of `high` is allowed. Large sets are not tested."""
        own, among = _arrays(self._criteria), among.astype(np.intp, copy=False)
        return _may_meet(*own, self._row, *low, *high[:3], *self._tables, among)

    def _fit_in_bits(self, others: Criteria) -> tuple[tuple[bool, bool], ...]:
        """For each set rule: whether `Criteria.bits` settle this person's wish, and the other's."""
        sets = zip(self._criteria.has, self._criteria.wants, others.has, others.wants, strict=True)
        return tuple(
            (not outgrows_bits(wants, their_has), not outgrows_bits(their_wants, has))
            for has, wants, their_has, their_wants in sets
        )


class ZoneMap:
    """The least and the greatest criteria in each zone, which is a run of ZONE_ROWS people.

    A zone is skipped if even its extremes cannot meet the person. That is right in any order of people, and
    skips most zones in the order that a build gives a large side: by place, and then by age or the like.
    """

    def __init__(self, side: Criteria) -> None:
        starts = np.arange(0, len(side), ZONE_ROWS)
        self._zones = np.arange(len(starts))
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

    def within_reach(self, rules: MaskRow) -> Ints:
        """The ascending zones that may hold someone whom `rules` allow."""
        return rules.may_allow(self._low, self._high, self._zones).nonzero()[0]


def rows_in(zones: Ints, people: int) -> Ints:
    """The ascending rows of those zones, on a side of so many people."""
    rows: Ints = (zones[:, None] * ZONE_ROWS + np.arange(ZONE_ROWS)).ravel()
    return rows[: rows.searchsorted(people)]


class PackedCriteria:
    """A contiguous copy of some people's criteria. Scattered over a large side, each would miss the cache."""

    def __init__(self, side: Criteria, people: Ints) -> None:
        self._people, self._positions = people, np.arange(len(people))
        self._arrays = side.values[people], side.bounds[people], side.globe[people], side.bits[people]

    def within_reach(self, rules: MaskRow) -> Ints:
        """Some of those people, who include all whom `rules` allow."""
        return self._people.compress(rules.may_allow(self._arrays, self._arrays, self._positions))


def _arrays(criteria: Criteria) -> _Arrays:
    return criteria.values, criteria.bounds, criteria.globe, criteria.bits


@cache
def _rule_tables(
    operators: tuple[str, ...], fit_in_bits: tuple[tuple[bool, bool], ...]
) -> tuple[Ints, Bools]:
    outcomes = np.array([_OUTCOMES[operator] for operator in operators], np.int64)
    return outcomes, np.array(fit_in_bits, bool).reshape(-1, 2)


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
