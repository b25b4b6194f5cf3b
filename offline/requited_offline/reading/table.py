"""The one shape that every file format is brought to, and errors that point into it."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass

import polars as pl

from requited.errors import InputError
from requited_offline.reading.findings import Findings
from requited_offline.reading.words import quoted

ROW = "row"
_SPACES = " \t\r\n\u00a0\u2009\u202f\u3000\u200b\ufeff"


def cell(position: int) -> pl.Expr:
    """A column's text without the space around it; null where nothing is left."""
    text = pl.col(str(position)).str.strip_chars(_SPACES)
    return pl.when(text != "").then(text)


def padded(position: int) -> pl.Expr:
    return (pl.col(str(position)).str.len_bytes() != cell(position).str.len_bytes()).fill_null(False)


@dataclass(frozen=True)
class Table:
    name: str
    header: list[str]
    rows: pl.LazyFrame
    """`ROW`, and a column of text for each header cell, named by its position."""
    place: Callable[[int], str]
    """Where a user finds a `ROW` in the file, such as "line 12"."""
    decimal_comma: bool = False
    """Whether the file comes from a locale in which 1.000 may be a thousand."""

    def read(self, columns: Mapping[str, pl.Expr], findings: Findings) -> pl.DataFrame:
        """`ROW` and `columns`, without empty rows and the headers that joining files leaves."""
        named = [(at, name.strip(_SPACES)) for at, name in enumerate(self.header)]
        empty = pl.all_horizontal(cell(at).is_null() for at, _ in named)
        header = pl.all_horizontal(cell(at).eq_missing(name or None) for at, name in named)
        try:
            frame = self.rows.select(ROW, _empty=empty, _header=header, **columns).collect(engine="streaming")
        except (pl.exceptions.PolarsError, pl.exceptions.PanicException) as error:
            raise InputError(f"{self.name}: cannot be read: {str(error).splitlines()[0]}") from None
        for rule, rows in (("empty_rows", frame["_empty"]), ("repeated_headers", frame["_header"])):
            if rows.any():
                findings.count(rule, rows.sum())
        return frame.remove(pl.col("_empty") | pl.col("_header")).drop("_empty", "_header")

    def height(self) -> int:
        return int(self.rows.select(pl.len()).collect(engine="streaming").item())

    def column(self, frame: pl.DataFrame, name: str, position: int) -> "Column":
        return Column(self, position, frame[name], frame[ROW])


@dataclass(frozen=True)
class Column:
    """Values that remember where they came from."""

    table: Table
    position: int
    values: pl.Series
    rows: pl.Series

    @property
    def name(self) -> str:
        return f"{self.table.name}, column {quoted(self.table.header[self.position])}"

    def refuse(self, wrong: pl.Series, problem: str) -> None:
        """Raise for the first value marked wrong, if any. `problem` completes "'value' …"."""
        if not wrong.any():
            return
        found = wrong.arg_true()
        first = found[0]
        value = self.values[first]
        header = self.table.header[self.position]
        raise InputError(
            f"{self.table.name}, {self.table.place(self.rows[first])}, "
            f"column {quoted(header) if header.strip() else self.position + 1}: "
            f"{'an empty cell' if value is None else quoted(value)} {problem}"
            + (f" ({len(found):,} rows in all)" if len(found) > 1 else "")
        )

    def distinct(self) -> pl.Series:
        return self.values.unique().drop_nulls().cast(pl.String).sort()
