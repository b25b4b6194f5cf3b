"""The one shape that every file format is brought to, and errors that point into it."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field, replace

import polars as pl

from requited.data.ids import SPACES
from requited.errors import InputError, quoted
from requited_offline.reading.findings import Findings

ROW = "row"
POLARS_ERRORS = (pl.exceptions.PolarsError, pl.exceptions.PanicException)


def cell(position: int) -> pl.Expr:
    """For `Table.read`: a column's text without the space around it; null where nothing is left."""
    text = pl.col(f"trimmed {position}")
    return pl.when(text != "").then(text)


def padded(position: int) -> pl.Expr:
    """For `Table.read`: whether `cell` took space away."""
    return (pl.col(str(position)).str.len_bytes() != cell(position).str.len_bytes()).fill_null(False)


@dataclass(frozen=True)
class Table:
    """A lazy table of text that can point an error to its place in the user's file."""

    name: str
    header: list[str]
    rows: pl.LazyFrame
    """`ROW`, and a column of text for each header cell, named by its position."""
    place: Callable[[int], str]
    """Where a user finds a `ROW` in the file, such as "line 12"."""
    decimal_comma: bool = False
    """Whether the file comes from a locale in which 1.000 may be a thousand."""
    has_header: bool = True
    """False where `header` was made up, so that a row that equals it is data."""
    supplied: int = 0
    """How many columns at the end are constants that the file does not hold."""
    unreadable: Mapping[int, str] = field(default_factory=dict)
    """Why the columns at these positions have no text. `open_tables` gives no table that has any."""

    def with_constant(self, name: str, text: str | None) -> "Table":
        rows = self.rows.with_columns(pl.lit(text, pl.String).alias(str(len(self.header))))
        return replace(self, header=[*self.header, name], rows=rows, supplied=self.supplied + 1)

    def supplied_names(self) -> list[str]:
        return [str(at) for at in range(len(self.header) - self.supplied, len(self.header))]

    def without(self, positions: Sequence[int]) -> "Table":
        kept = dict(enumerate(sorted(set(range(len(self.header))) - set(positions))))
        return replace(
            self,
            header=[self.header[old] for old in kept.values()],
            rows=self.rows.select(ROW, *(pl.col(str(old)).alias(str(new)) for new, old in kept.items())),
            unreadable={new: self.unreadable[old] for new, old in kept.items() if old in self.unreadable},
        )

    def read(self, columns: Mapping[str, pl.Expr], findings: Findings) -> pl.DataFrame:
        """`ROW` and `columns`, without empty rows and the headers that joining files leaves."""
        named = [(at, name.strip(SPACES)) for at, name in enumerate(self.header)]
        trimmed = {f"trimmed {at}": pl.col(str(at)).str.strip_chars(SPACES).fill_null("") for at, _ in named}
        own = named[: len(named) - self.supplied] or named
        empty = pl.all_horizontal(pl.col(f"trimmed {at}") == "" for at, _ in own)
        header = pl.all_horizontal(self.has_header, *(pl.col(f"trimmed {at}") == name for at, name in own))
        frame = self.collect(
            self.rows.with_columns(**trimmed).select(ROW, _empty=empty, _header=header, **columns)
        )
        for rule, rows in (("empty_rows", frame["_empty"]), ("repeated_headers", frame["_header"])):
            if rows.any():
                findings.count(rule, rows.sum())
        return frame.remove(pl.col("_empty") | pl.col("_header")).drop("_empty", "_header")

    def read_grid(self) -> tuple[pl.Series, pl.Series]:
        """The `ROW` of each row, and all cells in one series, column after column, trimmed as by `cell`.

        For thousands of columns, which `read` would plan one by one.
        """
        frame = self.collect(self.rows)
        cells = pl.concat(frame.get_column(str(at)) for at in range(len(self.header))).rechunk()
        return frame[ROW], cells.str.strip_chars(SPACES).replace("", None)

    def height(self) -> int:
        return int(self.collect(self.rows.select(pl.len())).item())

    def column(self, frame: pl.DataFrame, name: str, position: int) -> "Column":
        return Column(self, position, frame[name], frame[ROW])

    def collect(self, query: pl.LazyFrame) -> pl.DataFrame:
        try:
            return query.collect(engine="streaming")
        except POLARS_ERRORS as error:
            raise InputError(f"{self.name}: cannot be read: {str(error).splitlines()[0]}") from None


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
        if wrong.any():
            raise InputError(self.fault(wrong, problem))

    def fault(self, wrong: pl.Series, problem: str) -> str:
        """Names the first value marked wrong, with its place. `problem` completes "'value' …"."""
        found = wrong.arg_true()
        first = found[0]
        value = self.values[first]
        header = self.table.header[self.position]
        return (
            f"{self.table.name}, {self.table.place(self.rows[first])}, "
            f"column {quoted(header) if header.strip() else self.position + 1}: "
            f"{'an empty cell' if value is None else quoted(value)} {problem}"
            + (f" ({len(found):,} rows in all)" if len(found) > 1 else "")
        )

    def distinct(self) -> pl.Series:
        return self.values.unique().drop_nulls().cast(pl.String).sort()

    def among(self, texts: pl.Series | list[str]) -> pl.Series:
        return self.values.cast(pl.String).is_in(pl.Series(texts, dtype=pl.String).implode())

    def translate(self, meanings: Mapping[str, object], kind: pl.DataType) -> pl.Series:
        """Null where `meanings` has no entry."""
        if not meanings:
            return pl.repeat(None, len(self.values), dtype=kind, eager=True)
        return self.values.replace_strict(meanings, default=None, return_dtype=kind)

    def take(self, positions: pl.Series) -> "Column":
        if len(positions) == len(self.values):
            return self
        return Column(self.table, self.position, self.values.gather(positions), self.rows.gather(positions))
