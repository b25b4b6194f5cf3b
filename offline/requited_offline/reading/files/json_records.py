"""JSON Lines, and JSON documents that hold records in an array or under keys."""

import glob
import json
from collections.abc import Callable, Iterator
from contextlib import suppress
from dataclasses import dataclass
from decimal import Decimal
from itertools import islice
from typing import Any

import polars as pl

from requited.data.cells import flattened
from requited.errors import InputError, listed
from requited_offline.reading.files import limits
from requited_offline.reading.files.header import SEARCHED_ROWS, Roles
from requited_offline.reading.files.paths import InputFile
from requited_offline.reading.files.records import records_table
from requited_offline.reading.files.table import POLARS_ERRORS, ROW, Table
from requited_offline.reading.findings import Findings

# What Polars would spell in its own way: nested values, long or signed-zero floats, and surrogates.
_NOT_FLAT = r'"\s*:\s*([\[{]|-?[0-9]{16,}\.|-?[0-9.]+[eE]|-0(\.0+)?\s*[,}])|\\u[dD][89a-fA-F]'
_DEEPEST_RECORDS = 3


def open_json(source: InputFile, roles: Roles, findings: Findings) -> list[Table]:
    def line(row: int) -> str:
        return f"line {next(islice(_lines(source), row, None))[0]}"

    try:
        if _has_several_lines_of_json(source):
            table = _flat_lines(source, line) or _table(source, _parsed_lines(source), line, roles)
        else:
            size = source.path.stat().st_size
            limits.refuse_over(source.name, size, limits.MAX_IN_MEMORY_BYTES, "bytes of JSON; use JSON Lines")
            document = _parse(source.path.read_text(encoding="utf-8"), source)
            if (records := _records_in(document, source.name, roles, findings)) is None:
                table = _table(source, iter([document]), line, roles)
            else:
                table = _table(source, iter(records), lambda row: f"record {row + 1}", roles)
    except RecursionError:
        raise InputError(f"{source.name}: the JSON is nested too deep") from None
    return [table] if table.header else []


def _lines(source: InputFile) -> Iterator[tuple[int, str]]:
    with source.path.open(encoding="utf-8") as file:
        yield from ((number, line) for number, line in enumerate(file, 1) if line.strip())


def _parsed_lines(source: InputFile) -> Iterator[Any]:
    return (_parse(line.rstrip(), source, number) for number, line in _lines(source))


def _has_several_lines_of_json(source: InputFile) -> bool:
    first, _, rest = source.start(limits.MAX_LINE_BYTES).lstrip().partition(b"\n")
    try:
        return bool(rest.strip()) and isinstance(json.loads(first, parse_int=str), dict)
    except ValueError:
        return False


def _parse(text: str, source: InputFile, first_line: int = 1) -> Any:
    try:
        return json.loads(text)
    except json.JSONDecodeError as error:
        where = f"line {first_line + error.lineno - 1}, column {error.colno}"
        raise InputError(f"{source.name}, {where}: is not valid JSON ({error.msg})") from None
    except ValueError:  # Python makes no integer of thousands of digits.
        try:
            return json.loads(text, parse_int=Decimal)
        except ValueError:
            raise InputError(f"{source.name}, line {first_line}: is not valid JSON") from None


def _flat_lines(source: InputFile, place: Callable[[int], str]) -> Table | None:
    """The quick way, for lines that hold only plain values."""
    if any(
        pl.Series([chunk.decode(errors="ignore")]).str.contains(_NOT_FLAT)[0] for chunk in source.chunks()
    ):
        return None
    pattern = glob.escape(str(source.path))
    with suppress(*POLARS_ERRORS):
        names = pl.scan_ndjson(pattern, infer_schema_length=None).collect_schema().names()
        rows = pl.scan_ndjson(pattern, schema=dict.fromkeys(names, pl.String))
        by_position = rows.select(pl.nth(at).alias(str(at)) for at in range(len(names)))
        return Table(source.name, names, by_position.with_row_index(ROW), place)
    return None


