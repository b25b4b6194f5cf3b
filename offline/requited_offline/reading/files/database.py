"""Tables that are the results of queries on a platform's own database."""

import json
from collections import Counter
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, field
from datetime import UTC, datetime
from importlib.util import find_spec
from pathlib import Path
from typing import Any

import sqlalchemy as sa
from sqlalchemy.exc import ArgumentError, NoSuchModuleError, SQLAlchemyError

from requited.errors import InputError, listed
from requited_offline.reading.files import limits
from requited_offline.reading.files.header import Roles
from requited_offline.reading.files.records import Record, records_table
from requited_offline.reading.files.table import Table

_FETCHED_ROWS = 10_000
_POSTGRES_DEFAULTS = {"connect_timeout": "10", "client_encoding": "utf8"}
_EXTRAS = {"psycopg": "postgres", "pymysql": "mysql"}
_MYSQL = ("mysql", "mariadb")
_MYSQL_TIMESTAMP, _MYSQL_BIT, _MYSQL_JSON, _MYSQL_SET_FLAG = 7, 16, 245, 2048  # from its protocol
_READ_ONLY = dict.fromkeys(("postgresql", *_MYSQL, "oracle"), "SET TRANSACTION READ ONLY") | {
    "sqlite": "PRAGMA query_only = ON"
}


@dataclass(frozen=True)
class SourceQuery:
    name: str
    """What a message calls it."""
    source: str = field(repr=False)
    """A SQLAlchemy URL, which may hold a password."""
    sql: str = field(repr=False)

    def engine(self) -> sa.Engine:
        """Refuses a URL that can never work. It does not connect."""
        url = _parse_url(self.source)
        if url.get_backend_name() == "sqlite" and "uri" not in url.query:  # noqa: SIM102
            if not Path(url.database or "").is_file():  # SQLite would create it.
                raise InputError(f"--source: there is no SQLite file {url.database or ''}".strip())
        try:
            return sa.create_engine(url, poolclass=sa.NullPool)
        except NoSuchModuleError:
            raise InputError(f"--source: no SQLAlchemy dialect {url.drivername!r} is installed") from None
        except ImportError as error:
            extra = _EXTRAS.get(error.name or "")
            cure = (
                f"requited with its `{extra}` extra" if extra else f"the package of the module {error.name}"
            )
            raise InputError(f"--source: the driver is missing; install {cure}") from None
        except (SQLAlchemyError, ValueError, TypeError) as error:
            raise InputError(f"--source: {_cause(error, url)}") from None


def _parse_url(text: str) -> sa.URL:
    try:
        url = sa.make_url(text)
    except (ArgumentError, ValueError):
        raise InputError("--source is not a URL such as postgresql://USER:PASSWORD@HOST/NAME") from None
    # The rest of such a password would be taken for the host or the name, which drivers quote.
    if url.password and "@" in text.partition("://")[2].partition(":")[2].partition("@")[2].partition("=")[0]:
        raise InputError("--source has an @ in its password: write it as %40")
    if url.drivername in ("postgres", "postgresql", "postgresql+psycopg"):
        return url.set(drivername="postgresql+psycopg", query={**_POSTGRES_DEFAULTS, **url.query})
    if url.drivername in _MYSQL and not find_spec("MySQLdb"):
        return url.set(drivername=f"{url.drivername}+pymysql")
    return url


def _cause(error: Exception, url: sa.URL) -> str:
    """The driver's own words, without any secret of the URL."""
    cause = str(getattr(error, "orig", None) or error).strip().partition("\n")[0]
    secrets = [url.password or ""]
    for name, values in url.normalized_query.items():
        if any(word in name.lower() for word in ("pass", "pwd", "secret", "token", "key", "odbc_connect")):
            secrets += values
    for secret in filter(None, secrets):
        cause = cause.replace(secret, "***")
    return cause


