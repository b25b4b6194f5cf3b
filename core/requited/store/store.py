"""The store's interface."""

import math
import time
from collections.abc import Collection, Iterator, Mapping, Sequence
from contextlib import contextmanager
from contextvars import ContextVar
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING, Any, Self

import sqlalchemy as sa
from sqlalchemy.exc import SQLAlchemyError

from requited.data.attributes import MAX_VALUE_LENGTH, is_embedding
from requited.data.ids import check_name, check_text
from requited.data.locations import Location
from requited.data.users import Boost, UserRecord, stored_attributes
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
from requited.store.schema import IS_SUCCESS, commits, events, head, superseded, users

if TYPE_CHECKING:
    import polars as pl

write_deadline: ContextVar[float] = ContextVar("write_deadline", default=math.inf)
"""By `time.monotonic`. A write that gets the lock later is dropped: its caller has been told that it failed,
and an unblock that arrived so late could undo a block that was sent since."""

_USER_RECORDS = sa.select(
    *(users.c[name] for name in ("id", "side", "capacity", "active", "attributes", "erased", "departed")),
    users.c.revision,
    users.c.set_at,
    users.c.discoverable,
    users.c.boost,
)
_EVENT_COLUMNS = ("actor", "side", "target", "action", "timestamp")
_CURRENT_EVENTS = sa.select(*(events.c[name] for name in _EVENT_COLUMNS))


def _user_record(row: Sequence[Any]) -> UserRecord:
    """Schema 0001 kept attributes as they were spelt. Before 0003, only its fields show that a `PUT` came."""
    user_id, side, capacity, active, attributes, erased, departed, revision, set_at, discoverable, boost = row
    was_put = set_at or attributes or capacity is not None or active is not None
    attributes = attributes if set_at else stored_attributes(attributes)
    listed = True if was_put else None
    return UserRecord(
        user_id,
        side,
        capacity,
        active,
        attributes,
        erased,
        departed,
        revision,
        listed,
        set_at or {},
        discoverable,
        boost and Boost(*boost),
    )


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

    def update_user(self, change: UserRecord, *, leaving: str | None = None, is_put: bool = True) -> None:
        """Add a user, or change the fields and attributes that `change` sets.

        `leaving` is the side that they were on until now. What was stored of them there goes with them.
        Only a `PUT` makes them listed, and not a change of side that an event implies.
        """
        check_name("id", change.id)
        check_name("side", change.side)
        for name, value in change.attributes.items():
            what, text = f"attribute {check_name('an attribute name', name)!r}", value or ""
            if not is_embedding(text):
                check_text(what, text, MAX_VALUE_LENGTH)
        with self.writing(write_deadline.get()) as (connection, revision):
            change = replace(change, set_at=dict.fromkeys([*["listed"] * is_put, *change.fields()], revision))
            change = replace(change, boost=change.boost and change.boost._replace(revision=revision))
            theirs = _USER_RECORDS.where(users.c.id == change.id, users.c.side.in_([change.side, leaving]))
            for old in map(_user_record, connection.execute(theirs).all()):
                if old.erased:
                    raise erased_id(old.id)
                change = change.laid_over(old)
            left = [UserRecord(change.id, leaving, departed=True)] if leaving else []
            writes.put_users(connection, [*left, change], revision, overwrite=True)

    def checkpoint(self) -> Checkpoint:
        """The store's present state. A build takes it before it reads."""
        with self.transaction() as connection:
            row = connection.execute(sa.select(head)).one()
        return Checkpoint(identity=row.identity, revision=row.revision, nonce=row.nonce)

    def has_passed(self, checkpoint: Checkpoint) -> bool:
        """Whether the store is in that state or has been. A backup from before it, once restored, has not.

        All states from before schema 0003 have the nonce 0, and the last of them stands for the rest.
        """
        now = self.checkpoint()
        if now.identity != checkpoint.identity:
            return False
        query = sa.select(commits.c.nonce).where(commits.c.revision >= checkpoint.revision)
        with self.transaction() as connection:
            nonce = connection.scalar(query.order_by(commits.c.revision).limit(1))
        return now.revision >= checkpoint.revision and checkpoint.nonce == (
            now.nonce if nonce is None else nonce
        )

    def revision_at(self, checkpoint: Checkpoint | None) -> int:
        """The revision up to which a build that noted this checkpoint has read the store; 0 if unknown."""
        return checkpoint.revision if checkpoint and self.has_passed(checkpoint) else 0

    def events(self, batch_size: int = 200_000) -> Iterator["pl.DataFrame"]:
        """The whole history in no order, as frames of actor, target, action, side and timestamp."""
        import polars as pl  # The service never needs it.

        schema = dict.fromkeys(("actor", "target", "action", "side"), pl.String) | {"timestamp": pl.Float64}
        # One statement, so that no event is missed as it moves from one table to the other.
        query = sa.union_all(
            *(sa.select(*(table.c[name] for name in schema)) for table in (events, superseded))
        )
        with self.transaction() as connection:
            for rows in connection.execute(query.execution_options(yield_per=batch_size)).partitions():
                yield pl.DataFrame(list(map(tuple, rows)), schema=schema, orient="row")

    def first_events_since(self, revision: int, most: int) -> list[Any]:
        """Up to `most` current events that arrived after `revision`: (actor, side, target, action, time)."""
        return self._history.read_all(revision, most)

    def events_since(self, revision: int, batch_size: int) -> Iterator[Sequence[Any]]:
        """All of them, in batches."""
        query = _CURRENT_EVENTS.where(events.c.revision > revision).execution_options(yield_per=batch_size)
        with self.transaction() as connection:
            yield from connection.execute(query).partitions()

    def successes_since(self, revision: int) -> Sequence[Any]:
        """Rows of (actor, side, target)."""
        query = sa.select(events.c.actor, events.c.side, events.c.target)
        with self.transaction() as connection:
            return connection.execute(query.where(IS_SUCCESS, events.c.revision > revision)).all()

    def users(self) -> list[UserRecord]:
        """Everyone who was added or changed here, and not erased."""
        return self._users(~users.c.erased)

    def users_with_visibility(self) -> list[UserRecord]:
        """Everyone who has been given `discoverable` or a `boost`."""
        return self._users(users.c.discoverable.is_not(None) | users.c.boost.is_not(None))

    def erased_users(self) -> list[UserRecord]:
        query = sa.select(users.c.id, users.c.side).where(users.c.erased).order_by(users.c.id, users.c.side)
        with self.transaction() as connection:
            return [UserRecord(*row, active=False, erased=True) for row in connection.execute(query)]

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
        """The current events after revision `since` that name this id, and the revisions as it read them."""
        return self.histories({user_id: since})[user_id][:2]

    def histories(self, since: Mapping[str, int]) -> dict[str, History]:
        """`since` has a revision for each id."""
        if not self._migrated:
            self.checkpoint()  # Any transaction migrates.
        return self._history.read(since)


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
