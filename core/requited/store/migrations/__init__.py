"""Brings a database to the schema that this version uses."""

from pathlib import Path
from threading import Lock

import sqlalchemy as sa

from requited.store.connection import StoreError, WriteLock, use_write_ahead_log
from requited.store.schema import VERSION

VERSION_TABLE = "requited_version"
_ADVISORY_LOCK = int.from_bytes(b"requited")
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
            _upgrade(connection)
            connection.commit()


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
