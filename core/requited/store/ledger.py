"""The ledger of the events that the reports have counted, and the way to those that they have not."""

from collections.abc import Collection
from typing import NamedTuple

import sqlalchemy as sa

from requited.data.actions import Action
from requited.store.bulk import rows_with_keys
from requited.store.schema import IS_UNCOUNTED, events, impressions, ledger, progress, superseded

UNRECORDED = "unrecorded"
"""In place of a policy, for an event that followed no recorded impression."""
Pair = tuple[str, str, str]
"""Directed: the actor, the actor's side and the target."""
_PAIR = ("actor", "side", "target")
_ORDER = ("revision", *_PAIR)


class StoredEvent(NamedTuple):
    actor: str
    side: str
    target: str
    timestamp: float
    action: Action
    revision: int


class Entry(NamedTuple):
    """A row of the ledger. Its first five fields are its key, and the last three its impression's."""

    actor: str
    side: str
    target: str
    timestamp: float
    action: Action
    revision: int
    target_side: str
    is_reply: bool
    is_match: bool
    policy: str = UNRECORDED
    shown_at: float | None = None
    predicted: float | None = None

    @property
    def is_like(self) -> bool:
        return self.action in ("like", "superlike")


class Progress(NamedTuple):
    version: int
    """It rises with every change to the totals."""
    watermark: tuple[int, str, str, str]
    """The revision and the pair of the last event that was counted."""


def _page(table: sa.Table) -> sa.Subquery:
    key = [table.c[name] for name in _ORDER]
    last = [sa.bindparam(column.name, type_=column.type) for column in key]
    # Given `>`, PostgreSQL expects no row of the same revision, and may scan the table.
    is_later = (sa.tuple_(*key) >= sa.tuple_(*last)) & (sa.tuple_(*key) != sa.tuple_(*last))
    return sa.select(*key).where(is_later).order_by(*key).limit(sa.bindparam("most")).subquery()


# One statement, so that no event is missed as it moves from one table to the other.
_ARRIVALS = (
    sa.union_all(sa.select(_page(events)), sa.select(_page(superseded)))
    .order_by(*_ORDER)
    .limit(sa.bindparam("most"))
)
_PROGRESS = sa.select(progress.c.version, *(progress.c[name] for name in _ORDER))


def read_progress(connection: sa.Connection) -> Progress:
    version, *watermark = connection.execute(_PROGRESS).one()
    return Progress(version, tuple(watermark))


def arrivals(connection: sa.Connection, after: Progress, most: int) -> list[tuple[int, str, str, str]]:
    """The revision and the pair of each of the next events. One revision may hold very many."""
    parameters = {"most": most, **dict(zip(_ORDER, after.watermark, strict=True))}
    return list(map(tuple, connection.execute(_ARRIVALS, parameters).all()))


def backlog(connection: sa.Connection, fewest: int) -> float | None:
    """The time of the oldest list or arrival that is uncounted, if there are at least so many of them."""
    waiting = arrivals(connection, read_progress(connection), fewest)
    query = sa.select(impressions.c.timestamp).where(IS_UNCOUNTED).order_by(impressions.c.timestamp)
    lists = connection.scalars(query.limit(fewest)).all()
    if len(waiting) + len(lists) < fewest:
        return None
    return min([*lists[:1], *(revision / 1e6 for revision, *_ in waiting[:1])])


def events_of(connection: sa.Connection, pairs: Collection[Pair]) -> set[StoredEvent]:
    """Their whole history. The current events are read first, so one that moves meanwhile is found twice."""
    current = {
        StoredEvent(actor, side, target, timestamp, action, revision)
        for actor, side, target, _, action, timestamp, revision in rows_with_keys(
            connection, events, _PAIR, pairs
        )
    }
    return current.union(map(StoredEvent._make, rows_with_keys(connection, superseded, _PAIR, pairs)))


def entries_of(connection: sa.Connection, pairs: Collection[Pair]) -> list[Entry]:
    return list(map(Entry._make, rows_with_keys(connection, ledger, _PAIR, pairs)))