def open_query(query: SourceQuery, roles: Roles, scratch: Path) -> Table:
    """The rows go to disk as they arrive, and the connection is closed before they are used."""
    with _reading(query) as connection:
        # With no parameters, a driver leaves % and :name alone.
        options = {"stream_results": True, "max_row_buffer": _FETCHED_ROWS, "no_parameters": True}
        with connection.exec_driver_sql(query.sql, execution_options=options) as result:
            if not result.returns_rows:
                raise InputError(f"{query.name}: gives no rows; it must be a SELECT")
            names = list(result.keys())
            if twice := [name for name, n in Counter(names).items() if n > 1 and roles.may_use(name)]:
                raise InputError(f"{query.name}: more than one column is called {listed(twice)}")

            converters = _mysql_converters(result.cursor) if connection.dialect.name in _MYSQL else {}

            def record(row: Sequence[Any]) -> Record:
                fields = dict(zip(names, row, strict=True))
                for at, convert in converters.items():
                    fields[names[at]] = None if row[at] is None else convert(row[at])
                return fields

            def records() -> Iterator[Record]:
                total = 0
                for rows in result.partitions(_FETCHED_ROWS):
                    total += len(rows)
                    limits.refuse_over(query.name, total, limits.MAX_EVENTS, "rows")
                    yield from map(record, rows)

            return records_table(query.name, records(), lambda row: f"row {row + 1}", roles, scratch, names)


@contextmanager
def _reading(query: SourceQuery) -> Iterator[sa.Connection]:
    """A transaction that is never committed, and is read-only where the database has such a thing."""
    engine = query.engine()
    try:
        with engine.connect() as connection:
            if statement := _READ_ONLY.get(engine.dialect.name):
                connection.exec_driver_sql(statement)
            driver: Any = connection.connection.driver_connection
            if engine.driver == "psycopg":
                _prepare_psycopg(driver)
            elif engine.dialect.name in _MYSQL:
                # A TIMESTAMP comes in the session's zone, and does not say so.
                connection.exec_driver_sql("SET time_zone = '+00:00'")
            elif engine.driver == "pysqlite":  # so that bad text fails its column, and not the query
                driver.text_factory = lambda raw: raw.decode(errors="surrogateescape")
            yield connection
    except (InputError, MemoryError):
        raise
    except Exception as error:  # Drivers raise types of their own, and a traceback could show the URL.
        raise InputError(f"{query.name} failed: {_cause(error, engine.url)}") from None
    finally:
        engine.dispose()


def _mysql_converters(cursor: Any) -> dict[int, Callable[[Any], object]]:
    """By position, for the columns whose type a driver's value does not show. An empty SET is not NULL."""
    by_type: dict[int, Callable[[Any], object]] = {
        _MYSQL_TIMESTAMP: lambda at: at.replace(tzinfo=UTC) if isinstance(at, datetime) else at,
        _MYSQL_BIT: lambda bits: int.from_bytes(bits) if isinstance(bits, bytes) else bits,
        _MYSQL_JSON: json.loads,
    }
    found = {at: by_type[column[1]] for at, column in enumerate(cursor.description) if column[1] in by_type}
    # The DB-API has no place for a column's flags: mysqlclient adds one, and PyMySQL keeps them to itself.
    fields = getattr(getattr(cursor, "_result", None), "fields", ())
    for at, flags in enumerate(getattr(cursor, "description_flags", None) or [one.flags for one in fields]):
        if flags & _MYSQL_SET_FLAG:
            found[at] = lambda text: list(filter(None, text.split(","))) if isinstance(text, str) else text
    return found


def _prepare_psycopg(driver: Any) -> None:
    """Left alone, psycopg fails a query for one "infinity", and gives an array of enums as `{a,b}`."""
    from psycopg.abc import Buffer
    from psycopg.adapt import Loader
    from psycopg.types import TypeInfo
    from psycopg.types.string import TextLoader

    class MomentLoader(Loader):
        def load(self, data: Buffer) -> datetime | str:
            text = bytes(data).decode()
            try:
                return datetime.fromisoformat(text)
            except ValueError:
                return text

    driver.execute("SET LOCAL DateStyle = ISO")
    for kind in ("timestamp", "timestamptz"):
        driver.adapters.register_loader(kind, MomentLoader)
    for kind in ("date", "time", "timetz", "interval"):
        driver.adapters.register_loader(kind, TextLoader)
    of_text = "SELECT typname, oid, typarray FROM pg_type WHERE typtype IN ('e', 'd') OR typname = 'citext'"
    for name, oid, array_oid in driver.execute(of_text).fetchall():
        TypeInfo(name, oid, array_oid).register(driver)
