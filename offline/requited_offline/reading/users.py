"""Reads the users table."""

from dataclasses import replace

import polars as pl

from requited.data.ids import NULL_MARKER
from requited.data.names import POOL, attribute_name
from requited.errors import InputError, quoted
from requited_offline.reading.attributes import ATTRIBUTE, attribute_values
from requited_offline.reading.files import TableInput, input_name, open_tables
from requited_offline.reading.files.header import Roles, column_key
from requited_offline.reading.files.table import ROW, Column, Table, cell
from requited_offline.reading.findings import Findings
from requited_offline.reading.options import ReadOptions, Role
from requited_offline.reading.places import places_of
from requited_offline.reading.sets import with_plain_sets
from requited_offline.reading.values import (
    check_ids,
    is_given,
    parse_flags,
    parse_numbers,
    parse_sides,
)

USER_SCHEMA = pl.Schema(
    {"side": pl.String, "id": pl.String, "capacity": pl.Float64, "active": pl.Boolean, "listed": pl.Boolean}
)
_NO_USERS = USER_SCHEMA.to_frame().select("side", "id")
CAPACITIES = (1e-6, 1e12)
"""Beyond these a capacity changes no list, and the margins could no longer be met in floating point."""
_TOTAL = r"(?i)^((grand |sub-?)?totals?|sum|summe|gesamt|totale|итого|合計|合计)\s*:?$"
NEITHER_SIDE = ""
"""The side of a user whose cell in the side column is empty."""


def read_users(given: TableInput | None, options: ReadOptions, findings: Findings) -> pl.DataFrame:
    """One row a user, with `side`, `id`, `listed` and the table's other columns. An empty cell is null."""
    if given is None:
        return _NO_USERS
    # In one pool, a column called side is an attribute like any other.
    side: tuple[Role, ...] = () if options.one_pool else ("side",)
    roles = Roles(options, ("id",), (*side, "capacity", "active"))
    frames = [_read(table, roles, findings) for table in open_tables([given], roles, findings)]
    rows = pl.concat([_NO_USERS, *frames], how="diagonal")
    if rows.is_empty():
        raise InputError(f"{input_name(given)}: the users table is empty")
    users = rows.unique(maintain_order=True).with_columns(listed=True)
    if len(clashes := users.filter(~pl.struct("side", "id").is_first_distinct())):
        raise InputError(
            f"{input_name(given)}: user {quoted(clashes['id'][0])} has different values in two files "
            "or sheets"
        )
    if len(users) < len(rows):
        findings.count("duplicate_users", len(rows) - len(users))
    users = with_plain_sets(users, options, findings)
    return users.with_columns(side=pl.lit(POOL)) if options.one_pool else users


def _read(table: Table, roles: Roles, findings: Findings) -> pl.DataFrame:
    at = roles.positions(table)
    positions = _attribute_positions(table, set(at.values()))
    positions.update((role, position) for role, position in at.items())
    frame = table.read({name: cell(position) for name, position in positions.items()}, findings)
    if nulls := (frame["id"] == NULL_MARKER).sum():
        findings.count("null_users", nulls, f"rows of the users table left out, as the id is {NULL_MARKER}")
        frame = frame.remove(pl.col("id") == NULL_MARKER)
    if (is_footer := _footer_rows(frame)).any():
        problem = "is taken for a total or a note below the table, and is no user"
        findings.warn(table.column(frame, "id", at["id"]).fault(is_footer, problem))
        frame = frame.filter(~is_footer)
    column = {role: table.column(frame, role, position) for role, position in at.items()}
    if column_key(header := table.header[at["id"]]) not in roles.id_names():
        option = f"--column {quoted(f'id={header}')}"
        findings.warn(f"{column['id'].name}: is taken for the id of each user; {option} confirms it")
    attributes = {
        name.removeprefix(ATTRIBUTE): table.column(frame, name, position)
        for name, position in positions.items()
        if name.startswith(ATTRIBUTE)
    }
    frame = frame.with_columns(
        values.alias(ATTRIBUTE + name)
        for name, values in _attributes(attributes, roles.options, findings).items()
    )
    check_ids(column["id"], findings)
    if "side" in at:
        sides = parse_sides(column["side"], None)
        frame = frame.with_columns(side=sides.cast(pl.String).fill_null(NEITHER_SIDE))
    if "capacity" in at:
        capacity = parse_numbers(column["capacity"])
        wrong = is_given(column["capacity"]) & ~(capacity >= 0).fill_null(False)
        column["capacity"].refuse(wrong, "is not a number of 0 or more")
        frame = frame.with_columns(capacity=capacity)
    if "active" in at:
        frame = frame.with_columns(active=parse_flags(column["active"]))
    users = pl.concat([_NO_USERS, frame.drop(ROW)], how="diagonal")
    clash = ~pl.struct("side", "id").is_first_distinct() & pl.struct(pl.all()).is_first_distinct()
    column["id"].refuse(users.select(clash).to_series(), "is listed again with other values")
    return users


def _attributes(columns: dict[str, Column], options: ReadOptions, findings: Findings) -> dict[str, pl.Series]:
    read = {
        name: replace(column, values=attribute_values(column, name, options, findings))
        for name, column in columns.items()
    }
    places = places_of(read, options, findings) if options.needs_places else {}
    return {name: column.values for name, column in read.items()} | places


def _attribute_positions(table: Table, used: set[int]) -> dict[str, int]:
    positions: dict[str, int] = {}
    for position, header in enumerate(table.header):
        name = attribute_name(header)
        if name and position not in used and positions.setdefault(ATTRIBUTE + name, position) != position:
            raise InputError(f"{table.name}: more than one column is called {quoted(name)}")
    return positions


def _footer_rows(frame: pl.DataFrame) -> pl.Series:
    """Which are the totals, notes or code fence below the last user."""
    text = pl.col("id")
    # A user's row may have nothing but an id too, and that id looks like the others.
    is_prose = text.str.contains(r"\s|^[^\p{L}\p{N}]")
    is_note = is_prose & (is_prose.mean() < 0.5) & (pl.sum_horizontal(pl.exclude(ROW).is_not_null()) == 1)
    is_footer = (text.str.contains(_TOTAL) | is_note).fill_null(False).cum_min(reverse=True)
    return frame.select(is_footer).to_series()
