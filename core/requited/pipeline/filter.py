"""Step 3, filter: who may be shown. Every candidate from every source passes through here.

A filter is a function that takes the query and gives a `Test`, or None if it has nothing to test.
To add one, write it below and name it in `FILTERS`. `hidden_by` and `left_out` give that name.
"""

import math
from collections.abc import Callable, Mapping, Sequence
from functools import reduce
from itertools import filterfalse

import numpy as np

from requited.model.relations import (
    BLOCKED,
    BLOCKED_BY,
    DISLIKED,
    DISLIKED_BY,
    LIKED,
    LIKED_BY,
    SUCCEEDED,
    UNMATCHED,
)
from requited.numerics.arrays import NOBODY, Ints, are_in
from requited.numerics.nearby import MaskRow
from requited.pipeline.conditions import parse_conditions
from requited.pipeline.query import Query, split_ids

Test = Callable[[Ints], Ints]
"""From rows to those of them that may be shown, in the same order."""
Filter = Callable[[Query], Test | None]


def active(query: Query) -> Test:
    """Not paused, closed, erased or gone to the other side."""
    return lambda rows: rows[query.others.active.take(rows)]


def conditions(query: Query) -> Test | None:
    """The request's own `filter`, such as `age>=25`."""
    if not query.request.conditions:
        return None
    parsed = parse_conditions(query.request.conditions, query.others)

    def test(rows: Ints) -> Ints:
        for choice in parsed:
            rows = rows.compress(reduce(np.logical_or, [one.holds(rows) for one in choice]))
        return rows

    return test


def same_arm(query: Query) -> Test | None:
    """While an experiment splits the market."""
    assignment, viewer = query.state.assignment, query.viewer
    if assignment is None or not assignment.splits_market:
        return None
    return lambda rows: rows.compress(assignment.share_arm(viewer.side, viewer.id, rows))


def rules(query: Query) -> Test | None:
    """The model's rules, from both people's points of view."""
    if (viewers_rules := query.rules) is None:
        return None

    def test(rows: Ints) -> Ints:
        assert query.others.criteria is not None
        return rows.compress(viewers_rules.allows(query.others.criteria, rows))

    return test


def rules_for_applicants(with_wishes: bool) -> Filter:
    """Without wishes, only comparisons with a fixed value count. An expired job keeps its applicants."""

    def set_up(query: Query) -> Test | None:
        own = query.state.users[query.viewer.side]
        if (rulebook := own.rulebook) is None or not (with_wishes or rulebook.has_fixed_values):
            return None
        wishes = None if with_wishes else dict.fromkeys(rulebook.wishes)
        person = rulebook.at(math.nan).person(own.rule_values(query.viewer.row), wishes)

        def test(rows: Ints) -> Ints:
            assert query.others.criteria is not None
            theirs = query.others.criteria.take(rows)
            theirs = theirs if with_wishes else rulebook.without_wishes(theirs)
            return rows.compress(MaskRow(person, 0, theirs).allows(theirs, np.arange(len(rows))))

        return test

    return set_up


def without_relation(bits: int) -> Filter:
    """Nobody with whom the viewer has any of those `Relation` bits, if they hide."""

    def set_up(query: Query) -> Test | None:
        relations = query.viewer.relations
        if not relations.any_bits & bits & query.hiding:
            return None
        return lambda rows: rows.compress(relations.of(rows) & bits == 0)

    return set_up


def discoverable(query: Query) -> Test | None:
    """Someone who is not is shown only to those whom they have liked."""
    if query.others.discoverable is None:
        return None

    def test(rows: Ints) -> Ints:
        assert query.others.discoverable is not None
        return rows.compress(
            query.others.discoverable.take(rows) | (query.viewer.relations.of(rows) & LIKED_BY != 0)
        )

    return test


def not_oneself(query: Query) -> Test | None:
    """In one pool, or after a change of side, the viewer has a row among the others."""
    model = query.state.model
    return _without(query, [query.viewer.id]) if model.one_pool or model.one_id_space else None


def not_excluded(query: Query) -> Test | None:
    return _without(query, split_ids(query.others, query.request.exclude)) if query.request.exclude else None


def frequency_cap(query: Query) -> Test | None:
    capped = query.viewer.frequency_capped
    return _without(query, capped) if capped else None


def _is_named(query: Query) -> Test | None:
    among = query.among
    return None if among is None else lambda rows: rows.compress(are_in(rows, among.ascending))


def _not_on_earlier_pages(query: Query) -> Test | None:
    """Those whom the cursor names. `Page` passes over the rest, by their position."""
    if not (shown := query.cursor.shown):
        return None
    return lambda rows: rows.compress([key not in shown for key in query.others.keys.take(rows).tolist()])


_RELATIONS = {
    "blocked": BLOCKED | BLOCKED_BY,
    "unmatched": UNMATCHED,
    "success": SUCCEEDED,
    "rated": LIKED | DISLIKED,
    "turned_down": DISLIKED_BY,
}
# Each sees only those whom the filters before it have kept, so the cheapest come first.
FILTERS: Mapping[str, Filter] = {
    "inactive": active,
    "filter": conditions,
    "arm": same_arm,
    "rule": rules,
    **{name: without_relation(bits) for name, bits in _RELATIONS.items()},
    "not_discoverable": discoverable,
    "oneself": not_oneself,
    "excluded": not_excluded,
    "frequency_cap": frequency_cap,
}


def some_filters(*names: str) -> dict[str, Filter]:
    return {name: FILTERS[name] for name in names}


class Filters:
    """Some filters, set up for one query."""

    def __init__(self, filters: Mapping[str, Filter], query: Query) -> None:
        self.tests = {name: test for name, one in filters.items() if (test := one(query))}
        """By name, those that have anything to test."""
        self.conditions = self.tests.get("filter")
        # Where no reason is asked for, one look-up serves all the relations.
        related = without_relation(sum(_RELATIONS.get(name, 0) for name in self.tests))(query)
        others = (test for name, test in self.tests.items() if name not in _RELATIONS)
        self._all = list(filter(None, [_is_named(query), *others, related, _not_on_earlier_pages(query)]))

    def apply(self, rows: Ints) -> Ints:
        """Those that may be on this page."""
        for test in self._all:
            rows = test(rows)
        return rows

    def first_reasons(self, rows: Ints) -> dict[int, str]:
        """For each of those rows that may not be shown, the name of the first filter that drops it."""
        reasons: dict[int, str] = {}
        for name, test in self.tests.items():
            if len(kept := test(rows)) < len(rows):
                reasons |= dict.fromkeys(set(rows.tolist()).difference(kept.tolist()), name)
                rows = kept
        return reasons


def _without(query: Query, ids: Sequence[str]) -> Test | None:
    if not (hidden := {*query.others.rows_of(ids).tolist()} - {NOBODY}):
        return None
    return lambda rows: np.fromiter(filterfalse(hidden.__contains__, rows.tolist()), np.intp)
