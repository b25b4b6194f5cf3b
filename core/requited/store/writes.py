"""The statements that change the store. Each runs in a transaction that `next_revision` opens."""

import hashlib
import json
import operator
import time
from collections.abc import Collection, Sequence
from dataclasses import asdict, replace
from functools import cache
from typing import Any

import sqlalchemy as sa
from sqlalchemy.dialects import postgresql, sqlite

from requited.data.actions import BLOCKING, HIDING
from requited.data.users import UserRecord
from requited.errors import ConflictError
from requited.store.records import Batch, Event
from requited.store.schema import events, head, impressions, receipts, showings, users

RECEIPT_SECONDS = 7 * 24 * 3600
_TICK = 1e-6
IDS_PER_QUERY = 900  # SQLite before 3.32 takes 999 parameters.

# Made once, since making a statement costs more than running it.
_NOW = sa.bindparam("now", type_=sa.BigInteger)
_RAISE_REVISION = head.update().values(
    revision=sa.case((head.c.revision < _NOW, _NOW), else_=head.c.revision + 1)
)
# A replica that freezes while it holds the lock must not stop the others for good.
_RAISE_AND_LIMIT_IDLING = _RAISE_REVISION.returning(
    head.c.revision, sa.text("set_config('idle_in_transaction_session_timeout', '30s', true)")
)
_REVISION = sa.select(head.c.revision)
_ERASED = sa.select(users.c.id, users.c.side).where(users.c.id.in_(sa.bindparam("ids")), users.c.erased)


