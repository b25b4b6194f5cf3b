"""The impression log: a row for each list shown, and a count for each pair that feeds the frequency cap."""

import json
from collections import defaultdict
from collections.abc import Collection, Iterator, Sequence
from contextlib import closing
from itertools import islice
from typing import Any, NamedTuple

import sqlalchemy as sa

from requited.data.experiments import APPLICANTS
from requited.data.times import DAY
from requited.store.bulk import MOST_PARAMETERS, Statement, deletion, execute_many, rows_with_keys, some_keys
from requited.store.ledger import Pair
from requited.store.records import Impression
from requited.store.schema import IS_UNCOUNTED, impressions, showings
from requited.store.store import Store
from requited.store.writes import Erasures

_FREQUENCY_CAP = 5
_ASSUMED_SEEN = 20
"""How many people of a served list count as shown. A platform that fetches more seldom shows the rest."""
_LISTS_PER_STEP, _VIEWERS_PER_STEP = 300, 100

LISTS = sa.select(*(impressions.c[name] for name in Impression._fields))
_IS_LIST = "request_id = ? AND viewer = ? AND skipped = ?"
_HOLDING = LISTS.where(
    impressions.c.viewer.in_(sa.bindparam("viewers")),
    sa.cast(impressions.c.people, sa.Text).contains(sa.bindparam("quoted"), escape="/"),
)
# At a pair's 5n-th impression, the person leaves the viewer's lists for n² days.
_TIMES = "(showings.times + excluded.times)"
_IF_LATEST = "{0} = CASE WHEN excluded.latest >= showings.latest THEN excluded.{0} ELSE showings.{0} END"
_COUNT_PAIR = f"""
INSERT INTO showings (viewer, side, person, times, policy, latest, predicted) VALUES (?, ?, ?, ?, ?, ?, ?)
ON CONFLICT (viewer, side, person) DO UPDATE SET times = {_TIMES},
{", ".join(map(_IF_LATEST.format, ("policy", "latest", "predicted")))},
rests_until = CASE WHEN {_TIMES} / {_FREQUENCY_CAP} > showings.times / {_FREQUENCY_CAP}
THEN excluded.latest + {DAY}.0 * ({_TIMES} / {_FREQUENCY_CAP}) * ({_TIMES} / {_FREQUENCY_CAP})
ELSE showings.rests_until END
"""


class Showing(NamedTuple):
    """One person's place in one list."""

    policy: str
    timestamp: float
    predicted: float | None


def append(store: Store, lists: Sequence[Impression], any_side: bool) -> int:
    """Store the lists, except repeats and those of erased viewers. Returns how many were stored."""
    with store.writing() as (connection, _):
        lists = _not_yet_stored(connection, without_erased(connection, lists, any_side))
        if lists:
            connection.execute(impressions.insert(), [one._asdict() for one in lists])
        execute_many(connection, _COUNT_PAIR, (row for one in lists for row in _pair_rows(one)))
    return len(lists)


def _not_yet_stored(connection: sa.Connection, lists: Sequence[Impression]) -> list[Impression]:
    """Of a list whose key is taken, only people who are new to that request are kept, after the others."""
    requests = defaultdict[tuple[str, str], list[Impression]](list)
    for start in range(0, len(lists), MOST_PARAMETERS):
        ids = [one.request_id for one in lists[start : start + MOST_PARAMETERS]]
        for one in map(Impression._make, connection.execute(LISTS.where(impressions.c.request_id.in_(ids)))):
            requests[one[:2]].append(one)
    fresh = []
    for one in lists:
        earlier = requests[one[:2]]
        if any(other.skipped == one.skipped for other in earlier):
            known = {None, *(person for other in earlier for person in other.people)}
            places = [place for place, person in enumerate(one.people) if person not in known]
            if not places:
                continue
            one = one._replace(
                skipped=max(other.skipped + max(len(other.people), 1) for other in earlier),
                people=[one.people[place] for place in places],
                predicted=one.predicted and [one.predicted[place] for place in places],
                boosted=one.boosted and [one.boosted[place] for place in places],
            )
        earlier.append(one)
        fresh.append(one)
    return fresh


def without_erased(
    connection: sa.Connection, lists: Sequence[Impression], any_side: bool
) -> list[Impression]:
    """Leave out the lists of erased viewers, and put None in the place of erased people."""
    erasures = Erasures(connection, {name for one in lists for name in (one.viewer, *one.people) if name})
    return [
        one.without({who for who in erasures.sides if erasures.has_opposite(one.side, who, any_side)})
        for one in lists
        if not erasures.has(one.side, one.viewer, any_side)
    ]


def _pair_rows(one: Impression) -> Iterator[tuple[Any, ...]]:
    """A list of admirers does not count towards the frequency cap: a user opens it again and again."""
    seen = 0 if one.policy == APPLICANTS else len(one.people) if one.model is None else _ASSUMED_SEEN
    for place, (pair, showing) in enumerate(showings_in(one)):
        yield *pair, int(place < seen), *showing


