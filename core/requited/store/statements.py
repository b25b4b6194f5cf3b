"""Statements that keep a write short: they are put together before it begins, or touch only so many rows."""

import operator
from collections.abc import Iterable, Iterator, Sequence
from itertools import chain
from typing import Any

import sqlalchemy as sa

from requited.store.bulk import MOST_PARAMETERS

Statement = tuple[str, Sequence[Sequence[Any]]]
"""The arguments of `execute_many`."""
_DELETED_PER_STEP = 500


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
    return connection.execute(sa.select(*table.primary_key).where(condition).limit(_DELETED_PER_STEP)).all()
