"""Parquet, with the logical types that Polars drops, and with limits on how far a file may unpack."""

import json
from contextlib import suppress
from decimal import Decimal

import polars as pl

from requited.errors import InputError
from requited_offline.reading.files import limits
from requited_offline.reading.files.footer import Footer
from requited_offline.reading.files.frames import Leaf, leaves, typed_table
from requited_offline.reading.files.header import Roles
from requited_offline.reading.files.paths import InputFile
from requited_offline.reading.files.table import POLARS_ERRORS, Table

_BYTES_PER_CELL = 4


def open_parquet(source: InputFile, roles: Roles) -> Table:
    try:
        footer = Footer(source.path)
        stored = _scan(source, footer)
        columns = [_as_annotated(leaf, footer) for leaf in leaves(stored.collect_schema())]
        return typed_table(source.name, stored, _within_limits(source, footer, stored, columns, roles), roles)
    except InputError:
        raise
    except (*POLARS_ERRORS, OSError, ValueError, TypeError, OverflowError) as error:
        raise InputError(f"{source.name}: the Parquet file is damaged or cut short ({error})") from None


def _scan(source: InputFile, footer: Footer) -> pl.LazyFrame:
    if not footer.troubles_polars():
        with suppress(*POLARS_ERRORS):  # The Arrow schema may hold other things that Polars does not know.
            stored = pl.scan_parquet(source.path, glob=False, hive_partitioning=False)
            stored.collect_schema()
            return stored
    plain = source.next_form("plain")
    footer.write_plain_copy(plain.path)
    return pl.scan_parquet(plain.path, glob=False, hive_partitioning=False)


def _as_annotated(leaf: Leaf, footer: Footer) -> Leaf:
    if element := footer.annotated.get(leaf.name):
        if element.annotation == "uuid" and leaf.kind == pl.Binary:
            return leaf.as_uuids()
        if element.annotation == "json":
            return leaf._replace(decode=json.loads)
        if element.annotation == "wide decimal":
            exponent = f"e{-element.scale}"
            return leaf._replace(decode=lambda raw: Decimal(f"{int.from_bytes(raw, signed=True)}{exponent}"))
    for name, element in footer.annotated.items():
        is_related = f"{leaf.name}.".startswith(f"{name}.") or name.startswith(f"{leaf.name}.")
        if is_related and element.annotation in ("wide decimal", "foreign"):
            return leaf._replace(problem="its Parquet type has no text form; export it as text")
    return leaf


def _within_limits(
    source: InputFile, footer: Footer, stored: pl.LazyFrame, columns: list[Leaf], roles: Roles
) -> list[Leaf]:
    """Refuses a file whose used columns unpack too far, and marks those that cannot be decoded.

    Parquet packs in three ways: by compression, by runs, and by a dictionary of long values.
    """
    packed = source.path.stat().st_size
    chunks = [(values, size) for name, values, size in footer.chunks if roles.may_use(name)]
    limits.refuse_expansion(source.name, packed, sum(size for _, size in chunks))
    rows = stored.select(pl.len()).collect().item()
    limits.refuse_over(source.name, rows, limits.MAX_EVENTS, "rows")
    used = {at: leaf for at, leaf in enumerate(columns) if roles.may_use(leaf.name) and not leaf.problem}
    cells = max(rows * len(used), sum(values for values, _ in chunks))
    limits.refuse_expansion(source.name, packed, cells * _BYTES_PER_CELL)

    sizes = {at: _size(leaf.values, leaf.kind).sum().alias(str(at)) for at, leaf in used.items()}
    checked, total = list(columns), 0
    try:
        total = sum(stored.select(sizes.values()).collect(engine="streaming").row(0)) if sizes else 0
    except POLARS_ERRORS:
        for at, size in sizes.items():
            try:
                total += stored.select(size).collect(engine="streaming").item()
            except POLARS_ERRORS as error:
                checked[at] = columns[at]._replace(problem=str(error))
    limits.refuse_expansion(source.name, packed, total)
    return checked


def _size(values: pl.Expr, kind: object) -> pl.Expr:
    """The bytes of text in each cell."""
    if isinstance(kind, pl.Array):
        return _size(values.arr.to_list(), pl.List(kind.inner))
    if isinstance(kind, pl.List):
        return values.list.eval(_size(pl.element(), kind.inner)).list.sum()
    if isinstance(kind, pl.Struct) and kind.fields:
        return pl.sum_horizontal(
            _size(values.struct[at], field.dtype) for at, field in enumerate(kind.fields)
        )
    if isinstance(kind, pl.Map):
        return _size(values.map.entries(), pl.List(pl.Struct({"key": kind.key, "value": kind.value})))
    if kind == pl.Binary:
        return values.bin.size().cast(pl.UInt64)
    if kind in (pl.String, pl.Categorical, pl.Enum):
        return (values.str.len_bytes() if kind == pl.String else values.cat.len_bytes()).cast(pl.UInt64)
    return values.is_not_null().cast(pl.UInt64)
