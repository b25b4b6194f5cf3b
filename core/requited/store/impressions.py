"""The record of lists: adding to it, reading it, and letting it expire."""

from collections.abc import Iterator, Sequence
from functools import cache
from typing import Any

import sqlalchemy as sa

from requited.store.records import Impression
from requited.store.schema import impressions, showings
from requited.store.store import Store
from requited.store.writes import IDS_PER_QUERY, Erased, insert_into

SHOWINGS_BEFORE_A_REST = 5
SURELY_SHOWN = 20
"""Of one answer. A platform that fetches more seldom shows the rest, unless it says so."""
_DAY = 86_400


def append(store: Store, lists: Sequence[Impression], any_side: bool) -> int:
    """Gives how many were stored: not those of the erased, or those that are there already."""
    with store.writing() as (connection, _):
        named = {name for one in lists for name in (one.viewer, *one.people) if name is not None}
        erased = Erased(connection, named)
        lists = _new(connection, [one for one in lists if not erased.on(one.side, one.viewer, any_side)])
        if erased.sides:
            lists = [_without(erased, one, any_side) for one in lists]
        if lists:
            connection.execute(impressions.insert(), [one._asdict() for one in lists])
        if cards := [card for one in lists for card in _cards(one)]:
            connection.execute(_count_showing(connection.dialect.name), cards)
    return len(lists)


def _new(connection: sa.Connection, lists: Sequence[Impression]) -> list[Impression]:
    fresh = {(one.request_id, one.viewer, one.skipped): one for one in lists}
    ids = list({one.request_id for one in lists})
    for start in range(0, len(ids), IDS_PER_QUERY):
        among = impressions.c.request_id.in_(ids[start : start + IDS_PER_QUERY])
        for row in connection.execute(sa.select(*impressions.primary_key).where(among)):
            fresh.pop((row.request_id, row.viewer, row.skipped), None)
    return list(fresh.values())


def _without(erased: Erased, one: Impression, any_side: bool) -> Impression:
    people, predicted = list(one.people), list(one.predicted or ())
    for place, person in enumerate(people):
        if person is not None and erased.facing(one.side, person, any_side):
            people[place] = None
            if predicted:
                predicted[place] = None
    return one._replace(people=people, predicted=predicted or None)


def _cards(one: Impression) -> Iterator[dict[str, Any]]:
    for place, person in enumerate(one.people):
        if person is not None:
            yield {
                "viewer": one.viewer,
                "side": one.side,
                "person": person,
                "times": int(one.model is None or place < SURELY_SHOWN),
                "latest": one.timestamp,
                "policy": one.policy,
                "predicted": one.predicted[place] if one.predicted else None,
            }


@cache
def _count_showing(dialect: str) -> sa.Insert:
    """Each fifth showing earns a rest: of one day, then four, then nine."""
    insert = insert_into(dialect, showings)
    old, new = showings.c, insert.excluded
    times, rests = old.times + new.times, (old.times + new.times) // SHOWINGS_BEFORE_A_REST
    is_due = (new.times > 0) & (times % SHOWINGS_BEFORE_A_REST == 0)
    changes = {
        "times": times,
        "latest": sa.case((new.latest > old.latest, new.latest), else_=old.latest),
        "rests_until": sa.case((is_due, new.latest + float(_DAY) * rests * rests), else_=old.rests_until),
        "policy": new.policy,
        "predicted": sa.func.coalesce(new.predicted, old.predicted),
    }
    return insert.on_conflict_do_update(index_elements=list(showings.primary_key), set_=changes)


def forget(store: Store, before: float) -> bool:
    """Delete some of the oldest lists from `before` that time. Gives whether there may be more."""
    old = impressions.c.timestamp < before
    oldest = (
        sa.select(impressions.c.viewer).where(old).order_by(impressions.c.timestamp).limit(IDS_PER_QUERY // 2)
    )
    with store.transaction() as connection:
        viewers = set(connection.execute(oldest).scalars())
    if viewers:
        with store.writing() as (connection, _):
            connection.execute(impressions.delete().where(impressions.c.viewer.in_(viewers), old))
            connection.execute(
                showings.delete().where(showings.c.viewer.in_(viewers), showings.c.latest < before)
            )
    return bool(viewers)


def newest_first(store: Store, since: float = 0, most: int | None = None) -> Iterator[Impression]:
    query = (
        sa.select(impressions)
        .where(impressions.c.timestamp >= since)
        .order_by(impressions.c.timestamp.desc())
    )
    with store.transaction() as connection:
        yield from map(
            Impression._make, connection.execute(query.limit(most).execution_options(yield_per=2000))
        )


def shown_pairs(store: Store, side: str) -> Iterator[Sequence[Sequence[Any]]]:
    """Batches of the viewer and the person, for that side's viewers."""
    query = sa.select(showings.c.viewer, showings.c.person).where(
        showings.c.side == side, showings.c.times > 0
    )
    with store.transaction() as connection:
        yield from connection.execute(query.execution_options(yield_per=200_000)).partitions()
