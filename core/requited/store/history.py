"""The one query that each request makes: a user's recent events, frequency caps and the revisions."""

import time
from collections.abc import Mapping
from contextlib import suppress
from queue import SimpleQueue
from typing import Any

import sqlalchemy as sa
from sqlalchemy.exc import SQLAlchemyError

from requited.nonblocking import about_to_block, is_nonblocking
from requited.store.connection import is_left_behind, unavailable
from requited.store.records import History, PairEvent, Revisions

_CONNECTIONS = 8
_MOST_WITHOUT_BLOCKING = 1000
"""Rows that a request takes in within a few milliseconds."""

# One statement, so that all parts come from the same moment in one round trip. A row is (user, side, other,
# action, timestamp, is outgoing, 0), with no action for a frequency cap. The last row holds the revisions.
_OF_USERS = """
SELECT actor, side, target, action, timestamp, 1, 0 FROM events
WHERE actor = {id} AND revision > {since} AND kind != 'view'
UNION ALL
SELECT target, side, actor, action, timestamp, 0, 0 FROM events
WHERE target = {id} AND revision > {since} AND kind != 'view'
UNION ALL
SELECT viewer, side, person, NULL, NULL, 2, 0 FROM showings WHERE viewer = {id} AND rests_until > {now}
UNION ALL
SELECT NULL, NULL, NULL, NULL, NULL, users_revision, revision FROM head
"""
_OF_ALL = "SELECT actor, side, target, action, timestamp FROM events WHERE revision > {since} LIMIT {most}"


class HistoryReader:
    """Reads on driver connections of its own: SQLAlchemy's pool and compiler cost more than the query."""

    def __init__(self, engine: sa.Engine) -> None:
        self._engine, self._is_file = engine, engine.dialect.name == "sqlite"
        marker = ":{}" if self._is_file else "%({})s"
        markers = {name: marker.format(name) for name in ("id", "since", "most", "now")}
        self._of_user, self._of_all = _OF_USERS.format(**markers), _OF_ALL.format(**markers)
        self._of_several = _OF_USERS.format(**markers | {"id": "ANY(%(ids)s)"})
        self._failures = (engine.dialect.loaded_dbapi.Error, SQLAlchemyError)
        self._idle: list[Any] = [None] * _CONNECTIONS
        """A cursor for each connection, or None for one that is yet to be opened. The last used is on top."""
        self._permits: SimpleQueue[None] = SimpleQueue()  # A semaphore, and quicker than threading's.
        for _ in range(_CONNECTIONS):
            self._permits.put(None)
        self._nonblocking_cursor: Any = None
        """On SQLite, a cursor that waits for no lock. Only the event loop uses it."""
        self._connections: set[Any] = set()

    def read(self, since: Mapping[str, int]) -> dict[str, History]:
        """`since` has a revision for each id."""
        rows, now = [], time.time()
        if self._is_file or len(since) == 1:
            for user, revision in since.items():
                rows += self._rows(self._of_user, id=user, since=revision, now=now)
        else:
            for revision in set(since.values()):  # Most users have the build's.
                users = [user for user in since if since[user] == revision]
                rows += self._rows(self._of_several, ids=users, since=revision, now=now)
        # The earliest, since a history must hold every event up to its revision.
        revisions = min(Revisions(row[-1], row[-2]) for row in rows if row[0] is None)
        histories = {user: History([], revisions, [], revision) for user, revision in since.items()}
        for user, side, other, action, timestamp, outgoing, _ in rows:
            if action is not None:
                histories[user].pairs.append(PairEvent(side, other, action, outgoing == 1, timestamp))
            elif user is not None:
                histories[user].frequency_capped.append((side, other))
        return histories

    def read_all(self, since: int, most: int) -> list[Any]:
        """Up to `most` rows of (actor, side, target, action, timestamp) from after revision `since`."""
        return self._rows(self._of_all, since=since, most=most)

    def _rows(self, query: str, **parameters: object) -> list[Any]:
        """A non-blocking call succeeds only on a SQLite file that is not locked, and for few rows."""
        if is_nonblocking() and (cursor := self._nonblocking_cursor):
            with suppress(*self._failures):
                rows: list[Any] = cursor.execute(query, parameters).fetchmany(_MOST_WITHOUT_BLOCKING)
                if len(rows) < _MOST_WITHOUT_BLOCKING:
                    return rows
                cursor.execute("SELECT 1").fetchall()  # It ends the read, which would hold up checkpoints.
        about_to_block()
        self._permits.get()
        cursor = self._idle.pop()
        try:
            if self._is_file and self._nonblocking_cursor is None:
                self._nonblocking_cursor = self._connect().execute("PRAGMA busy_timeout = 0")
            if cursor is not None:
                # A failure here may only mean that the database has restarted since the last read.
                with suppress(*self._failures):
                    rows = list(cursor.execute(query, parameters).fetchall())
                    if self._is_file or not is_left_behind(cursor.connection):
                        return rows
                broken, cursor = cursor.connection, None
                self._connections.discard(broken)
                broken.close()
            cursor = self._connect().cursor()
            return list(cursor.execute(query, parameters).fetchall())
        except self._failures as error:
            raise unavailable(self._engine.url, error) from None
        finally:
            self._idle.append(cursor)
            self._permits.put(None)

    def _connect(self) -> Any:
        pooled = self._engine.raw_connection()
        connection: Any = pooled.dbapi_connection
        pooled.detach()
        self._engine.dialect.set_isolation_level(connection, "AUTOCOMMIT")
        self._connections.add(connection)
        return connection

    def close(self) -> None:
        self._nonblocking_cursor = None
        while self._connections:
            self._connections.pop().close()
