"""Reads two full tables of preferences."""

from dataclasses import dataclass

import numpy as np
import polars as pl

from requited.errors import InputError, listed
from requited.numerics.arrays import Floats, Ints
from requited.snapshot import Snapshot
from requited.store import Store
from requited_offline.inputs import PreferenceTables
from requited_offline.reading.files import TableInput, input_name, limits, open_tables
from requited_offline.reading.files.header import Roles
from requited_offline.reading.files.table import Column, Table
from requited_offline.reading.findings import Findings
from requited_offline.reading.log import log_for_given_users
from requited_offline.reading.options import DEFAULTS, ReadOptions
from requited_offline.reading.values import as_number, check_id_list, check_ids


@dataclass(frozen=True)
class _Matrix:
    name: str
    rows: pl.Series
    columns: pl.Series
    values: Floats


def read_preferences(
    p: TableInput,
    q: TableInput,
    users: TableInput | None = None,
    options: ReadOptions = DEFAULTS,
    store: Store | None = None,
    current: Snapshot | None = None,
) -> PreferenceTables:
    """Users keep the order of `p`; the rows and columns of `q` are matched to it by id."""
    findings = Findings()
    first, second = (_read_file(given, options, findings) for given in (p, q))
    if options.one_pool:
        first = _square(first)
    try:
        rows = _positions(first.rows, second.rows, "row")
        columns = _positions(first.columns, second.columns, "column")
    except LookupError as mismatch:
        turned = set(first.rows) == set(second.columns)
        advice = "both need side a as rows, so transpose the second" if turned else mismatch
        raise InputError(f"{first.name} and {second.name} do not name the same users: {advice}") from None
    if options.one_pool and not np.allclose(second.values[np.ix_(rows, columns)], first.values.T):
        raise InputError(f"with --one-pool, {second.name} must be {first.name} transposed")
    log, (keep_a, keep_b) = log_for_given_users(
        (first.rows, first.columns), users, options, store, current, findings
    )
    return PreferenceTables(
        log, first.values[np.ix_(keep_a, keep_b)], second.values[np.ix_(rows[keep_a], columns[keep_b])]
    )


def _square(matrix: _Matrix) -> _Matrix:
    """With its columns in the order of its rows."""
    if set(matrix.rows) != set(matrix.columns):
        raise InputError(
            f"with --one-pool, the rows and the columns of {matrix.name} must be the same people"
        )
    columns = _positions(matrix.rows, matrix.columns, "column")
    return _Matrix(matrix.name, matrix.rows, matrix.rows, matrix.values[:, columns])


def _positions(wanted: pl.Series, found: pl.Series, what: str) -> Ints:
    position = {user: at for at, user in enumerate(found)}
    lacking = {"first": sorted(set(wanted) - set(position)), "second": sorted(set(position) - set(wanted))}
    if any(lacking.values()):
        raise LookupError(
            "; ".join(
                f"only the {which} has {what} {listed(ids, 3)}" for which, ids in lacking.items() if ids
            )
        )
    return np.array([position[user] for user in wanted])


def _read_file(given: TableInput, options: ReadOptions, findings: Findings) -> _Matrix:
    matrices = [_read_table(table, findings) for table in open_tables([given], Roles(options), findings)]
    if len(matrices) != 1:
        raise InputError(f"{input_name(given)}: holds {len(matrices) or 'no'} tables, and one is needed")
    return matrices[0]


def _read_table(table: Table, findings: Findings) -> _Matrix:
    limits.refuse_over(table.name, table.height() * len(table.header), limits.MAX_CELLS, "cells")
    rows, cells = table.read_grid()
    shape = len(table.header), len(rows)
    filled = cells.is_not_null().to_numpy().reshape(shape)
    used_rows = np.flatnonzero(filled.any(axis=0))
    used = [at for at, name in enumerate(table.header) if name.strip() or filled[at].any()]
    if len(used) < 2 or not len(used_rows):
        raise InputError(f"{table.name}: needs side b's ids as its header and side a's as its first column")

    def column(at: int) -> Column:
        return Column(
            table, at, cells.slice(at * len(rows), len(rows)).gather(used_rows), rows.gather(used_rows)
        )

    ids = column(used[0])
    _check_row_ids(ids, findings)
    header = pl.Series([table.header[at].strip() for at in used[1:]])
    check_id_list(header, lambda at: f"{table.name}, header, column {used[at + 1] + 1}")
    numbers = cells.to_frame().lazy().select(_as_probability(pl.first().str.normalize("NFKC"))).collect()
    values = numbers.to_series().to_numpy().reshape(shape)[used[1:]][:, used_rows]
    if (wrong := np.isnan(values)).any():
        first = wrong.any(axis=1).argmax()
        column(used[first + 1]).refuse(pl.Series(wrong[first]), "is not a number from 0 to 1")
    return _Matrix(table.name, ids.values.alias("id"), header, values.T)


def _check_row_ids(ids: Column, findings: Findings) -> None:
    check_ids(ids, findings)
    if ids.values.str.contains(r"^[01]([.,]\d+)?$").all():
        fractions = ids.values.str.contains(r"^0[.,]\d*[1-9]")
        ids.refuse(fractions, "looks like a preference, but the first column must hold side a's ids")
    ids.refuse(~ids.values.is_first_distinct(), "is listed twice")


def _as_probability(text: pl.Expr) -> pl.Expr:
    number = as_number(text.str.strip_suffix("%").str.strip_chars())
    number = pl.when(text.str.ends_with("%")).then(number / 100).otherwise(number)
    return pl.when(number.is_between(0, 1)).then(number)
