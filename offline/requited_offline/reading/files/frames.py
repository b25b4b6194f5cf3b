"""Brings the typed and nested columns of a data frame to the flat text that a CSV file would hold."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from typing import Any, NamedTuple, cast

import polars as pl

from requited.data.cells import unwrapped
from requited.data.ids import EXACT_FLOATS
from requited_offline.reading.files.header import Roles
from requited_offline.reading.files.records import text_series
from requited_offline.reading.files.table import POLARS_ERRORS, ROW, Table

_FIRST_DAY, _LAST_DAY = -719_528, 2_932_896  # of the years 0 and 9999, counted from 1970
_TICKS_A_DAY = {"ms": 86_400 * 10**3, "us": 86_400 * 10**6, "ns": 86_400 * 10**9}
_LARGEST_TICK = 2**63 - 2


def float_as_text(number: pl.Expr) -> pl.Expr:
    """17.0 is "17", as a spreadsheet shows it. A number that may have lost digits keeps its float form."""
    whole = (number == number.floor()) & (number.abs() < EXACT_FLOATS)
    as_integer = number.cast(pl.Int64, strict=False).cast(pl.String)
    return pl.when(whole).then(as_integer).otherwise(number.fill_nan(None).cast(pl.String))


class Leaf(NamedTuple):
    """A column that is no struct, with the expression that selects it."""

    name: str
    values: pl.Expr
    kind: pl.DataType
    decode: Callable[[Any], object] | None = None
    """Turns what Polars holds into the value that is meant."""
    problem: str | None = None
    """Why the column cannot be read, if that is known."""

    def as_uuids(self) -> "Leaf":
        digits = self.values.bin.encode("hex")
        groups = (digits.str.slice(*span) for span in ((0, 8), (8, 4), (12, 4), (16, 4), (20, 12)))
        return Leaf(self.name, pl.concat_str(groups, separator="-"), pl.String())


def leaves(schema: pl.Schema) -> Iterator[Leaf]:
    """Every column, with the fields of a struct as `actor.id`."""
    # By position, since Polars takes some names for patterns.
    for at, (name, kind) in enumerate(schema.items()):
        yield from _flatten(Leaf(name, pl.nth(at), kind))


def _flatten(leaf: Leaf) -> Iterator[Leaf]:
    if isinstance(leaf.kind, pl.Extension):
        stored = cast(pl.DataType, leaf.kind.ext_storage())
        yield from _flatten(Leaf(leaf.name, leaf.values.ext.storage(), stored))
    elif isinstance(leaf.kind, pl.Struct) and not _is_wrapper(leaf.kind):
        for at, (name, kind) in enumerate(pl.Schema(leaf.kind.to_schema()).items()):
            yield from _flatten(Leaf(f"{leaf.name}.{name}", leaf.values.struct[at], kind))
    else:
        yield leaf


def _is_wrapper(kind: pl.Struct) -> bool:
    names = [field.name for field in kind.fields]
    return (len(names) == 1 and names[0].startswith("$")) or sorted(names) == ["_nanoseconds", "_seconds"]


def frame_table(name: str, frame: pl.DataFrame, roles: Roles) -> Table:
    """A caller's own data frame. It has no type for UUIDs, so they are told by their 16 bytes."""
    columns = list(leaves(frame.schema))
    for at, leaf in enumerate(columns):
        if leaf.kind == pl.Binary and roles.may_use(leaf.name):
            sixteen = (leaf.values.bin.size() == 16).all()
            printable = leaf.values.bin.encode("hex").str.contains("^([2-7].)*$").all()
            if frame.select(sixteen & ~printable).item():
                columns[at] = leaf.as_uuids()
    return typed_table(name, frame.lazy(), columns, roles)


