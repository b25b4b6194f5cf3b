"""Statements on many rows, straight to the driver: SQLAlchemy's work for each row would cost more than it."""

import operator
from collections.abc import Iterable, Iterator, Sequence
from functools import lru_cache
from itertools import chain
from typing import Any

import sqlalchemy as sa

MOST_PARAMETERS = 900  # SQLite before 3.32 takes 999.
DELETED_PER_STEP = 500
Statement = tuple[str, Sequence[Sequence[Any]]]
"""The arguments of `execute_many`. One can be put together before a write begins, which keeps that short."""


def execute_many(connection: sa.Connection, statement: str, rows: Iterable[Sequence[Any]]) -> None:
    """Run a statement once for each row. Its parameters are written `?`."""
    if parameters := list(map(tuple, rows)):
        connection.exec_driver_sql(_in_dialect(connection.dialect.name, statement), parameters)


def fetch_all(connection: sa.Connection, query: str, parameters: Iterable[Any]) -> Sequence[Any]:
    return connection.exec_driver_sql(_in_dialect(connection.dialect.name, query), tuple(parameters)).all()


def rows_with_keys(
    connection: sa.Connection, table: sa.Table, key: Sequence[str], wanted: Iterable[Sequence[str]]
) -> Iterator[Any]:
    """The table's rows whose `key` columns, which are text and begin an index, equal one of `wanted`."""
    keys, most = list(wanted), MOST_PARAMETERS // len(key)
    for start in range(0, len(keys), most):
        some = keys[start : start + most]
        yield from fetch_all(connection, _join(table, tuple(key), len(some)), chain.from_iterable(some))


def inserts(
    table: sa.Table, columns: Sequence[str], rows: Sequence[Sequence[Any]], on_conflict: str = ""
) -> Iterator[Statement]:
    """Many rows to a statement, since SQLite's driver must win the interpreter's lock back after each."""
    most, marks = MOST_PARAMETERS // len(columns), f"({', '.join('?' * len(columns))})"
    for start in range(0, len(rows), most):
        some = rows[start : start + most]
        text = f"INSERT INTO {table.name} ({', '.join(columns)}) VALUES {', '.join([marks] * len(some))}"
        yield f"{text} {on_conflict}", [tuple(chain.from_iterable(some))]


def additions(
    table: sa.Table, columns: Sequence[str], amounts: Iterable[tuple[tuple[Any, ...], Sequence[float]]]
) -> Iterator[Statement]:
    """Add to counters. `amounts` are pairs of a primary key and a number for each of `columns`."""
    sums: dict[tuple[Any, ...], Sequence[float]] = {}
    for row, amount in amounts:
        sums[row] = tuple(map(operator.add, sums[row], amount)) if row in sums else amount
    key = table.primary_key.c.keys()
    added = ", ".join(f"{name} = {table.name}.{name} + excluded.{name}" for name in columns)
    rows = [(*row, *amount) for row, amount in sums.items() if any(amount)]
    return inserts(table, [*key, *columns], rows, f"ON CONFLICT ({', '.join(key)}) DO UPDATE SET {added}")


def deletion(table: sa.Table, keys: Iterable[Sequence[Any]]) -> Statement:
    is_key = " AND ".join(f"{column.name} = ?" for column in table.primary_key)
    return f"DELETE FROM {table.name} WHERE {is_key}", list(keys)


def some_keys(connection: sa.Connection, table: sa.Table, condition: sa.ColumnElement[bool]) -> Sequence[Any]:
    """The primary keys of as many such rows as one step may delete."""
    return connection.execute(sa.select(*table.primary_key).where(condition).limit(DELETED_PER_STEP)).all()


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
