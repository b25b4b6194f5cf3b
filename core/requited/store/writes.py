"""The statements that change the store. Each runs in a transaction that `next_revision` opens."""

import hashlib
import secrets
import time
from collections.abc import Collection, Sequence
from dataclasses import replace

import sqlalchemy as sa
from sqlalchemy.dialects import postgresql, sqlite

from requited.data.users import UserRecord
from requited.errors import ConflictError
from requited.store.appending import append
from requited.store.bulk import MOST_PARAMETERS, fetch_all
from requited.store.records import Batch, Event
from requited.store.schema import head, receipts, users

RECEIPT_SECONDS = 7 * 24 * 3600

# A replica that freezes while it holds the lock must not stop the others for good.
_NEXT_REVISION_ON_POSTGRES = """
WITH old AS (SELECT revision, nonce FROM head FOR UPDATE),
kept AS (INSERT INTO commits SELECT revision, nonce FROM old ON CONFLICT DO NOTHING)
UPDATE head SET revision = greatest(old.revision + 1, %s), nonce = %s FROM old
RETURNING head.revision, set_config('idle_in_transaction_session_timeout', '30s', true)
"""
_USER_COLUMNS = (
    "id",
    "side",
    "capacity",
    "active",
    "attributes",
    "erased",
    "departed",
    "discoverable",
    "boost",
)


def next_revision(connection: sa.Connection) -> int:
    """Raise the revision, which locks `head`, and note the old one in `commits`. It follows the clock."""
    values, run = (time.time_ns() // 1000, 1 + secrets.randbits(62)), connection.exec_driver_sql
    if connection.dialect.name == "postgresql":
        raised = run(_NEXT_REVISION_ON_POSTGRES, values)
    else:  # SQLite lacks RETURNING before 3.35.
        run("INSERT OR IGNORE INTO commits SELECT revision, nonce FROM head")
        run("UPDATE head SET revision = max(revision + 1, ?), nonce = ?", values)
        raised = run("SELECT revision FROM head")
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
    append(connection, fresh, revision)
    if newcomers := [user for batch in fresh for user in batch.newcomers]:
        put_users(connection, newcomers, revision, overwrite=False)
    elif any(event.action == "success" for batch in fresh for event in batch.events):
        announce_user_change(connection, revision)  # It may have filled someone's last opening.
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
        for start in range(0, len(ids), MOST_PARAMETERS):
            some = tuple(ids[start : start + MOST_PARAMETERS])
            query = f"SELECT id, side FROM users WHERE id IN ({', '.join('?' * len(some))}) AND erased"
            for user_id, side in fetch_all(connection, query, some):
                self.sides.setdefault(user_id, set()).add(side)

    def has(self, side: str, user_id: str, any_side: bool) -> bool:
        return user_id in self.sides and (any_side or side in self.sides[user_id])

    def has_opposite(self, side: str, user_id: str, any_side: bool) -> bool:
        return user_id in self.sides and (any_side or self.sides[user_id] != {side})

    def named_in(self, event: Event, any_side: bool) -> bool:
        side = event.side
        return self.has(side, event.actor, any_side) or self.has_opposite(side, event.target, any_side)


def put_users(
    connection: sa.Connection, records: Collection[UserRecord], revision: int, *, overwrite: bool
) -> None:
    """Add users. One who is there already is overwritten, or only marked as changed."""
    insert = insert_into(connection.dialect.name, users)
    overwritten = (*_USER_COLUMNS[2:], "set_at") if overwrite else ()
    changes = {name: insert.excluded[name] for name in (*overwritten, "revision")}
    upsert = insert.on_conflict_do_update(index_elements=list(users.primary_key), set_=changes)
    rows = [
        {name: getattr(record, name) for name in _USER_COLUMNS}
        | {"set_at": record.set_at or None, "revision": revision}
        for record in records
    ]
    connection.execute(upsert, rows)
    announce_user_change(connection, revision)


def announce_user_change(connection: sa.Connection, revision: int) -> None:
    """Every request reads `users_revision`. When it rises, a worker reloads users and the experiment."""
    connection.execute(head.update().values(users_revision=revision))
