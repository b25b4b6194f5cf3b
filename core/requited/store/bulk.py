"""Statements on many rows, straight to the driver: SQLAlchemy's work for each row would cost more than it."""

from collections.abc import Iterable, Iterator, Sequence
from functools import lru_cache
from itertools import chain
from typing import Any

import sqlalchemy as sa

MOST_PARAMETERS = 900  # SQLite before 3.32 takes 999.


def execute_many(connection: sa.Connection, statement: str, rows: Iterable[Sequence[Any]]) -> None:
    """Run a statement once for each row. Its parameters are written `?`."""
    if parameters := list(map(tuple, rows)):
        connection.exec_driver_sql(_in_dialect(connection.dialect.name, statement), parameters)


def rows_with_keys(
    connection: sa.Connection, table: sa.Table, key: Sequence[str], wanted: Iterable[Sequence[str]]
) -> Iterator[Any]:
    """The table's rows whose `key` columns, which are text and begin an index, equal one of `wanted`."""
    keys, most = list(wanted), MOST_PARAMETERS // len(key)
    for start in range(0, len(keys), most):
        some = keys[start : start + most]
        query = _in_dialect(connection.dialect.name, _join(table, tuple(key), len(some)))
        yield from connection.exec_driver_sql(query, tuple(chain.from_iterable(some))).all()


@lru_cache(1024)
def _join(table: sa.Table, key: tuple[str, ...], keys: int) -> str:
    """SQLite keeps the order of a CROSS JOIN, and so looks each key up. For a row's IN it may scan."""
    values = ", ".join([f"({', '.join('?' * len(key))})"] * keys)
    columns = ", ".join(f't."{column.name}"' for column in table.c)
    equal = " AND ".join(f"t.{name} = wanted.{name}" for name in key)
    return (
        f"WITH wanted({', '.join(key)}) AS (VALUES {values}) "
        f"SELECT {columns} FROM wanted CROSS JOIN {table.name} t WHERE {equal}"
    )


def _in_dialect(dialect: str, statement: str) -> str:
    return statement if dialect == "sqlite" else statement.replace("?", "%s")
