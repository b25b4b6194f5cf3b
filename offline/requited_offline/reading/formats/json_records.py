"""JSON Lines, and JSON documents that hold an array of objects."""

import json
import re
from collections.abc import Callable, Iterator
from itertools import islice
from typing import Any

import polars as pl

from requited.errors import InputError
from requited_offline.reading import limits
from requited_offline.reading.formats.files import Source
from requited_offline.reading.table import ROW, Table
from requited_offline.reading.words import listed, quoted

_UNREADABLE_NUMBER = re.compile(r'":\s*(-?\d{39,}|NaN|-?Infinity)')


def open_json(source: Source) -> list[Table]:
    if not _is_json_lines(source):
        return _open_lines(_document_as_lines(source), lambda row: f"record {row + 1}")
    return _open_lines(source, lambda row: f"line {next(islice(_lines(source), row, None))[0]}")


def _lines(source: Source) -> Iterator[tuple[int, str]]:
    with source.path.open(encoding="utf-8") as file:
        yield from ((number, line) for number, line in enumerate(file, 1) if line.strip())


def _is_json_lines(source: Source) -> bool:
    first, _, rest = source.start(limits.MAX_LINE_BYTES).lstrip().partition(b"\n")
    try:
        record = json.loads(first)
    except (ValueError, RecursionError):
        return False
    return isinstance(record, dict) and bool(rest.strip() or not _arrays_of_objects(record))


def _arrays_of_objects(wrapper: dict[str, Any]) -> list[str]:
    return [key for key, value in wrapper.items() if isinstance(value, list) and dict in map(type, value[:1])]


def _parse(text: str, source: Source, first_line: int = 1) -> Any:
    try:
        return json.loads(text)
    except json.JSONDecodeError as error:
        where = f"line {first_line + error.lineno - 1}, column {error.colno}"
        raise InputError(f"{source.name}, {where}: is not valid JSON ({error.msg})") from None
    except (ValueError, RecursionError):
        raise InputError(f"{source.name}, line {first_line}: JSON too deep, or a number too long") from None


def _document_as_lines(source: Source) -> Source:
    size = source.path.stat().st_size
    limits.refuse_over(source.name, size, limits.MAX_IN_MEMORY_BYTES, "bytes of JSON; use JSON Lines")
    records = _parse(source.path.read_text(encoding="utf-8"), source)
    if isinstance(records, dict):
        arrays = _arrays_of_objects(records)
        if len(arrays) != 1:
            raise InputError(f"{source.name}: needs one array of objects, and has the keys {listed(records)}")
        records = records[arrays[0]]
    lines = source.next_form("lines")
    with lines.path.open("w", encoding="utf-8") as out:
        out.writelines(map("{}\n".format, map(json.dumps, records)))
    return lines


def _open_lines(source: Source, place: Callable[[int], str]) -> list[Table]:
    if not source.start():
        return []
    with source.path.open("rb") as file:
        try:
            header = pl.scan_ndjson(file, infer_schema_length=None).collect_schema().names()
        except (pl.exceptions.PolarsError, pl.exceptions.PanicException) as error:
            raise _first_fault(source, place, error) from None
    if not header:
        return []
    rows = pl.scan_ndjson(source.path, schema=dict.fromkeys(header, pl.String))
    rows = rows.rename({name: str(at) for at, name in enumerate(header)}).with_row_index(ROW)
    return [Table(source.name, header, rows, place)]


def _first_fault(source: Source, place: Callable[[int], str], error: BaseException) -> InputError:
    """Polars does not say where a file is wrong, so look again."""
    for row, (number, line) in enumerate(_lines(source)):
        if not isinstance(_parse(line.rstrip(), source, number), dict):
            return InputError(f"{source.name}, {place(row)}: is not a JSON object")
        if number_text := _UNREADABLE_NUMBER.search(line):
            value = quoted(number_text[1])
            return InputError(f"{source.name}, {place(row)}: {value} is no JSON number; put it in quotes")
    return InputError(f"{source.name}: cannot be read as JSON: {str(error).splitlines()[0]}")
