"""Step 3, filter: who may be shown. Every candidate from every source passes through here.

A filter is a function that takes the query and gives a test of rows, or None if it has nothing to test.
To add one, write it below and name it in `FILTERS`.
"""

from collections.abc import Callable, Iterable, Iterator

import numpy as np

from requited.data.ids import MAX_ID_LENGTH, SPACES
from requited.numerics.arrays import Bools, Ints, are_in
from requited.pipeline.conditions import parse_conditions
from requited.pipeline.query import Query

Test = Callable[[Ints], Bools]
"""Whether each row may be shown."""
Filter = Callable[[Query], Test | None]


def active(query: Query) -> Test:
    """Not paused, closed, erased or gone to the other side."""
    return lambda rows: query.others.active.take(rows)


def conditions(query: Query) -> Test | None:
    """The request's own `filter`, such as `age>=25`."""
    if not query.request.conditions:
        return None
    parsed = parse_conditions(query.request.conditions, query.others)
    return lambda rows: np.logical_and.reduce([condition.holds(rows) for condition in parsed])


def same_arm(query: Query) -> Test | None:
    """While an experiment splits the market."""
    assignment, viewer = query.state.assignment, query.viewer
    if assignment is None or not assignment.splits_market:
        return None
    return lambda rows: assignment.share_arm(viewer.side, viewer.id, rows)


def history(query: Query) -> Test | None:
    """Not rated by the viewer, no block either way, and not someone who has turned them down."""
    return _without(query.viewer.having(query.hiding))


def not_oneself(query: Query) -> Test | None:
    """In one pool, or after a change of side, the viewer has a row among the others."""
    model = query.state.model
    return _without_ids(query, [query.viewer.id]) if model.one_pool or model.one_id_space else None


def not_excluded(query: Query) -> Test | None:
    return _without_ids(query, _excluded_ids(query))


def frequency_cap(query: Query) -> Test | None:
    return _without_ids(query, query.viewer.frequency_capped)


def not_on_earlier_pages(query: Query) -> Test | None:
    """Those whom the cursor names. `Page` passes over the rest, by their position."""
    shown = query.cursor.shown
    return (lambda rows: ~are_in(query.others.keys.take(rows), shown)) if len(shown) else None


def rules(query: Query) -> Test | None:
    """The model's rules, from both people's points of view."""
    if (viewers_rules := query.rules) is None:
        return None

    def test(rows: Ints) -> Bools:
        assert query.others.criteria is not None
        return viewers_rules.allows(query.others.criteria, rows)

    return test


# Each sees only those whom the filters before it have kept, so the costliest is last.
FILTERS: tuple[Filter, ...] = (
    active,
    conditions,
    same_arm,
    history,
    not_oneself,
    not_excluded,
    frequency_cap,
    not_on_earlier_pages,
    rules,
)


class Filters:
    """Some filters, set up for one query."""

    def __init__(self, filters: Iterable[Filter], query: Query) -> None:
        self._tests = {one: test for one in filters if (test := one(query))}

    def apply(self, rows: Ints) -> Ints:
        """Those who pass every filter, in the order given."""
        for test in self._tests.values():
            rows = rows.compress(test(rows))
        return rows

    def before_search(self, rows: Ints) -> Ints:
        """Those who meet the request's conditions, which may leave very few.

        The other filters keep most people, and cost less on what FAISS finds than on all that it searches.
        """
        test = self._tests.get(conditions)
        return rows.compress(test(rows)) if test else rows


def _without(rows: Ints) -> Test | None:
    """`rows` ascend."""
    return (lambda candidates: ~are_in(candidates, rows)) if len(rows) else None


def _without_ids(query: Query, ids: Iterable[str]) -> Test | None:
    rows = sorted(row for row in map(query.others.row, ids) if row is not None)
    return _without(np.array(rows)) if rows else None


def _excluded_ids(query: Query) -> Iterator[str]:
    """A value may list ids between commas, unless it is an id itself."""
    for value in query.request.exclude:
        is_id = len(value) <= MAX_ID_LENGTH and value in query.others
        yield from [value] if is_id else (part.strip(SPACES) for part in value.split(","))
