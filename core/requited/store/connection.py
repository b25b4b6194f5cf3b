"""Engines for SQLite and PostgreSQL, the writers' lock, and error messages that hold no password."""

import re
import sqlite3
import threading
import time
from collections.abc import Iterator
from contextlib import contextmanager, nullcontext
from typing import Any

import sqlalchemy as sa
from filelock import FileLock, Timeout
from sqlalchemy.exc import ArgumentError, DisconnectionError, OperationalError

from requited.errors import InputError, RequitedError, quoted

_URL_FORMS = "sqlite:///PATH or postgresql://USER:PASSWORD@HOST/NAME"
LOCK_SECONDS = 20
_OLDEST_SQLITE = (3, 24)  # The first with upserts.
_READ_ONLY_SECONDS = 1
_READ_ONLY_STATE = "25006"
_HOSTS = re.compile(r"(?P<start>postgres[\w+]*://(?:[^/?]*@)?)(?P<hosts>[^/?@]*,[^/?@]*)(?P<rest>[/?].*)?")
_POSTGRES_DEFAULTS = {
    "connect_timeout": 3,
    "keepalives_idle": 10,
    "keepalives_interval": 3,
    "tcp_user_timeout": 10_000,
    "client_encoding": "utf8",
}


class StoreError(RequitedError):
    """The event store cannot be used."""


class StoreUnavailableError(StoreError):
    """The database did not answer, or refused. A later try may succeed."""


def parse_url(text: str) -> sa.URL:
    try:
        if several := _HOSTS.fullmatch(text):  # libpq's list of hosts, which SQLAlchemy spells otherwise
            hosts = [sa.make_url(f"postgresql://{host}") for host in several["hosts"].split(",")]
            query = {
                "host": [one.host or "" for one in hosts],
                "port": [str(one.port or 5432) for one in hosts],
            }
            url = sa.make_url(several["start"] + (several["rest"] or ""))
            url = url.update_query_dict({name: ",".join(values) for name, values in query.items()})
        else:
            url = sa.make_url(text)
    except (ArgumentError, ValueError):
        raise InputError(f"the database is not a URL: use {_URL_FORMS}") from None
    if url.drivername in ("postgres", "postgresql", "postgresql+psycopg"):
        if "@" in (url.host or ""):
            raise InputError("the database URL has an @ in its password: write it as %40")
        return url.set(drivername="postgresql+psycopg")
    if url.drivername != "sqlite":
        raise InputError(f"unsupported database {url.drivername!r}: use {_URL_FORMS}")
    if url.database in (None, "", ":memory:"):
        raise InputError("a SQLite store needs a file, or events would be lost: use sqlite:///PATH")
    return url


def create_engine(url: sa.URL) -> sa.Engine:
    if url.drivername == "sqlite":
        if sqlite3.sqlite_version_info < _OLDEST_SQLITE:
            raise StoreError(
                f"the event store needs SQLite 3.24 or later; this Python has {sqlite3.sqlite_version}"
            )
        engine = sa.create_engine(url, connect_args={"timeout": LOCK_SECONDS}, hide_parameters=True)
        sa.event.listen(engine, "connect", _configure_sqlite)
        return engine
    try:
        from psycopg import pq
    except ImportError:
        raise StoreError("PostgreSQL needs psycopg: install requited with its `postgres` extra") from None
    known = {option.keyword.decode() for option in pq.Conninfo.get_defaults()}
    if unknown := [name for name in url.query if name not in known]:
        raise InputError(
            f"the database URL has the option {quoted(unknown[0])}, which libpq does not know: remove it"
        )
    has_several = "," in ",".join(url.normalized_query.get("host", ()))
    wanted = _POSTGRES_DEFAULTS | ({"target_session_attrs": "read-write"} if has_several else {})
    defaults = {name: value for name, value in wanted.items() if name not in url.query}
    engine = sa.create_engine(
        url, connect_args=defaults, isolation_level="READ COMMITTED", pool_pre_ping=True, hide_parameters=True
    )
    sa.event.listen(engine, "connect", _configure_postgres)
    sa.event.listen(engine, "checkout", _refuse_if_left_behind)
    sa.event.listen(engine, "handle_error", _reconnect_if_read_only)
    return engine