def showings_in(one: Impression) -> Iterator[tuple[Pair, Showing]]:
    plain = Showing(one.policy, one.timestamp, None)
    for place, person in enumerate(one.people):
        if person is not None:
            showing = plain._replace(predicted=one.predicted[place]) if one.predicted else plain
            yield (one.viewer, one.side, person), showing


def latest_showings(connection: sa.Connection, pairs: Collection[Pair]) -> dict[Pair, Showing]:
    rows = rows_with_keys(connection, showings, showings.primary_key.c.keys(), pairs)
    return {row[:3]: Showing(row.policy, row.latest, row.predicted) for row in rows}


def all_showings(connection: sa.Connection, pair: Pair) -> list[Showing]:
    """It goes through all of the viewer's lists."""
    lists = _lists_holding(connection, {pair[:2]}, pair[2])
    return [showing for one in lists for shown, showing in showings_in(one) if shown == pair]


def _lists_holding(
    connection: sa.Connection, viewers: Collection[tuple[str, str]], person: str, most: int | None = None
) -> list[Impression]:
    """`viewers` are ids with their sides."""
    quoted = json.dumps(person).replace("/", "//").replace("%", "/%").replace("_", "/_")
    parameters = {"viewers": [viewer for viewer, _ in viewers], "quoted": quoted}
    with closing(connection.execute(_HOLDING, parameters)) as rows:
        # LIKE finds too many: on SQLite it ignores case.
        exact = (row for row in rows if person in row.people and (row.viewer, row.side) in viewers)
        return list(map(Impression._make, islice(exact, most)))


def uncounted(connection: sa.Connection, cards: int) -> tuple[list[Impression], bool]:
    """The oldest lists that the totals lack, with about so many people in all, and whether there are more."""
    query = LISTS.where(IS_UNCOUNTED).order_by(impressions.c.timestamp).limit(_LISTS_PER_STEP)
    lists = []
    with closing(connection.execute(query)) as rows:
        for one in map(Impression._make, rows):
            lists.append(one)
            if (cards := cards - len(one.people)) <= 0:
                break
    return lists, cards <= 0 or len(lists) == _LISTS_PER_STEP


def marking_counted(lists: Sequence[Impression]) -> Statement:
    return f"UPDATE impressions SET counted = true WHERE {_IS_LIST}", [one[:3] for one in lists]


def forget(store: Store, before: float) -> bool:
    """Delete a few viewers' lists older than `before`, in a short write. Returns whether more may remain."""
    old = impressions.c.timestamp < before
    oldest = sa.select(impressions.c.viewer).where(old).order_by(impressions.c.timestamp)
    with store.transaction() as connection:
        viewers = set(connection.scalars(oldest.limit(MOST_PARAMETERS // 2)))
    if viewers:
        old_pair = showings.c.latest < before
        with store.writing() as (connection, _):
            connection.execute(impressions.delete().where(impressions.c.viewer.in_(viewers), old))
            connection.execute(showings.delete().where(showings.c.viewer.in_(viewers), old_pair))
    return bool(viewers)


def newest_first(store: Store, since: float = 0, most: int | None = None) -> Iterator[Impression]:
    time = impressions.c.timestamp
    query = LISTS.where(time >= since).order_by(time.desc()).limit(most)
    with store.transaction() as connection:
        yield from map(Impression._make, connection.execute(query.execution_options(yield_per=2000)))


def shown_pairs(store: Store, side: str) -> Iterator[Sequence[Sequence[Any]]]:
    """Batches of (viewer, person) for everyone who has been shown to a viewer of `side`."""
    pair = showings.c
    query = sa.select(pair.viewer, pair.person).where(pair.side == side, pair.times > 0)
    with store.transaction() as connection:
        yield from connection.execute(query.execution_options(yield_per=200_000)).partitions()


def erase_some(connection: sa.Connection, user_id: str, side: str | None) -> bool:
    """A step of an erasure: delete the user's lists, and put null in their place in other people's.

    `side` is the user's, or None for either. Returns whether more may remain.
    """
    is_shown = (showings.c.person == user_id) & (sa.true() if side is None else showings.c.side != side)
    query = sa.select(showings.c.viewer, showings.c.side).where(is_shown).limit(_VIEWERS_PER_STEP)
    if viewers := {(viewer, own_side) for viewer, own_side in connection.execute(query)}:
        lists = [
            one.without({user_id}) for one in _lists_holding(connection, viewers, user_id, _LISTS_PER_STEP)
        ]
        columns = ((one.people, one.predicted, one.boosted, one[:3]) for one in lists)
        rows = [(*(value and json.dumps(value) for value in values), *key) for *values, key in columns]
        update = f"UPDATE impressions SET people = ?, predicted = ?, boosted = ? WHERE {_IS_LIST}"
        execute_many(connection, update, rows)
        if len(lists) < _LISTS_PER_STEP:
            execute_many(connection, *deletion(showings, ((*viewer, user_id) for viewer in viewers)))
        return True
    for table in (impressions, showings):
        on_side = sa.true() if side is None else table.c.side == side
        if keys := some_keys(connection, table, (table.c.viewer == user_id) & on_side):
            execute_many(connection, *deletion(table, keys))
            return True
    return False
