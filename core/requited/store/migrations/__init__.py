"""Brings a database to the schema that this version uses."""

import time
from pathlib import Path
from threading import Lock

import sqlalchemy as sa
from sqlalchemy.exc import OperationalError

from requited.store.connection import LOCK_SECONDS, StoreError, WriteLock, unavailable, use_write_ahead_log
from requited.store.schema import VERSION

VERSION_TABLE = "requited_version"
_ADVISORY_LOCK = int.from_bytes(b"requited")
_RELEASED_TABLES = ("events", "showings", "users", "receipts", "impressions", "experiments", "head")
"""In the order in which a request locks them, so that the two cannot deadlock."""
_LOCK_TIMEOUT, _PAUSE_SECONDS = "250ms", 2
_alembic_globals = Lock()


def migrate(engine: sa.Engine, write_lock: WriteLock) -> None:
    """Safe to call from many processes at once: one migrates while the others wait."""
    with engine.connect() as connection:
        if _version(connection) == VERSION:
            return
        connection.rollback()
        with write_lock.held():
            if engine.dialect.name == "sqlite":
                use_write_ahead_log(connection)
                connection.exec_driver_sql("BEGIN IMMEDIATE")
            else:
                connection.execute(sa.select(sa.func.pg_advisory_xact_lock(_ADVISORY_LOCK)))
                if _version(connection) not in (None, VERSION):
                    _lock_tables(connection)
            _upgrade(connection)
            connection.commit()


def _lock_tables(connection: sa.Connection) -> None:
    """Queries queue behind a lock that is waited for, so this gives way to a long reader such as a dump."""
    existing = sa.inspect(connection).get_table_names()
    tables = ", ".join(name for name in _RELEASED_TABLES if name in existing)
    deadline = time.monotonic() + LOCK_SECONDS
    while True:
        try:
            with connection.begin_nested():
                connection.exec_driver_sql(f"SET LOCAL lock_timeout = '{_LOCK_TIMEOUT}'")
                connection.exec_driver_sql("LOCK TABLE head IN EXCLUSIVE MODE")  # Writers begin with it.
                connection.exec_driver_sql(f"LOCK TABLE {tables}")
                return
        except OperationalError:
            if time.monotonic() > deadline:
                cause = TimeoutError("its upgrade waits for another session, such as pg_dump, to end")
                raise unavailable(connection.engine.url, cause) from None
            time.sleep(_PAUSE_SECONDS)


def _version(connection: sa.Connection) -> str | None:
    if not sa.inspect(connection).has_table(VERSION_TABLE):
        return None
    return connection.scalar(
        sa.select(sa.column("version_num", sa.Text)).select_from(sa.table(VERSION_TABLE))
    )


def _upgrade(connection: sa.Connection) -> None:
    # Alembic is slow to import, and most starts find nothing to do.
    from alembic import command
    from alembic.config import Config
    from alembic.script import ScriptDirectory

    scripts = ScriptDirectory(Path(__file__).parent)
    found = _version(connection)
    if found is not None and found not in {script.revision for script in scripts.walk_revisions()}:
        raise StoreError(
            f"the event store has schema {found}, newer than this version's {VERSION}: upgrade requited"
        )
    config = Config(attributes={"connection": connection})
    config.set_main_option("script_location", str(scripts.dir).replace("%", "%%"))
    with _alembic_globals:
        command.upgrade(config, VERSION)
