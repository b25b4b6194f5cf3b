"""Writes a stream of Python records, from JSON or a database, to disk as a table of text."""

from collections.abc import Callable, Iterable, Mapping, Sequence
from pathlib import Path
from typing import Any

import polars as pl

from requited.data.cells import cell_text, flattened
from requited_offline.reading.files import limits
from requited_offline.reading.files.header import Roles
from requited_offline.reading.files.table import ROW, Table

Record = Mapping[str, Any]
_BATCH_CELLS = 200_000
_MOST_UNUSED_COLUMNS = 200
"""An unused object may have a key for each user. The first few serve the hints and messages."""


def records_table(
    name: str,
    records: Iterable[Record],
    place: Callable[[int], str],
    roles: Roles,
    scratch: Path,
    known_columns: Sequence[str] = (),
) -> Table:
    """Holds one batch in memory at a time."""
    header = dict.fromkeys(known_columns)
    unreadable: dict[int, str] = {}
    files: list[Path] = []
    batch: list[dict[str, Any]] = []

    def write_batch() -> None:
        columns = {}
        for at, column in enumerate(header):
            try:
                columns[str(at)] = text_series(record.get(column) for record in batch)
            except ValueError as error:
                unreadable.setdefault(at, str(error))
        files.append(scratch / f"batch-{len(files)}")
        # The padding keeps the count of rows where no column has any.
        padding = pl.repeat(False, len(batch), eager=True)
        pl.DataFrame(columns | {"padding": padding}).write_parquet(files[-1], compression="lz4")
        batch.clear()

    for record in map(flattened, records):
        if not record.keys() <= header.keys():
            for column in record:
                if column not in header and (len(header) < _MOST_UNUSED_COLUMNS or roles.may_use(column)):
                    header[column] = None
            limits.refuse_over(name, len(header), limits.MAX_COLUMNS, "columns")
        batch.append(record)
        if len(batch) * max(len(header), len(record), 1) >= _BATCH_CELLS:
            write_batch()
    write_batch()
    schema = {str(at): pl.String for at in range(len(header))}
    rows = pl.scan_parquet(files, glob=False, schema=schema, missing_columns="insert", extra_columns="ignore")
    names = [column.encode(errors="replace").decode() for column in header]
    return Table(name, names, rows.with_row_index(ROW), place, unreadable=unreadable)


def text_series(values: Iterable[object]) -> pl.Series:
    """Raises ValueError, with a reason that completes "cannot be read: …"."""
    try:
        texts = [value if type(value) is str else cell_text(value) for value in values]
        "".join(filter(None, texts)).encode()
    except UnicodeError:
        raise ValueError("it holds text that is not valid Unicode") from None
    except RecursionError:
        raise ValueError("it is nested too deep") from None
    return pl.Series(texts, dtype=pl.String)
