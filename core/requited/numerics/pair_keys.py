"""The mask's test in compiled form, for passes over billions of pairs. It agrees exactly with `Mask.block`.

Values and bounds are replaced by their ranks. Every comparison, in either direction and with its unknowns,
is then `row key <= column key` or `row key != column key` on small integers, which vectorises.
"""

from dataclasses import dataclass
from functools import reduce
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from requited.numerics.arrays import NOBODY, Bools, Floats, Ints
from requited.numerics.compiled import compiled, in_kernel
from requited.numerics.criteria import UNKNOWN_GAP, Criteria, Words
from requited.numerics.mask import Mask
from requited.numerics.sets import SetTest

_SPAN = 512
"""Columns whose keys stay in the first-level cache while every row is tested against them."""
_LARGEST = 2**30
_Keys = tuple[NDArray[Any], ...]


class SideKeys(NamedTuple):
    """Each array is (people, keys). A pair passes when, for every key, the row's `ordered` is at most the
    column's, their `unequal` differ, their `words` share a bit, and each is within the other's reach.
    """

    ordered: Ints
    unequal: Ints
    words: Words
    globe: Floats


@dataclass(frozen=True, eq=False)
class PairKeys:
    """A mask as keys, with its rules in both directions."""

    rows: SideKeys
    columns: SideKeys
    rows_want: list[SetTest]
    """The rows' wishes under each set rule that bits do not settle."""
    columns_want: list[SetTest]
    by_distance: bool
    choices: list[list["PairKeys"]]
    """For each rule with an `or`, in each direction in which it binds: its alternatives."""
    with_several: Mask | None
    """Only if someone has several places. Their pairs are left to it."""

    @classmethod
    def of(cls, rows: Criteria, columns: Criteria, own_column: Ints | None = None) -> "PairKeys":
        forward, backward = _RuleKeys(rows, columns), _RuleKeys(columns, rows)
        ordered = [(-bound, -value) for value, bound in forward.ordered] + backward.ordered
        unequal = [(bound, value) for value, bound in forward.unequal] + backward.unequal
        words = [(wants, has) for has, wants in forward.words] + backward.words
        if own_column is not None:
            unequal.append((own_column, np.arange(len(columns))))
        row_keys, column_keys = (
            SideKeys(
                _side_by_side([pair[side] for pair in ordered], len(people), np.int32),
                _side_by_side([pair[side] for pair in unequal], len(people), np.int32),
                _side_by_side([pair[side] for pair in words], len(people), np.uint64),
                people.globe.copy(),
            )
            for side, people in enumerate((rows, columns))
        )
        by_distance = not (np.isnan(rows.reach).all() and np.isnan(columns.reach).all())
        choices = []
        for own, theirs in zip(rows.choices, columns.choices, strict=True):
            if all(one.asks_anything() for one in own):
                choices.append([cls.of(a, b.asking_nothing()) for a, b in zip(own, theirs, strict=True)])
            if all(one.asks_anything() for one in theirs):
                choices.append([cls.of(a.asking_nothing(), b) for a, b in zip(own, theirs, strict=True)])
        several = Mask(rows, columns, own_column) if rows.any_has_several or columns.any_has_several else None
        sets = rows.set_tests(columns), columns.set_tests(rows)
        return cls(row_keys, column_keys, *sets, by_distance, choices, several)

    def block(self, rows: Ints, columns: Ints) -> Bools:
        """(rows, columns): which of those pairs are allowed."""
        allowed = np.empty((len(rows), len(columns)), bool)
        # Numba finds the type of a plain tuple sooner than that of a named one.
        own, indices = tuple(keys[rows] for keys in self.rows), np.ascontiguousarray(columns, np.int32)
        _test_pairs(own, tuple(self.columns), indices, self.by_distance, allowed.view(np.uint8))
        for test in self.rows_want:
            allowed &= test.holds(rows, columns)
        for test in self.columns_want:
            allowed &= test.holds(columns, rows).T
        for choice in self.choices:
            allowed &= reduce(np.logical_or, (keys.block(rows, columns) for keys in choice))
        if mask := self.with_several:
            at_rows, at_columns = mask.rows.has_several[rows], mask.columns.has_several[columns]
            allowed[:, at_columns] = mask.block(rows, columns[at_columns])
            allowed[at_rows] = mask.block(rows[at_rows], columns)
        return allowed

    def boxes(self, side: int, people: Ints) -> tuple[Floats, Floats]:
        """`Criteria.boxes`, of the rows (0) or the columns (1)."""
        if mask := self.with_several:
            return (mask.rows, mask.columns)[side].boxes(people)
        globe = (self.rows, self.columns)[side].globe[people]
        return globe, globe


