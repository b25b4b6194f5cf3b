"""Whom one person may meet, without a look at the whole side. It agrees exactly with `Mask.block`."""

from collections.abc import Callable
from functools import cache
from typing import Any, NamedTuple

import numpy as np

from requited.numerics.arrays import Bools, Floats, Ints
from requited.numerics.compiled import compiled
from requited.numerics.criteria import UNKNOWN_GAP, Criteria, Words
from requited.numerics.mask import accepts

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


class Extremes(NamedTuple):
    """The least and the greatest criteria in each of some groups of people."""

    low: _Arrays
    high: _Arrays
    choices: list[list["Extremes"]]

    @classmethod
    def of(cls, side: Criteria, people: Ints, starts: Ints | None = None) -> "Extremes":
        """A group is `people` from one of `starts` to the next, or without them each person."""
        values, bounds, bits, boxes = (
            side.values[people],
            side.bounds[people],
            side.bits[people],
            side.boxes(people),
        )
        low, high = ((values, bounds, box, bits) for box in boxes)
        if starts is not None:
            bits = np.bitwise_or.reduceat(bits, starts)
            # An unknown value meets no bound, so it is passed over. An unknown bound admits all: it spreads.
            low, high = (
                (
                    of_known.reduceat(values, starts),
                    of_all.reduceat(bounds, starts),
                    of_known.reduceat(box, starts),
                    bits,
                )
                for of_known, of_all, box in (
                    (np.fmin, np.minimum, boxes[0]),
                    (np.fmax, np.maximum, boxes[1]),
                )
            )
        return cls(low, high, [[cls.of(one, people, starts) for one in choice] for choice in side.choices])


class MaskRow:
    """One row of the mask: the rules between `criteria[row]` and the people of a side like `others`.

    It tests whether this person accepts them if it `asks`, and the reverse if it `is_asked`.
    """

    def __init__(
        self, criteria: Criteria, row: int, others: Criteria, asks: bool = True, is_asked: bool = True
    ) -> None:
        self._criteria, self._row, self._asks, self._is_asked = criteria, row, asks, is_asked
        sets = range(len(criteria.has))
        in_bits = tuple((criteria.fits_bits(rule, others), others.fits_bits(rule, criteria)) for rule in sets)
        self._tables = _rule_tables(criteria.operators, in_bits)
        several, self._globes = criteria.several[row], [criteria.globe[row]]
        if several is not None:
            self._globes = [np.append(point, criteria.globe[row, 3]) for point in several]
        self._choices = [
            (number, [MaskRow(a, row, b, forward, not forward) for a, b in zip(own, theirs, strict=True)])
            for number, (own, theirs) in enumerate(zip(criteria.choices, others.choices, strict=True))
            for forward in [True] * asks + [False] * is_asked
        ]

    def allows(self, others: Criteria, people: Ints) -> Bools:
        """Whether each of those rows of `others` and this person accept each other."""
        own, arrays = self._criteria, _arrays(others)
        allowed = self._may_meet(arrays, arrays, people)
        if own.has:
            oneself = np.array([self._row])
            for test in own.set_tests(others) if self._asks else ():
                allowed[allowed] = test.holds(oneself, people[allowed])[0]
            for test in others.set_tests(own) if self._is_asked else ():
                allowed[allowed] = test.holds(people[allowed], oneself)[:, 0]
        self._apply_choices(allowed, others.choices, people, MaskRow.allows)
        if others.any_has_several and len(at := others.has_several.take(people).nonzero()[0]):
            oneself, allowed[at] = np.array([self._row]), True  # The kernel saw their first place alone.
            if self._asks:
                allowed[at] &= accepts(own, oneself, others, people[at])[0]
            if self._is_asked:
                allowed[at] &= accepts(others, people[at], own, oneself)[:, 0]
        return allowed

    def may_allow(self, extremes: Extremes, groups: Ints) -> Bools:
        """False where nobody in the group is allowed. Only sets that fit in bits are tested."""
        possible = self._may_meet(extremes.low, extremes.high, groups)
        self._apply_choices(possible, extremes.choices, groups, MaskRow.may_allow)
        return possible

    def _may_meet(self, low: _Arrays, high: _Arrays, among: Ints) -> Bools:
        own, among = self._criteria, among.astype(np.intp, copy=False)
        rest = own.bits, self._row, *low, *high[:3], *self._tables, self._asks, self._is_asked, among
        possible = _may_meet(own.values, own.bounds, self._globes[0], *rest)
        for globe in self._globes[1:]:
            possible |= _may_meet(own.values, own.bounds, globe, *rest)
        return possible

    def _apply_choices(self, passes: Bools, choices: Any, among: Ints, test: Callable[..., Bools]) -> None:
        """Clear `passes` for whoever fails `test` under every alternative of some choice."""
        for number, alternatives in self._choices:
            failing = passes.nonzero()[0]
            for alternative, theirs in zip(alternatives, choices[number], strict=True):
                if len(failing):
                    failing = failing.compress(~test(alternative, theirs, among.take(failing)))
            passes[failing] = False


