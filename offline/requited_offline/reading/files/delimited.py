"""CSV and its relatives."""

import csv
import io
from collections.abc import Iterator
from dataclasses import dataclass
from itertools import islice

import polars as pl

from requited.errors import InputError, quoted
from requited_offline.reading.files import limits
from requited_offline.reading.files.header import SEARCHED_ROWS, Roles, find_header, usual_width, width
from requited_offline.reading.files.paths import InputFile
from requited_offline.reading.files.table import POLARS_ERRORS, ROW, Table
from requited_offline.reading.findings import Findings

_SEPARATORS = "\t\x01;|,"  # Hive writes \x01. The comma loses a tie, since it may be a decimal mark.


@dataclass(frozen=True)
class _Dialect:
    separator: str
    header: list[str]
    title_rows: int
    lines_to_skip: int
    score: tuple[int, bool, int]
    """The best is chosen by: known columns, whether there are several, and rows of the usual width."""
    has_header: bool = True


def open_delimited(source: InputFile, roles: Roles, findings: Findings) -> list[Table]:
    start = source.start(limits.MAX_LINE_BYTES).decode(errors="ignore")
    if "\n" not in start:
        limits.refuse_over(source.name, source.path.stat().st_size, limits.MAX_LINE_BYTES, "bytes in a line")
    if (dialect := _best_dialect(start, roles)) is None:
        return []
    limits.refuse_over(source.name, len(dialect.header), limits.MAX_COLUMNS, "columns")
    if dialect.title_rows:
        findings.count("title_rows", dialect.title_rows)
    rows = _scan(source, dialect)
    if _is_aligned(source, dialect) or not _is_regular(source, rows, len(dialect.header)):
        rows = _scan(_regularise(source, dialect), dialect)

    def place(row: int) -> str:
        breaks = pl.sum_horizontal(pl.exclude(ROW).str.count_matches("\n", literal=True)).sum()
        return f"line {dialect.lines_to_skip + row + 1 + rows.head(row).select(breaks).collect().item()}"

    return [Table(source.name, dialect.header, rows, place, dialect.separator == ";", dialect.has_header)]


def looks_delimited(start: str, keys: list[str], roles: Roles) -> bool:
    """Whether text has a header with the ids, or rows that all have one width, as prose does not."""
    start = "\n".join(start.splitlines()[:SEARCHED_ROWS])
    if (dialect := _best_dialect(start, roles)) is None:
        return False
    if dialect.has_header and roles.required and roles.finds_ids([*dialect.header, *keys]):
        return True
    widths = {len(row) for row, _ in _first_rows(start, dialect.separator)}
    return len(widths) == 1 and widths != {1}


def _best_dialect(start: str, roles: Roles) -> _Dialect | None:
    dialects = [dialect for separator in _SEPARATORS if (dialect := _dialect_with(start, separator, roles))]
    if not dialects:
        return None
    best = max(dialects, key=lambda dialect: dialect.score)
    # Names and titles hold spaces too, so a space separates only where nothing else finds the columns.
    if roles.required and not (roles.finds_ids(best.header) and len(best.header) > 1):
        spaced = _dialect_with(start, " ", roles)
        if spaced and spaced.score[0] > best.score[0] and roles.finds_ids(spaced.header):
            return best if set(_SEPARATORS) & set("".join(spaced.header)) else spaced
    return best


def _first_rows(start: str, separator: str) -> list[tuple[list[str], int]]:
    """Those that are not empty, each with its last line."""
    csv.field_size_limit(limits.MAX_LINE_BYTES)
    reader = csv.reader(io.StringIO(start), delimiter=separator, skipinitialspace=True)
    return list(islice(((row, reader.line_num) for row in reader if width(row)), SEARCHED_ROWS))


def _dialect_with(start: str, separator: str, roles: Roles) -> _Dialect | None:
    read = _first_rows(start, separator)
    rows = [row for row, _ in read]
    if (at := find_header(rows, roles)) is None:
        return None
    usual = usual_width(rows)
    regularity = usual > 1, sum(width(row) == usual for row in rows)
    if made_up := roles.header_by_position(rows):
        # A wrong separator leaves one column, which must not beat a real header.
        found = roles.recognised(made_up) if usual > 1 else 0
        return _Dialect(separator, made_up, 0, 0, (found, *regularity), has_header=False)
    header = rows[at][: width(rows[at])]
    return _Dialect(separator, header, at, read[at][1], (roles.recognised(header), *regularity))


def _is_aligned(source: InputFile, dialect: _Dialect) -> bool:
    """Whether runs of spaces separate the columns. Polars would read empty cells between them."""
    return dialect.separator == " " and any(
        b"  " in chunk or b"\n " in chunk or chunk.startswith(b" ") for chunk in source.chunks()
    )


def _scan(source: InputFile, dialect: _Dialect) -> pl.LazyFrame:
    """With one column more than the header, to catch what spills over."""
    return pl.scan_csv(
        source.path,
        glob=False,
        has_header=False,
        separator=dialect.separator,
        skip_lines=dialect.lines_to_skip,
        schema={str(at): pl.String for at in range(len(dialect.header) + 1)},
        missing_columns="insert",
        raise_if_empty=False,
    ).with_row_index(ROW)


def _is_regular(source: InputFile, rows: pl.LazyFrame, columns: int) -> bool:
    """Whether Polars reads the file as a spreadsheet would. It takes a quote after a space for text."""
    wrong = pl.col(str(columns)).str.strip_chars() != ""
    if any(b'"' in chunk and b' "' in chunk for chunk in source.chunks()):
        wrong |= pl.any_horizontal(pl.exclude(ROW).str.contains(r'^ +"'))
    try:
        # Counting every column makes Polars parse them all.
        faults = rows.select(pl.exclude(ROW).null_count(), wrong=wrong.any()).collect(engine="streaming")
    except POLARS_ERRORS:
        return False
    return not faults["wrong"].item()


def _regularise(source: InputFile, dialect: _Dialect) -> InputFile:
    """The slow path: mend loose quoting line for line, or say exactly where the file is broken."""
    regular = source.next_form("regular")
    with regular.path.open("w", encoding="utf-8", newline="") as out:
        out.write("\n" * dialect.lines_to_skip)
        csv.writer(out, delimiter=dialect.separator, lineterminator="\n").writerows(_records(source, dialect))
    return regular


def _records(source: InputFile, dialect: _Dialect) -> Iterator[list[str]]:
    columns, line = len(dialect.header), dialect.lines_to_skip + 1
    with source.path.open(encoding="utf-8") as file:
        lines = islice(file, dialect.lines_to_skip, None)
        reader = csv.reader(lines, delimiter=dialect.separator, skipinitialspace=True, strict=True)
        try:
            for row in reader:
                if width(row) > columns:
                    raise InputError(
                        f"{source.name}, line {line}, column {width(row)}: "
                        f"{quoted(row[width(row) - 1])} lies beyond the header's {columns} columns; "
                        f"put quotes around values that hold {dialect.separator!r}"
                    )
                yield row[:columns] + [""] * (columns - len(row))
                line = dialect.lines_to_skip + reader.line_num + 1
        except csv.Error as error:
            raise InputError(
                f"{source.name}, line {line}: a quote is not closed properly ({error})"
            ) from None