def is_left_behind(connection: Any) -> bool:
    """Whether it is to a read-only PostgreSQL server, and no longer new.

    After a failover, the address may soon lead elsewhere. The server announces its state, so this costs no
    round trip.
    """
    states = map(connection.info.parameter_status, ("in_hot_standby", "default_transaction_read_only"))
    return "on" in states and time.monotonic() > connection.opened + _READ_ONLY_SECONDS


def _refuse_if_left_behind(connection: Any, *_: Any) -> None:
    if is_left_behind(connection):
        raise DisconnectionError("the server is read-only")  # The pool opens another.


def _reconnect_if_read_only(context: sa.engine.ExceptionContext) -> None:
    """For servers before PostgreSQL 14, which announce nothing."""
    if getattr(context.original_exception, "sqlstate", None) == _READ_ONLY_STATE:
        context.is_disconnect = True


def _configure_postgres(connection: Any, _: Any) -> None:
    connection.opened = time.monotonic()
    # A pooler such as PgBouncer announces a made-up process id. Behind one, the next transaction may run
    # on another connection, which lacks this one's prepared statements.
    if connection.execute("SELECT pg_backend_pid()").fetchone()[0] != connection.info.backend_pid:
        connection.prepare_threshold = None
    connection.rollback()


def _configure_sqlite(connection: sqlite3.Connection, _: Any) -> None:
    connection.execute("PRAGMA synchronous = FULL")
    connection.execute("PRAGMA secure_delete = ON")
    # In pages. An event changes one in each index, and a longer log copies each of the busiest fewer times.
    connection.execute("PRAGMA wal_autocheckpoint = 8000")


def use_write_ahead_log(connection: sa.Connection) -> None:
    """Lets readers go on during a write. It retries, as this pragma ignores the busy timeout."""
    deadline = time.monotonic() + LOCK_SECONDS
    while True:
        try:
            connection.exec_driver_sql("PRAGMA journal_mode = WAL")
        except OperationalError as error:
            if "locked" not in str(error) or time.monotonic() > deadline:
                raise
            time.sleep(0.01)
        else:
            return


def check_encoding(connection: sa.Connection) -> None:
    encoding = connection.exec_driver_sql("SHOW server_encoding").scalar_one()
    if encoding not in ("UTF8", "SQL_ASCII"):
        raise StoreError(
            f"the database's encoding is {encoding}, which cannot hold every id: "
            "use one made with ENCODING 'UTF8', and move any events there with pg_dump"
        )


class WriteLock:
    """Admits one writing thread at a time, so that those who wait hold no connection.

    On SQLite it also admits one process: SQLite's own lock does not cover the checkpoint that may follow a
    commit, and up to 3.51.2 a write that races with a checkpoint can be lost (the "WAL-reset bug").
    """

    def __init__(self, url: sa.URL) -> None:
        self._url, self._threads = url, threading.Lock()
        self._processes = FileLock(f"{url.database}.lock") if url.drivername == "sqlite" else None

    @contextmanager
    def held(self) -> Iterator[None]:
        file = self._processes
        try:
            with self._threads, file.acquire(LOCK_SECONDS, poll_interval=0.001) if file else nullcontext():
                yield
        except Timeout:
            raise unavailable(self._url, TimeoutError("another process holds its lock")) from None
        except OSError as error:
            raise unavailable(self._url, error) from None


def unavailable(url: sa.URL, error: BaseException) -> StoreUnavailableError:
    cause = str(getattr(error, "orig", None) or error).partition("\n")[0]
    host = url.host or ",".join(url.normalized_query.get("host", ())) or None
    place = sa.URL.create(url.get_backend_name(), host=host, port=url.port, database=url.database)
    return StoreUnavailableError(f"the event store at {place} is unavailable: {cause}")