class ZoneMap:
    """The least and the greatest criteria in each zone, which is a run of ZONE_ROWS people.

    A zone is skipped if even its extremes cannot meet the person. That is right in any order of people, and
    skips most zones in the order that a build gives a large side: by place, and then by age or the like.
    """

    def __init__(self, side: Criteria) -> None:
        starts = np.arange(0, len(side), ZONE_ROWS)
        self._zones, self._extremes = np.arange(len(starts)), Extremes.of(side, np.arange(len(side)), starts)

    def within_reach(self, rules: MaskRow) -> Ints:
        """The ascending zones that may hold someone whom `rules` allow."""
        return rules.may_allow(self._extremes, self._zones).nonzero()[0]


def rows_in(zones: Ints, people: int) -> Ints:
    """The ascending rows of those zones, on a side of so many people."""
    rows: Ints = (zones[:, None] * ZONE_ROWS + np.arange(ZONE_ROWS)).ravel()
    return rows[: rows.searchsorted(people)]


class PackedCriteria:
    """A contiguous copy of some people's criteria. Scattered over a large side, each would miss the cache."""

    def __init__(self, side: Criteria, people: Ints) -> None:
        # In order of one coordinate, most are refused in long runs, which the processor predicts.
        self._people, self._positions = people[side.globe[people, 0].argsort()], np.arange(len(people))
        self._extremes = Extremes.of(side, self._people)

    def within_reach(self, rules: MaskRow) -> Ints:
        """Some of those people, ascending, who include all whom `rules` allow."""
        return np.sort(self._people.compress(rules.may_allow(self._extremes, self._positions)))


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
    asks: bool,
    is_asked: bool,
    among: Ints,
) -> Bools:
    """Distance comes first. Most whom it refuses are refused in long runs, or by one coordinate."""
    passes, near, count = np.zeros(len(among), np.bool_), np.empty(len(among), np.uint32), 0
    x, y, z, limit = globe[0], globe[1], globe[2], globe[3] if asks else np.inf
    for at in range(len(among)):
        other = np.uint64(among[at])
        gap = _apart(x, low_globe[other, 0], high_globe[other, 0])
        if gap > limit:
            continue
        gap += _apart(y, low_globe[other, 1], high_globe[other, 1])
        gap += _apart(z, low_globe[other, 2], high_globe[other, 2])
        gap = gap if gap < UNKNOWN_GAP else UNKNOWN_GAP
        near[np.uint64(count)] = at
        count += (gap <= limit) & ((gap <= high_globe[other, 3]) | (not is_asked))
    for at in near[:count]:
        other, is_wanted, is_accepted = np.uint64(among[at]), True, True
        for rule in range(len(outcomes)):
            value, bound, wanted = values[row, rule], bounds[row, rule], outcomes[rule]
            is_wanted &= _may_hold(wanted, low_values[other, rule], high_values[other, rule], bound, bound)
            is_accepted &= _may_hold(wanted, value, value, low_bounds[other, rule], high_bounds[other, rule])
        for rule in range(len(in_bits)):
            is_wanted &= ((bits[row, 1, rule] & their_bits[other, 0, rule]) != 0) | (not in_bits[rule, 0])
            is_accepted &= ((bits[row, 0, rule] & their_bits[other, 1, rule]) != 0) | (not in_bits[rule, 1])
        passes[at] = (is_wanted | (not asks)) & (is_accepted | (not is_asked))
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