def typed_table(name: str, frame: pl.LazyFrame, columns: Sequence[Leaf], roles: Roles) -> Table:
    """A column that cannot be of use is left empty and never decoded, so it cannot fail the table."""
    texts: list[pl.Expr] = []
    converted: list[pl.LazyFrame] = []
    unreadable: dict[int, str] = {}
    for at, leaf in enumerate(columns):
        text: pl.Expr | pl.Series = pl.lit(None, pl.String)
        if roles.may_use(leaf.name):
            try:
                text = _as_text(leaf, frame, roles)
            except (ValueError, OverflowError, *POLARS_ERRORS) as error:
                unreadable[at] = str(error).partition("\n")[0]
        if isinstance(text, pl.Series):
            converted.append(text.alias(str(at)).to_frame().lazy())
        else:
            texts.append(text.alias(str(at)))
    rows = frame.select(pl.int_range(pl.len(), dtype=pl.UInt32).alias(ROW), *texts)
    if converted:
        rows = pl.concat([rows, *converted], how="horizontal")
    header = [leaf.name for leaf in columns]
    return Table(name, header, rows, lambda row: f"row {row + 1}", unreadable=unreadable)


def _as_text(leaf: Leaf, frame: pl.LazyFrame, roles: Roles) -> pl.Expr | pl.Series:
    if leaf.problem or leaf.kind == pl.Duration:
        raise ValueError(leaf.problem or "it holds durations")
    if leaf.decode or leaf.kind.is_nested() or leaf.kind in (pl.Object, pl.Time):
        return _value_by_value(leaf, frame, roles)
    if leaf.kind.is_float():
        return float_as_text(leaf.values if leaf.kind != pl.Float16 else leaf.values.cast(pl.Float32))
    if leaf.kind.is_temporal():
        return _moment_as_text(leaf)
    text = leaf.values.cast(pl.String)
    if isinstance(leaf.kind, pl.Decimal) and leaf.kind.scale:
        return text.str.strip_chars_end("0").str.strip_suffix(".")
    if leaf.kind == pl.Binary:  # some writers store text so; other bytes become hex
        try:
            frame.select(text.str.len_bytes().max()).collect(engine="streaming")
        except pl.exceptions.ComputeError:
            return leaf.values.bin.encode("hex")
        return text.replace({"\0": "0", "\1": "1"})  # MySQL's BIT(1)
    return text


def _moment_as_text(leaf: Leaf) -> pl.Expr:
    """Polars panics on a date beyond its calendar, which is how databases store "infinity"."""
    ticks, moment = leaf.values.to_physical(), leaf.values
    first, last = _FIRST_DAY, _LAST_DAY
    if isinstance(leaf.kind, pl.Datetime):
        a_day = _TICKS_A_DAY[leaf.kind.time_unit]
        first, last = max(first * a_day, -_LARGEST_TICK), min((last + 1) * a_day - 1, _LARGEST_TICK)
    moment = pl.when(ticks.is_between(first, last)).then(moment)
    if leaf.kind == pl.Datetime:
        moment = moment.dt.cast_time_unit("us")
    beyond = pl.when(ticks > last).then(pl.lit("infinity")).when(ticks < first).then(pl.lit("-infinity"))
    return beyond.otherwise(moment.dt.to_string("iso:strict"))


def _value_by_value(leaf: Leaf, frame: pl.LazyFrame, roles: Roles) -> pl.Series:
    column = frame.select(leaf.values).collect().to_series()
    if isinstance(leaf.kind, pl.List | pl.Array) and leaf.kind.inner == pl.Float32:
        column = column.cast(pl.List(pl.String)).cast(pl.List(pl.Float64))  # so that 0.1 stays 0.1
    values: Iterator[Any] = iter(column.to_list() if leaf.kind == pl.Object else _in_slices(column))
    if decode := leaf.decode:
        values = (None if value is None else decode(value) for value in values)
    return text_series(map(_innermost, values) if roles.names_an_id(leaf.name) else values)


def _in_slices(column: pl.Series) -> Iterator[Any]:
    for part in column.to_frame().iter_slices():
        yield from part.to_series().to_list()


def _innermost(value: object) -> object:
    while isinstance(value, Mapping) and isinstance(value := unwrapped(value), Mapping) and len(value) == 1:
        (value,) = value.values()
    return value
