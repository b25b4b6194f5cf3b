"""The store's interface."""

import math
import time
from collections.abc import Collection, Iterator, Sequence
from contextlib import contextmanager
from contextvars import ContextVar
from dataclasses import fields, replace
from pathlib import Path
from typing import TYPE_CHECKING, Any, Self

import sqlalchemy as sa
from sqlalchemy.exc import SQLAlchemyError

from requited.data.attributes import MAX_VALUE_LENGTH, is_embedding
from requited.data.ids import check_name, check_text
from requited.data.locations import Location
from requited.data.users import UserRecord, stored_attributes
from requited.errors import InputError, RequitedError
from requited.model.report import Checkpoint
from requited.nonblocking import about_to_block
from requited.store import writes
from requited.store.connection import (
    StoreError,
    WriteLock,
    check_encoding,
    create_engine,
    parse_url,
    unavailable,
    use_write_ahead_log,
)
from requited.store.history import HistoryReader
from requited.store.migrations import migrate
from requited.store.records import Batch, Event, History, PairEvent, Revisions, erased_id
from requited.store.schema import events, head, users

if TYPE_CHECKING:
    import polars as pl

write_deadline: ContextVar[float] = ContextVar("write_deadline", default=math.inf)
"""By `time.monotonic`. A write that gets the lock later is dropped: its caller has been told that it failed,
and an unblock that arrived so late could undo a block that was sent since."""

_FEW_EVENTS = 128
_USER_RECORDS = sa.select(*(users.c[field.name] for field in fields(UserRecord)))
_EVENTS = sa.select(*(events.c[name] for name in ("actor", "side", "target", "action", "timestamp")))


def _user_record(row: Sequence[Any]) -> UserRecord:
    """Normalises the attributes, which schema 0001 kept as they were spelt."""
    record = UserRecord(*row)
    return replace(record, attributes=stored_attributes(record.attributes)) if record.attributes else record