class _RuleKeys:
    """One direction's rules, each as (a key for each other, a key for each viewer)."""

    def __init__(self, viewers: Criteria, others: Criteria) -> None:
        self.ordered: list[tuple[Ints, Ints]] = []
        self.unequal: list[tuple[Ints, Ints]] = []
        self.words: list[tuple[Words, Words]] = []
        for rule, operator in enumerate(viewers.operators):
            if not np.isnan(viewers.bounds[:, rule]).all():
                self._compare(others.values[:, rule], operator, viewers.bounds[:, rule])
        for rule, wants in enumerate(viewers.wants):
            if wants.nnz and viewers.fits_bits(rule, others):
                self.words.append((others.bits[:, 0, rule], viewers.bits[:, 1, rule]))

    def _compare(self, values: Floats, operator: str, bounds: Floats) -> None:
        distinct = np.unique(np.concatenate([values, bounds]))
        value, bound = distinct.searchsorted(values), distinct.searchsorted(bounds)
        unknown, unbound = np.isnan(values), np.isnan(bounds)
        signs = {"=": (1, -1), "!=": (0,), "<": (1,), "<=": (1,), ">": (-1,), ">=": (-1,)}[operator]
        strict = operator in ("<", ">")
        # Only the unbound reach the key of an unknown value. With sign 0, that is all that is asked.
        for sign in signs:
            limits = np.where(unbound, _LARGEST, sign * bound - strict)
            self.ordered.append((np.where(unknown, _LARGEST, sign * value), limits))
        if operator == "!=":
            self.unequal.append((value, np.where(unbound, NOBODY, bound)))


def _side_by_side(keys: list[NDArray[Any]], people: int, dtype: type) -> NDArray[Any]:
    return np.array(keys, dtype).reshape(len(keys), people).T.copy()


@compiled
def _test_pairs(rows: _Keys, everyone: _Keys, columns: Ints, by_distance: bool, allowed: Ints) -> None:
    ordered, unequal, words, globe = rows
    for start in range(0, len(columns), _SPAN):
        span = columns[start : start + _SPAN]
        their_ordered, their_unequal = _by_key(everyone[0], span), _by_key(everyone[1], span)
        their_words, their_globe = _by_key(everyone[2], span), _by_key(everyone[3], span)
        lowest = [their_ordered[key].min() for key in range(ordered.shape[1])]
        # Unsigned offsets need no test for wrapping around.
        at, width = np.uint64(start), np.uint64(len(span))
        for i in range(len(globe)):
            if by_distance:
                x, y, z, limit = globe[i, 0], globe[i, 1], globe[i, 2], globe[i, 3]
                for j in range(width):
                    dx, dy, dz = x - their_globe[0, j], y - their_globe[1, j], z - their_globe[2, j]
                    gap = dx * dx + dy * dy + dz * dz
                    gap = gap if gap < UNKNOWN_GAP else UNKNOWN_GAP
                    allowed[i, at + j] = (gap <= limit) & (gap <= their_globe[3, j])
            else:
                allowed[i, start : start + len(span)] = 1
            for key in range(ordered.shape[1]):
                mine = ordered[i, key]
                if mine > lowest[key]:  # Neighbours have like keys, so most tests are passed by a whole span.
                    for j in range(width):
                        allowed[i, at + j] &= mine <= their_ordered[key, j]
            for key in range(unequal.shape[1]):
                mine = unequal[i, key]
                for j in range(width):
                    allowed[i, at + j] &= mine != their_unequal[key, j]
            for key in range(words.shape[1]):
                word = words[i, key]
                for j in range(width):
                    allowed[i, at + j] &= (word & their_words[key, j]) != 0


@in_kernel
def _by_key(keys: NDArray[Any], people: Ints) -> NDArray[Any]:
    """`keys[people].T`, contiguous."""
    gathered = np.empty((keys.shape[1], len(people)), keys.dtype)
    for j in range(len(people)):
        for key in range(keys.shape[1]):
            gathered[key, j] = keys[people[j], key]
    return gathered
