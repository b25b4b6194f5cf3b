"""The impression log: a row for each list shown, and a count for each pair that feeds the frequency cap."""

import json
import operator
from collections.abc import Iterator, Sequence
from functools import cache
from typing import Any

import sqlalchemy as sa

from requited.store.bulk import MOST_PARAMETERS
from requited.store.records import Impression
from requited.store.schema import impressions, showings
from requited.store.store import Store
from requited.store.writes import Erasures, insert_into

_FREQUENCY_CAP = 5
_ASSUMED_SEEN = 20
"""How many people of a served list count as shown. A platform that fetches more seldom shows the rest."""
_DAY = 86_400


def append(store: Store, lists: Sequence[Impression], any_side: bool) -> int:
    """Store the lists, except repeats and those of erased viewers. Returns how many were stored."""
    with store.writing() as (connection, _):
        named = {name for one in lists for name in (one.viewer, *one.people) if name is not None}
        erasures = Erasures(connection, named)
        lists = [one for one in lists if not erasures.has(one.side, one.viewer, any_side)]
        lists = _not_yet_stored(connection, lists)
        if erasures.sides:
            lists = [_without_erased(erasures, one, any_side) for one in lists]
        if lists:
            connection.execute(impressions.insert(), [one._asdict() for one in lists])
        if pairs := [row for one in lists for row in _pair_rows(one)]:
            connection.execute(_pair_upsert(connection.dialect.name), pairs)
    return len(lists)


def _not_yet_stored(connection: sa.Connection, lists: Sequence[Impression]) -> list[Impression]:
    fresh = {(one.request_id, one.viewer, one.skipped): one for one in lists}
    ids = list({one.request_id for one in lists})
    for start in range(0, len(ids), MOST_PARAMETERS):
        among = impressions.c.request_id.in_(ids[start : start + MOST_PARAMETERS])
        for row in connection.execute(sa.select(*impressions.primary_key).where(among)):
            fresh.pop((row.request_id, row.viewer, row.skipped), None)
    return list(fresh.values())


def _without_erased(erasures: Erasures, one: Impression, any_side: bool) -> Impression:
    people, predicted = list(one.people), list(one.predicted or ())
    for place, person in enumerate(people):
        if person is not None and erasures.has_opposite(one.side, person, any_side):
            people[place] = None
            if predicted:
                predicted[place] = None
    return one._replace(people=people, predicted=predicted or None)


def _pair_rows(one: Impression) -> Iterator[dict[str, Any]]:
    for place, person in enumerate(one.people):
        if person is not None:
            yield {
                "viewer": one.viewer,
                "side": one.side,
                "person": person,
                "times": int(one.model is None or place < _ASSUMED_SEEN),
                "latest": one.timestamp,
                "policy": one.policy,
                "predicted": one.predicted[place] if one.predicted else None,
            }


@cache
def _pair_upsert(dialect: str) -> sa.Insert:
    """Count a pair's impression. At the 5n-th, the person leaves the viewer's lists for n² days."""
    insert = insert_into(dialect, showings)
    old, new = showings.c, insert.excluded
    times = old.times + new.times
    n, hits_cap = times // _FREQUENCY_CAP, (new.times > 0) & (times % _FREQUENCY_CAP == 0)
    changes = {
        "times": times,
        "latest": sa.case((new.latest > old.latest, new.latest), else_=old.latest),
        "rests_until": sa.case((hits_cap, new.latest + float(_DAY) * n * n), else_=old.rests_until),
        "policy": new.policy,
        "predicted": sa.func.coalesce(new.predicted, old.predicted),
    }
    return insert.on_conflict_do_update(index_elements=list(showings.primary_key), set_=changes)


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
    query = sa.select(impressions).where(time >= since).order_by(time.desc()).limit(most)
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
    key = list(impressions.primary_key)
    holding = sa.select(impressions.c.people, impressions.c.predicted, *key).where(
        sa.tuple_(impressions.c.viewer, impressions.c.side).in_(
            sa.select(showings.c.viewer, showings.c.side).where(is_shown)
        ),
        sa.cast(impressions.c.people, sa.Text).contains(json.dumps(user_id), autoescape=True),
    )
    for people, predicted, *values in connection.execute(holding).all():
        kept = [person != user_id for person in people]
        without = {
            name: column and [value if keep else None for value, keep in zip(column, kept, strict=True)]
            for name, column in (("people", people), ("predicted", predicted))
        }
        connection.execute(impressions.update().where(*map(operator.eq, key, values)).values(without))
    connection.execute(showings.delete().where(is_shown))
    for table in (impressions, showings):
        on_side = sa.true() if side is None else table.c.side == side
        connection.execute(table.delete().where(table.c.viewer == user_id, on_side))
    return False
