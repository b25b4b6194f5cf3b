"""Parquet."""

import polars as pl

from requited.errors import InputError
from requited_offline.reading import limits
from requited_offline.reading.findings import Findings
from requited_offline.reading.formats.files import Source
from requited_offline.reading.formats.numerals import float_as_text
from requited_offline.reading.formats.parquet_footer import uncompressed_size
from requited_offline.reading.table import ROW, Table
from requited_offline.reading.words import listed

_BYTES_PER_CELL = 4


def open_parquet(source: Source, findings: Findings) -> Table:
    try:
        stored = pl.scan_parquet(source.path, glob=False, hive_partitioning=False)
        schema = stored.collect_schema()
        flat = {name: kind for name, kind in schema.items() if not (kind.is_nested() or kind == pl.Duration)}
        rows = stored.select(
            _as_text(pl.nth(schema.names().index(name)), kind).alias(str(at))
            for at, (name, kind) in enumerate(flat.items())
        )
        _refuse_expansion(source, stored, len(flat))
    except InputError:
        raise
    except (pl.exceptions.PolarsError, pl.exceptions.PanicException, OSError, ValueError) as error:
        raise InputError(f"{source.name}: the Parquet file is damaged or cut short ({error})") from None
    if len(flat) < len(schema):
        others = listed(name for name in schema if name not in flat)
        findings.warn(f"{source.name}: columns of lists, structs or durations are not read: {others}")
    return Table(source.name, list(flat), rows.with_row_index(ROW), lambda row: f"row {row + 1}")


def _as_text(column: pl.Expr, kind: pl.DataType) -> pl.Expr:
    if kind.is_float():
        return float_as_text(column)
    if kind == pl.Binary:  # some writers store text so; bytes that are not text become hex
        return pl.coalesce(column.cast(pl.String, strict=False), column.bin.encode("hex"))
    return column.cast(pl.String)


def _refuse_expansion(source: Source, stored: pl.LazyFrame, columns: int) -> None:
    """Parquet packs in three ways: by compression, by runs, and by a dictionary of long values."""
    packed = source.path.stat().st_size
    limits.refuse_expansion(source.name, packed, uncompressed_size(source.path))
    rows = stored.select(pl.len()).collect().item()
    limits.refuse_over(source.name, rows, limits.MAX_EVENTS, "rows")
    limits.refuse_expansion(source.name, packed, rows * columns * _BYTES_PER_CELL)
    sizes = pl.col(pl.String, pl.Binary).cast(pl.Binary).bin.size().cast(pl.UInt64).sum()
    for text_bytes in stored.select(sizes).collect(engine="streaming").iter_rows():
        limits.refuse_expansion(source.name, packed, sum(text_bytes))
