"""Engines for SQLite and PostgreSQL, and their failures in words that hold no password."""

import sqlite3
import time
from typing import Any

import sqlalchemy as sa
from sqlalchemy.exc import ArgumentError, OperationalError

from requited.errors import InputError, RequitedError

_URL_FORMS = "sqlite:///PATH or postgresql://USER:PASSWORD@HOST/NAME"
_LOCK_SECONDS = 20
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
        engine = sa.create_engine(url, connect_args={"timeout": _LOCK_SECONDS}, hide_parameters=True)
        sa.event.listen(engine, "connect", _configure_sqlite)
        return engine
    defaults = {name: value for name, value in _POSTGRES_DEFAULTS.items() if name not in url.query}
    try:
        return sa.create_engine(
            url,
            connect_args=defaults,
            isolation_level="READ COMMITTED",
            pool_pre_ping=True,
            hide_parameters=True,
        )
    except ImportError:
        raise StoreError("PostgreSQL needs psycopg: install requited with its `postgres` extra") from None


def _configure_sqlite(connection: sqlite3.Connection, _: Any) -> None:
    connection.execute("PRAGMA synchronous = FULL")
    connection.execute("PRAGMA secure_delete = ON")


def use_write_ahead_log(connection: sa.Connection) -> None:
    """Lets readers go on during a write. SQLite does not wait for the lock that this change needs."""
    deadline = time.monotonic() + _LOCK_SECONDS
    while True:
        try:
            connection.exec_driver_sql("PRAGMA journal_mode = WAL")
        except OperationalError as error:
            if "locked" not in str(error) or time.monotonic() > deadline:
                raise
            time.sleep(0.01)
        else:
            return


def unavailable(url: sa.URL, error: BaseException) -> StoreUnavailableError:
    cause = str(getattr(error, "orig", None) or error).partition("\n")[0]
    place = sa.URL.create(url.get_backend_name(), host=url.host, port=url.port, database=url.database)
    return StoreUnavailableError(f"the event store at {place} is unavailable: {cause}")
