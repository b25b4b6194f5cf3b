"""Step 3, filter: who may be shown. Every candidate from every source passes through here.

A filter is a function that takes the query and gives a `Test`, or None if it has nothing to test.
To add one, write it below and name it in `FILTERS`.
"""

from collections.abc import Callable, Iterable, Iterator
from itertools import filterfalse

import numpy as np

from requited.data.ids import MAX_ID_LENGTH, SPACES
from requited.numerics.arrays import Ints
from requited.numerics.nearby import MaskRow
from requited.pipeline.conditions import parse_conditions
from requited.pipeline.query import Query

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
        for condition in parsed:
            rows = rows.compress(condition.holds(rows))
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


def fixed_rules(query: Query) -> Test | None:
    """Only the rules that have a fixed value, such as `other.age >= 18`, and nobody's own wishes."""
    own, rulebook = query.state.users[query.viewer.side], query.others.rulebook
    if rulebook is None or all(rule.mine for rule in rulebook.rules):
        return None
    person = rulebook.person(own.rule_values(query.viewer.row), dict.fromkeys(rulebook.wishes))

    def test(rows: Ints) -> Ints:
        assert query.others.criteria is not None
        theirs = rulebook.without_wishes(query.others.criteria.take(rows))
        return rows.compress(MaskRow(person, 0, theirs).allows(theirs, np.arange(len(rows))))

    return test


def history(query: Query) -> Test:
    """Not rated by the viewer, no block, unmatch or success, and not someone who has turned them down."""
    relations, hiding = query.viewer.relations, query.hiding
    return lambda rows: rows.compress(relations.of(rows) & hiding == 0)


def not_oneself(query: Query) -> Test | None:
    """In one pool, or after a change of side, the viewer has a row among the others."""
    model = query.state.model
    return _without({query.others.row(query.viewer.id)}) if model.one_pool or model.one_id_space else None


def not_excluded(query: Query) -> Test | None:
    return _without(set(map(query.others.row, _excluded_ids(query)))) if query.request.exclude else None


def frequency_cap(query: Query) -> Test | None:
    capped = query.viewer.frequency_capped
    return _without(set(map(query.others.row, capped))) if capped else None


def not_on_earlier_pages(query: Query) -> Test | None:
    """Those whom the cursor names. `Page` passes over the rest, by their position."""
    if not (shown := query.cursor.shown):
        return None
    return lambda rows: rows.compress([key not in shown for key in query.others.keys.take(rows).tolist()])


# Each sees only those whom the filters before it have kept, so the cheapest come first.
FILTERS: tuple[Filter, ...] = (
    active,
    conditions,
    same_arm,
    rules,
    history,
    not_oneself,
    not_excluded,
    frequency_cap,
    not_on_earlier_pages,
)


class Filters:
    """Some filters, set up for one query."""

    def __init__(self, filters: Iterable[Filter], query: Query) -> None:
        self._tests = {one: test for one in filters if (test := one(query))}
        self.conditions = self._tests.get(conditions)

    def apply(self, rows: Ints) -> Ints:
        for test in self._tests.values():
            rows = test(rows)
        return rows


def _without(hidden: set[int | None]) -> Test | None:
    hidden.discard(None)  # An id that has no row.
    return (
        (lambda rows: np.fromiter(filterfalse(hidden.__contains__, rows.tolist()), np.intp))
        if hidden
        else None
    )


def _excluded_ids(query: Query) -> Iterator[str]:
    """A value may list ids between commas, unless it is an id itself."""
    for value in query.request.exclude:
        is_id = len(value) <= MAX_ID_LENGTH and value in query.others
        parts = [value] if is_id else (part.strip(SPACES) for part in value.split(","))
        yield from (
            part for part in parts if len(part) <= MAX_ID_LENGTH
        )  # The table caches what it is asked.