def next_revision(connection: sa.Connection) -> int:
    """Raise the revision, which locks `head`. It follows the clock, so a restored backup reuses none."""
    now = {"now": time.time_ns() // 1000}
    if connection.dialect.name == "postgresql":
        raised = connection.execute(_RAISE_AND_LIMIT_IDLING, now)
    else:  # SQLite lacks RETURNING before 3.35.
        connection.execute(_RAISE_REVISION, now)
        raised = connection.execute(_REVISION)
    revision: int = raised.scalar_one()
    return revision


def insert_into(dialect: str, table: sa.Table) -> sqlite.Insert | postgresql.Insert:
    return sqlite.insert(table) if dialect == "sqlite" else postgresql.insert(table)


def record(connection: sa.Connection, group: Sequence[Batch], revision: int) -> list[int | ConflictError]:
    """Store the batches. Returns, for each, how many of its events name an erased user, or its refusal.

    The number of statements does not grow with the group.
    """
    named = {name for batch in group for event in batch.events for name in (event.actor, event.target)}
    erasures = Erasures(connection, named)
    results: list[int | ConflictError] = []
    fresh: list[Batch] = []
    for batch, earlier in zip(group, _earlier_digests(connection, group), strict=True):
        kept = [event for event in batch.events if not erasures.named_in(event, batch.any_side)]
        if earlier is None:
            fresh.append(replace(batch, events=kept))
        if earlier is None or earlier == _digest(batch):
            results.append(len(batch.events) - len(kept))
        else:
            results.append(ConflictError(f"idempotency key {batch.key!r} was already used for other events"))
    _drop_unblocks_from_other_sides(connection, fresh)
    _put_events(connection, fresh, revision)
    if newcomers := [user for batch in fresh for user in batch.newcomers]:
        put_users(connection, newcomers, revision, overwrite=False)
    return results


def _digest(batch: Batch) -> str:
    return hashlib.sha256(repr(list(batch.events)).encode()).hexdigest()


def _earlier_digests(connection: sa.Connection, group: Sequence[Batch]) -> list[str | None]:
    """For each batch, the digest that its idempotency key came with before, or None. Stores new keys."""
    keys = [batch.key for batch in group if batch.key is not None]
    if not keys:
        return [None] * len(group)
    connection.execute(receipts.delete().where(receipts.c.received < time.time() - RECEIPT_SECONDS))
    query = sa.select(receipts.c.key, receipts.c.digest).where(receipts.c.key.in_(keys))
    used: dict[str | None, str] = dict(connection.execute(query).all())
    earlier, unused = [], []
    for batch in group:
        earlier.append(used.get(batch.key))
        if batch.key is not None and batch.key not in used:
            used[batch.key] = _digest(batch)
            unused.append({"key": batch.key, "digest": used[batch.key], "received": time.time()})
    if unused:
        connection.execute(receipts.insert(), unused)
    return earlier


class Erasures:
    """Which of some ids are erased, on a given side or opposite it. With `any_side`, either side counts."""

    def __init__(self, connection: sa.Connection, among: Collection[str]) -> None:
        ids = list(among)
        self.sides: dict[str, set[str]] = {}
        for start in range(0, len(ids), IDS_PER_QUERY):
            for user_id, side in connection.execute(_ERASED, {"ids": ids[start : start + IDS_PER_QUERY]}):
                self.sides.setdefault(user_id, set()).add(side)

    def has(self, side: str, user_id: str, any_side: bool) -> bool:
        return user_id in self.sides and (any_side or side in self.sides[user_id])

    def has_opposite(self, side: str, user_id: str, any_side: bool) -> bool:
        return user_id in self.sides and (any_side or self.sides[user_id] != {side})

    def named_in(self, event: Event, any_side: bool) -> bool:
        side = event.side
        return self.has(side, event.actor, any_side) or self.has_opposite(side, event.target, any_side)


def _drop_unblocks_from_other_sides(connection: sa.Connection, group: Sequence[Batch]) -> None:
    """An unblock from before its actor changed side has another key, so no new block would replace it."""
    blocks = [one for batch in group if batch.any_side for one in batch.events if one.action == "block"]
    if pairs := [{"by": one.actor, "of": one.target, "on": one.side} for one in blocks]:
        same_pair = (events.c.actor == sa.bindparam("by")) & (events.c.target == sa.bindparam("of"))
        stale = (events.c.side != sa.bindparam("on")) & (events.c.action == "unblock")
        connection.execute(events.delete().where(same_pair, stale), pairs)


def _latest_rows(batch: Sequence[Event], revision: int) -> list[dict[str, Any]]:
    """For each pair and kind, the last event that has a time, and the last that has none."""
    rows = {}
    for event in sorted(batch, key=lambda event: event.timestamp or 0):
        kind = "block" if event.action in BLOCKING else "rating"
        key = event.actor, event.side, event.target, kind, event.timestamp is None
        rows[key] = vars(event) | {"kind": kind, "revision": revision}
    return list(rows.values())


def _put_events(connection: sa.Connection, group: Sequence[Batch], revision: int) -> None:
    """Keep the latest event of each pair and kind, whatever the order of arrival."""
    rows, now = [row for batch in group for row in _latest_rows(batch.events, revision)], time.time()
    timed = [row for row in rows if row["timestamp"] is not None]
    untimed = [row | {"timestamp": now} for row in rows if row["timestamp"] is None]
    for upsert, some in zip(_event_upserts(connection.dialect.name), (timed, untimed), strict=True):
        if some:
            connection.execute(upsert, some)


@cache
def _event_upserts(dialect: str) -> tuple[sa.Insert, sa.Insert]:
    """The upsert for events that have a timestamp, and the one for those that happen now."""
    insert = insert_into(dialect, events)
    old, new, columns = events.c, insert.excluded, list(events.primary_key)
    changes = {"action": new.action, "timestamp": new.timestamp, "revision": new.revision}
    # A tie goes to the action that hides, so that no retry can reverse the outcome.
    hides = sa.or_(*(new.action == action for action in HIDING))
    wins = (new.timestamp > old.timestamp) | ((new.timestamp == old.timestamp) & hides)
    # One without a time must also follow an event that was stamped by a clock ahead of this one.
    after = sa.case((new.timestamp > old.timestamp, new.timestamp), else_=old.timestamp + _TICK)
    return (
        insert.on_conflict_do_update(index_elements=columns, set_=changes, where=wins),
        insert.on_conflict_do_update(index_elements=columns, set_=changes | {"timestamp": after}),
    )


def put_users(
    connection: sa.Connection, records: Collection[UserRecord], revision: int, *, overwrite: bool
) -> None:
    """Add users. One who is there already is overwritten, or only marked as changed."""
    insert = insert_into(connection.dialect.name, users)
    overwritten = ("capacity", "active", "attributes", "erased", "departed") if overwrite else ()
    changes = {name: insert.excluded[name] for name in (*overwritten, "revision")}
    upsert = insert.on_conflict_do_update(index_elements=list(users.primary_key), set_=changes)
    connection.execute(upsert, [asdict(record) | {"revision": revision} for record in records])
    announce_user_change(connection, revision)


def announce_user_change(connection: sa.Connection, revision: int) -> None:
    """Every request reads `users_revision`. When it rises, a worker reloads users and the experiment."""
    connection.execute(head.update().values(users_revision=revision))


def delete_events(connection: sa.Connection, user_id: str, side: str | None) -> None:
    """Delete the events by and about the user on `side`; with None, all that name the id."""
    given, received = events.c.actor == user_id, events.c.target == user_id
    if side is not None:
        given, received = given & (events.c.side == side), received & (events.c.side != side)
    connection.execute(events.delete().where(given))
    connection.execute(events.delete().where(received))


def delete_impressions(connection: sa.Connection, user_id: str, side: str | None) -> None:
    """Delete the user's own lists, and put null in their place in other people's. `side` is as above."""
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
