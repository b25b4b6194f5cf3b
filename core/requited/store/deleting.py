"""Erasure and retention. Both delete in short steps, between which other writes go on."""

import math
import time
import uuid
from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

import sqlalchemy as sa

from requited.data.ids import check_name
from requited.data.times import DAY
from requited.data.users import UserRecord
from requited.store import impressions, totals, writes
from requited.store.bulk import deletion, execute_many, some_keys
from requited.store.schema import IS_SUCCESS, IS_VIEW, commits, erasures, events, superseded, users
from requited.store.store import Store

_COMMIT_DAYS = 30
"""A snapshot that is older than this is served with every write laid over it, as after a restore."""


class KeptSuccesses(NamedTuple):
    """Asks that a user's successes stay under a random id, so that a job that hired them stays closed."""

    side: str
    built_partners: Sequence[str]
    """Those whose success the current snapshot has counted. It may have come from a file."""
    built_at: int


def erase_user(
    store: Store,
    user_id: str,
    *sides: str,
    any_side: bool = False,
    seconds: float = math.inf,
    kept: KeptSuccesses | None = None,
) -> None:
    """Hide the user for good, and delete what is stored of them. The id stays, to bar its return.

    With `any_side`, the id names one person, so every event that names it goes, whatever its side.
    What is not deleted within `seconds` is left to `continue_erasing`, in any worker.
    """
    tombstones = [
        UserRecord(check_name("id", user_id), check_name("side", side), active=False, erased=True)
        for side in sides
    ]
    pending = [(user_id, side) for side in ([""] if any_side else sides)]
    with store.writing() as (connection, revision):  # No deadline: a late erasure undoes nothing.
        if any_side:
            connection.execute(users.delete().where(users.c.id == user_id, ~users.c.erased))
        if kept and (alias := _keep_successes(connection, user_id, pending[0][1], kept)):
            tombstones += [replace(one, id=alias) for one in tombstones]
        writes.put_users(connection, tombstones, revision, overwrite=True)
        execute_many(connection, "INSERT INTO erasures VALUES (?, ?) ON CONFLICT DO NOTHING", pending)
    deadline = time.monotonic() + seconds
    for _, side in pending:
        while time.monotonic() < deadline and _erase_some(store, user_id, side):
            pass


def continue_erasing(store: Store) -> bool:
    """One step of an erasure that was left unfinished. Returns whether there was one."""
    with store.transaction() as connection:
        pending = connection.execute(sa.select(erasures).limit(1)).first()
    if pending:
        _erase_some(store, *pending)
    return pending is not None


def forget_events(store: Store, before: float) -> bool:
    """One step of retention: delete views and superseded events that arrived before that time.

    Blocks, unblocks and every other current event stay. Returns whether more may remain.
    """
    cutoff, oldest_commit = int(before * 1e6), int((time.time() - _COMMIT_DAYS * DAY) * 1e6)
    expired = {
        superseded: (superseded.c.revision < cutoff) & superseded.c.action.not_in(["block", "unblock"]),
        events: sa.and_(IS_VIEW, events.c.revision < cutoff),
        commits: commits.c.revision < oldest_commit,
    }
    for table, condition in expired.items():
        with store.transaction() as connection:
            keys = some_keys(connection, table, condition)
        if keys:
            with store.writing() as (connection, _):  # Again, since a view may have been renewed meanwhile.
                execute_many(connection, *deletion(table, some_keys(connection, table, condition)))
            return True
    return False


def _by_and_about(table: sa.Table, user_id: str, side: str) -> tuple[sa.ColumnElement[bool], ...]:
    given, received = table.c.actor == user_id, table.c.target == user_id
    return (given & (table.c.side == side), received & (table.c.side != side)) if side else (given, received)


def _keep_successes(connection: sa.Connection, user_id: str, side: str, kept: KeptSuccesses) -> str | None:
    """Gives the random id, if there was any success. A repeated erasure adds none."""
    if writes.Erasures(connection, [user_id]).has(kept.side, user_id, any_side=not side):
        return None
    alias, built = f"erased-{uuid.uuid4().hex}", list(kept.built_partners)
    # Under the build's revision, so that no worker counts them a second time.
    rows = [
        (alias, kept.side, partner, "success", "success", time.time(), kept.built_at) for partner in built
    ]
    execute_many(connection, "INSERT INTO events VALUES (?, ?, ?, ?, ?, ?, ?)", rows)
    count, (given, received) = len(rows), _by_and_about(events, user_id, side)
    for names_them, own, other in ((given, "actor", "target"), (received, "target", "actor")):
        later = events.update().where(names_them, IS_SUCCESS, events.c[other].not_in(built))
        count += connection.execute(later.values({own: alias})).rowcount
    return alias if count else None


def _erase_some(store: Store, user_id: str, side: str) -> bool:
    """Returns whether more may remain. If so it has paused, since the lock does not go to writers in turn."""
    with store.writing() as (connection, revision):
        started = time.monotonic()
        has_more = (
            _erase_some_events(connection, user_id, side, revision)
            or impressions.erase_some(connection, user_id, side or None)
            or totals.erase_some(connection, user_id, side or None)
        )
        if not has_more:
            connection.execute(erasures.delete().where(erasures.c.id == user_id, erasures.c.side == side))
    if has_more:
        time.sleep(time.monotonic() - started)
    return has_more


def _erase_some_events(connection: sa.Connection, user_id: str, side: str, revision: int) -> bool:
    for table in (events, superseded):
        given, received = _by_and_about(table, user_id, side)
        if keys := some_keys(connection, table, given) or some_keys(connection, table, received):
            execute_many(connection, *deletion(table, keys))
            # A newcomer among the actors has a vector that was fitted to such a rating, and needs another.
            touch = "UPDATE users SET revision = ? WHERE id = ? AND side = ? AND NOT erased"
            execute_many(connection, touch, {(revision, key.actor, key.side) for key in keys})
            writes.announce_user_change(connection, revision)
            return True
    return False
