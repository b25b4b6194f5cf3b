"""Reads the users table."""

import math
from dataclasses import replace
from datetime import UTC, datetime

import polars as pl

from requited.data.attributes import QUANTITIES, AttributeType, TypeEvidence, quantity
from requited.data.ids import NULL_MARKER
from requited.data.names import POOL, attribute_name
from requited.data.times import TimeError, evident_order, parse_date
from requited.data.values import NO_BREAK_SPACES, NO_VALUE, NULLS
from requited.errors import InputError, listed, quoted
from requited_offline.reading.files import TableInput, input_name, open_tables
from requited_offline.reading.files.header import Roles
from requited_offline.reading.files.table import ROW, Column, Table, cell
from requited_offline.reading.findings import Findings
from requited_offline.reading.options import ReadOptions, Role
from requited_offline.reading.times import date_style
from requited_offline.reading.values import (
    check_ids,
    evaluate,
    is_given,
    parse_flags,
    parse_numbers,
    parse_sides,
    unclear_numbers,
)

USER_SCHEMA = pl.Schema(
    {"side": pl.String, "id": pl.String, "capacity": pl.Float64, "active": pl.Boolean, "listed": pl.Boolean}
)
_NO_USERS = USER_SCHEMA.to_frame().select("side", "id")
CAPACITIES = (1e-6, 1e12)
"""Beyond these a capacity changes no list, and the margins could no longer be met in floating point."""
ATTRIBUTE = "attribute:"
"""Starts the name of every further column, so that an attribute may be called anything."""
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
    return users.with_columns(side=pl.lit(POOL)) if options.one_pool else users


def attributes_of(users: pl.DataFrame) -> dict[str, pl.Series]:
    """By name, in alphabetical order."""
    columns = sorted(name for name in users.columns if name.startswith(ATTRIBUTE))
    return {column.removeprefix(ATTRIBUTE): users.get_column(column) for column in columns}


def inferred_type(values: pl.Series) -> AttributeType:
    return TypeEvidence(values.drop_nulls().rename("value").value_counts().iter_rows()).inferred()


def attribute_types(
    users: pl.DataFrame, options: ReadOptions, findings: Findings
) -> dict[str, AttributeType]:
    """From the users table and the flag alone, so that no write to the store can change a type."""
    attributes = attributes_of(users)
    types = {name: inferred_type(values) for name, values in attributes.items() if values.count()}
    for name, kind in options.attribute_types.items():
        if name not in attributes:
            findings.warn(f"--attribute-type names {quoted(name)}, which the users table does not have")
        types[name] = kind
    for name, values in attributes.items():
        if types.get(name) == "category" and name not in options.attribute_types and _are_amounts(values):
            findings.warn(
                f"attribute {quoted(name)} is a category, as values such as {quoted(values.drop_nulls()[0])} "
                "carry a unit; write the numbers alone to compare them"
            )
        if types.get(name) in QUANTITIES:
            unreadable = [
                text
                for text in values.drop_nulls().unique(maintain_order=True).to_list()
                if math.isnan(quantity(types[name], text)) and text.lower() not in NO_VALUE
            ]
            if unreadable:
                findings.warn(f"attribute {quoted(name)} is a {types[name]}, but not {listed(unreadable, 3)}")
    return types


def _are_amounts(values: pl.Series) -> bool:
    """Whether most are such as $3.50, 12 km or 40%."""
    with_unit = values.str.contains(r"^(\p{Sc} ?[\d.,' ]+|[\d.,' ]*\d ?(\p{Sc}|%|[ck]?m|kg|mi|k))$")
    return 2 * with_unit.sum() > values.count()


def _read(table: Table, roles: Roles, findings: Findings) -> pl.DataFrame:
    at = roles.positions(table)
    positions = _attribute_positions(table, set(at.values()))
    positions.update((role, position) for role, position in at.items())
    frame = table.read({name: cell(position) for name, position in positions.items()}, findings)
    if nulls := (frame["id"] == NULL_MARKER).sum():
        findings.count("null_users", nulls, f"rows of the users table left out, as the id is {NULL_MARKER}")
        frame = frame.remove(pl.col("id") == NULL_MARKER)
    column = {role: table.column(frame, role, position) for role, position in at.items()}
    frame = frame.with_columns(
        _attribute_values(table.column(frame, name, position), roles.options, findings).alias(name)
        for name, position in positions.items()
        if name.startswith(ATTRIBUTE)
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


def _attribute_positions(table: Table, used: set[int]) -> dict[str, int]:
    positions: dict[str, int] = {}
    for position, header in enumerate(table.header):
        name = attribute_name(header)
        if name and position not in used and positions.setdefault(ATTRIBUTE + name, position) != position:
            raise InputError(f"{table.name}: more than one column is called {quoted(name)}")
    return positions


def _attribute_values(column: Column, options: ReadOptions, findings: Findings) -> pl.Series:
    """Normalised text, with any decimal mark or order of dates resolved from the whole column."""
    plain = pl.first().str.normalize("NFC").str.replace_all(NO_BREAK_SPACES, " ")
    values = evaluate(column.values, pl.when(~pl.first().is_in(sorted(NULLS))).then(plain))
    return _with_plain_dates(column, _with_plain_numbers(column, values, findings), options, findings)


def _with_plain_numbers(column: Column, values: pl.Series, findings: Findings) -> pl.Series:
    """Beside 3,5 the value 1,200 is 1.2, and beside 3.5 or 1,200,000 it is 1200."""
    unclear = unclear_numbers(column)
    if unclear.is_empty():
        return values
    clear = values.filter(~values.is_in(unclear.implode()))
    decimal_comma = clear.str.contains(r"^[+-]?[\d. ]*\d,\d+$|^[+-]?\d{1,3}(\.\d{3}){2,}$").any()
    decimal_point = clear.str.contains(r"^[+-]?[\d, ]*\d\.\d+$|^[+-]?\d{1,3}(,\d{3}){2,}$").any()
    if decimal_comma == decimal_point:
        findings.warn(
            f"{column.name}: {quoted(unclear[0])} may have a decimal or a thousands mark; "
            "write it without, or with more or fewer decimals"
        )
        return values
    grouping = "." if decimal_comma else ","
    return values.replace(unclear, unclear.str.replace(grouping, "", literal=True).str.replace(",", "."))


def _with_plain_dates(
    column: Column, values: pl.Series, options: ReadOptions, findings: Findings
) -> pl.Series:
    """A column of dates in figures, such as 01/02/1990, as ISO 8601."""
    in_figures = values.str.contains(r"^(0?[1-9]|[1-3]\d)[/.-]\d{1,2}[/.-](\d\d|\d{4})(\s|$)")
    if 2 * in_figures.sum() <= values.count():
        return values
    texts = values.filter(in_figures).unique(maintain_order=True).to_list()
    orders = set(map(evident_order, texts)) - {None}
    style = date_style(options, orders.pop() if len(orders) == 1 else None)
    try:
        seconds = [parse_date(text, replace(style, zone="UTC")) for text in texts]
    except TimeError as error:
        findings.warn(f"{column.name}: is not read as dates, since {error}")
        return values
    spelt = [
        f"{datetime.fromtimestamp(at, UTC):%Y-%m-%d %H:%M:%S}".removesuffix(" 00:00:00") for at in seconds
    ]
    return values.replace(texts, spelt)