class Store:
    """The event store, on SQLite or PostgreSQL. Thread-safe; it connects and migrates on first use.

    Each write stamps its rows with a revision, a number that only rises. A build notes the revision that it
    read (`checkpoint`), and the service lays only the rows of later revisions over that snapshot.
    """

    def __init__(self, url: str) -> None:
        parsed = parse_url(url)
        self.file = Path(str(parsed.database)) if parsed.drivername == "sqlite" else None
        self._engine = create_engine(parsed)
        self._history = HistoryReader(self._engine)
        self._write_lock = WriteLock(parsed)
        self._migrated = self._is_writable = False

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    def close(self) -> None:
        self._history.close()
        self._engine.dispose()

    @contextmanager
    def transaction(self) -> Iterator[sa.Connection]:
        about_to_block()
        try:
            if not self._migrated:
                migrate(self._engine, self._write_lock)
                self._migrated = True
            with self._engine.begin() as connection:
                yield connection
        except SQLAlchemyError as error:
            raise unavailable(self._engine.url, error) from None

    def prepare_to_write(self) -> None:
        """Raises StoreError for a database that would refuse some writes, though it can be read."""
        if not self._is_writable:
            with self.transaction() as connection:
                if self.file:
                    use_write_ahead_log(connection)  # A copy made by VACUUM INTO has lost the mode.
                else:
                    check_encoding(connection)
            self._is_writable = True

    @contextmanager
    def writing(self, deadline: float = math.inf) -> Iterator[tuple[sa.Connection, int]]:
        """A write transaction, under the writers' lock, and the revision to stamp its rows with."""
        self.prepare_to_write()
        with self._write_lock.held(), self.transaction() as connection:
            revision = writes.next_revision(connection)
            if time.monotonic() > deadline:
                raise self._too_late()
            yield connection, revision

    def _too_late(self) -> StoreError:
        return unavailable(self._engine.url, TimeoutError("a write got the lock after its deadline"))

    def record(self, events: Sequence[Event], *, newcomers: Collection[UserRecord] = ()) -> None:
        self.record_together([Batch(events, newcomers)])

    def record_together(self, group: Sequence[Batch]) -> list[int | RequitedError]:
        """Group commit: store several batches durably, with one wait for the disk.

        Returns, for each batch, how many events were dropped for naming an erased user, or its refusal.
        """
        with self.writing() as (connection, revision):
            now = time.monotonic()
            results = iter(writes.record(connection, [one for one in group if one.deadline >= now], revision))
        return [next(results) if one.deadline >= now else self._too_late() for one in group]

    def update_user(self, change: UserRecord, *, leaving: str | None = None) -> None:
        """Add a user, or change the fields and attributes that `change` sets.

        `leaving` is the side that they were on until now. What was stored of them there goes with them.
        """
        check_name("id", change.id)
        check_name("side", change.side)
        for name, value in change.attributes.items():
            what, text = f"attribute {check_name('an attribute name', name)!r}", value or ""
            if not is_embedding(text):
                check_text(what, text, MAX_VALUE_LENGTH)
        with self.writing(write_deadline.get()) as (connection, revision):
            theirs = _USER_RECORDS.where(users.c.id == change.id, users.c.side.in_([change.side, leaving]))
            for old in map(_user_record, connection.execute(theirs).all()):
                if old.erased:
                    raise erased_id(old.id)
                change = change.laid_over(old)
            left = [UserRecord(change.id, leaving, departed=True)] if leaving else []
            writes.put_users(connection, [*left, change], revision, overwrite=True)

    def erase_user(self, user_id: str, *sides: str, any_side: bool = False) -> None:
        """Delete the user's attributes, events and impressions. The id stays, to bar its return.

        With `any_side`, the id names one person, so every event that names it goes, whatever its side.
        """
        tombstones = [
            UserRecord(check_name("id", user_id), check_name("side", side), active=False, erased=True)
            for side in sides
        ]
        with self.writing() as (connection, revision):  # No deadline: a late erasure undoes nothing.
            if any_side:
                connection.execute(users.delete().where(users.c.id == user_id, ~users.c.erased))
            writes.put_users(connection, tombstones, revision, overwrite=True)
            for side in [None] if any_side else sides:
                writes.delete_events(connection, user_id, side)
                writes.delete_impressions(connection, user_id, side)

    def checkpoint(self) -> Checkpoint:
        """The store's identity and present revision. A build takes it before it reads."""
        with self.transaction() as connection:
            row = connection.execute(sa.select(head)).one()
        return Checkpoint(identity=row.identity, revision=row.revision)

    def revision_at(self, checkpoint: Checkpoint | None) -> int:
        """The revision that a checkpoint names; 0 if it is none of this store's."""
        identity = self.checkpoint().identity
        return checkpoint.revision if checkpoint and checkpoint.identity == identity else 0

    def events(self, batch_size: int = 200_000) -> Iterator["pl.DataFrame"]:
        """Frames of actor, target, action, side (text) and timestamp (epoch seconds), in no order.

        A directed pair has at most one like or dislike, and one block or unblock: the latest.
        """
        import polars as pl  # The service never needs it.

        schema = dict.fromkeys(("actor", "target", "action", "side"), pl.String) | {"timestamp": pl.Float64}
        with self.transaction() as connection:
            query = sa.select(*(events.c[name] for name in schema))
            for rows in connection.execute(query.execution_options(yield_per=batch_size)).partitions():
                yield pl.DataFrame(list(map(tuple, rows)), schema=schema, orient="row")

    def events_since(self, revision: int) -> Iterator[Sequence[Any]]:
        """Rows of (actor, side, target, action, timestamp) written after `revision`."""
        if len(few := self._history.read_all(revision, _FEW_EVENTS)) < _FEW_EVENTS:
            yield from few
            return
        query = _EVENTS.where(events.c.revision > revision).execution_options(yield_per=10_000)
        with self.transaction() as connection:
            yield from connection.execute(query)

    def users(self) -> list[UserRecord]:
        """Everyone who was added or changed here, and not erased."""
        return self._users(~users.c.erased)

    def erased_users(self) -> list[UserRecord]:
        return self._users(users.c.erased)

    def departed_users(self) -> list[UserRecord]:
        """Everyone who has left a side, by an erasure or a change of side."""
        return self._users(users.c.erased | users.c.departed)

    def changed_users(self, since: int) -> tuple[list[UserRecord], int]:
        """The records written after revision `since`, oldest first, and the revision to ask from next."""
        with self.transaction() as connection:
            until: int = connection.execute(sa.select(head.c.users_revision)).scalar_one()
        return self._users(users.c.revision > since), until

    def _users(self, condition: sa.ColumnElement[bool]) -> list[UserRecord]:
        query = _USER_RECORDS.where(condition).order_by(users.c.revision, users.c.id, users.c.side)
        with self.transaction() as connection:
            return list(map(_user_record, connection.execute(query)))

    def sides(self) -> set[str]:
        """The side names of the users who are not erased, of which there are at most two."""
        ends = (
            sa.select(end(users.c.side)).where(~users.c.erased).scalar_subquery()
            for end in (sa.func.min, sa.func.max)
        )
        with self.transaction() as connection:
            return set(connection.execute(sa.select(*ends)).one()) - {None}

    def pairs(self, user_id: str, since: int = 0) -> tuple[list[PairEvent], Revisions]:
        """The events after revision `since` that name this id, and the revisions at the time of the read."""
        return self.history(user_id, since)[:2]

    def history(self, user_id: str, since: int) -> History:
        return self.histories([user_id], since)[user_id]

    def histories(self, user_ids: Collection[str], since: int) -> dict[str, History]:
        if not self._migrated:
            self.checkpoint()  # Any transaction migrates.
        return self._history.read(user_ids, since)


def store_url(models: Location, database: str | None) -> str:
    """`database`, or else a SQLite file in the models folder."""
    if database:
        return database
    if not isinstance(models, Path):  # To go on without the store would undo its blocks and erasures.
        raise InputError("a bucket cannot hold the event store: with s3://, give --database")
    return sa.URL.create("sqlite", database=str(models.absolute() / "events.sqlite")).render_as_string()


def existing_store(models: Location, database: str | None) -> Store | None:
    """The store to read, or None when no URL is given and the default file does not exist."""
    store = Store(store_url(models, database))
    if store.file is None or store.file.exists():
        return store
    if database:
        raise InputError(f"there is no event store at {store.file}")
    return None