def _table(source: InputFile, records: Iterator[Any], place: Callable[[int], str], roles: Roles) -> Table:
    def objects() -> Iterator[dict[str, Any]]:
        for row, record in enumerate(records):
            if not isinstance(record, dict | None):
                raise InputError(f"{source.name}, {place(row)}: is not a JSON object")
            yield record or {}

    return records_table(source.name, objects(), place, roles, source.scratch)


@dataclass(frozen=True)
class _Collection:
    """Objects in an array, or under keys as Firebase stores them."""

    path: tuple[str, ...]
    members: list[Any] | dict[str, Any]

    def first(self) -> list[dict[str, Any]]:
        values = self.members.values() if isinstance(self.members, dict) else self.members
        return list(islice((value for value in values if isinstance(value, dict)), SEARCHED_ROWS))

    def header(self) -> list[str]:
        return list(dict.fromkeys(name for record in self.first() for name in flattened(record)))

    def is_log(self, roles: Roles) -> bool:
        return Roles(roles.options, ("actor", "target")).finds_ids(self.header())

    def suits(self, roles: Roles) -> bool:
        if not roles.of_users:
            return roles.finds_ids(self.header())
        # A user's id may be the key, so any other known column will do.
        return roles.recognised(self.header()) > 0 and not self.is_log(roles)

    def shares_fields(self) -> bool:
        """Whether members share fields, as records do and the branches of a whole database do not."""
        names = [name for record in self.first() for name in record]
        return len(set(names)) < len(names)

    def records(self, roles: Roles) -> list[Any]:
        if isinstance(self.members, list):
            return self.members
        if _names_ids(self.header(), roles):
            return list(self.members.values())
        return [{"id": key} | (record or {}) for key, record in self.members.items()]


def _names_ids(names: list[str], roles: Roles) -> bool:
    """Whether an id column is named outright, and not guessed from a first name that ends in "id"."""
    return roles.finds_ids(names) and any(
        roles.names_an_id(name) or roles.names_an_id(name.rpartition(".")[0]) for name in names
    )


def _collections(node: Any, path: tuple[str, ...] = ()) -> Iterator[_Collection]:
    if isinstance(node, list) and dict in map(type, node[:1]):
        yield _Collection(path, node)
    elif isinstance(node, dict):
        if any(node.values()) and all(isinstance(value, dict | None) for value in node.values()):
            yield _Collection(path, node)
        if len(path) < _DEEPEST_RECORDS:
            for key, value in node.items():
                yield from _collections(value, (*path, key))


def _records_in(document: Any, name: str, roles: Roles, findings: Findings) -> list[Any] | None:
    """The one collection of records that suits the `roles`, or None if the document is itself a record."""
    if isinstance(document, list):
        return document
    found = list(_collections(document))
    arrays = [one for one in found if len(one.path) == 1 and isinstance(one.members, list)]
    is_record = _names_ids(list(document), roles)
    if not found or (is_record and not (roles.of_users and arrays)):
        return None

    suitable = [one for one in found if one.suits(roles)]
    if len(arrays) == 1 and (not suitable or any(one is arrays[0] for one in suitable)):
        suitable = arrays
    elif not suitable:
        if roles.required and roles.finds_ids(list(flattened(document))):
            return None
        # Their columns may yet be named, and the error for a missing one lists them.
        rest = [one for one in found if not one.is_log(roles)]
        suitable = [one for one in rest if one.shares_fields()] or rest[-1:] or found[-1:]
    # What lies within a record is one of its fields.
    paths = {one.path for one in suitable}
    outermost = [one for one in suitable if not any(one.path[:at] in paths for at in range(len(one.path)))]
    if len(outermost) > 1:
        raise InputError(
            f"{name}: needs one array of objects, or one object of keyed records, and has "
            f"{listed('.'.join(one.path) for one in outermost)}; export each to a file of its own"
        )
    (chosen,) = outermost
    if chosen.path and (others := {one.path[0] for one in found if one.path} - {chosen.path[0]}):
        findings.warn(f"{name}: only {'.'.join(chosen.path)!r} is read, and not {listed(sorted(others))}")
    return chosen.records(roles)
