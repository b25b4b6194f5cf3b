"""From the paths that a user names to the files that they hold."""

import os
import re
import stat
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from itertools import takewhile
from pathlib import Path, PurePath
from urllib.parse import unquote

from requited.errors import InputError, listed
from requited_offline.reading.files import limits
from requited_offline.reading.findings import Findings

_PACKED = re.compile(r"\.(gz|gzip|bz2|xz|zst|zstd|zip)$", re.IGNORECASE)
_TABLE_NAME = re.compile(r"\.(csv|tsv|tab|jsonl|ndjson|json|parquet|pq|xlsx)$", re.IGNORECASE)
_EXTENSION = re.compile(r"\.\d?[a-z][a-z\d]{0,9}$", re.IGNORECASE)
_COMPANION = re.compile(r"^(readme|licen[cs]e|changelog|notice)\b|manifest(\b|_)", re.IGNORECASE)
_PARTITION = re.compile(r"([^=]+)=(.*)")
_NO_PARTITION = "__HIVE_DEFAULT_PARTITION__"
_TRANSACTION_LOGS = {"_delta_log": "a Delta", ".hoodie": "a Hudi"}
_ICEBERG_LOG = re.compile(r"\.metadata\.json(\.gz)?$")


@dataclass(frozen=True)
class InputFile:
    """A file on its way to being read: `path` is its latest form, `name` what the user calls it."""

    name: str
    path: Path
    scratch: Path

    def start(self, size: int = 4096) -> bytes:
        with self.path.open("rb") as file:
            return file.read(size)

    def chunks(self) -> Iterator[bytes]:
        """Each ends with its line, unless that is very long."""
        with self.path.open("rb") as file:
            while chunk := file.read(limits.MIB):
                yield chunk + file.readline(limits.MAX_LINE_BYTES)

    def next_form(self, label: str) -> "InputFile":
        """The same file with a new scratch path, to which the caller writes it unpacked or re-encoded."""
        return replace(self, path=self.scratch / label)


@dataclass(frozen=True)
class Member:
    """A file of a folder or an archive."""

    path: PurePath
    """From the top of that folder or archive."""
    must_sniff: bool
    """Its name does not say that it is a table, so its content has to."""


def members(container: object, names: Sequence[PurePath], findings: Findings) -> list[Member]:
    """The files that may be tables, in the order of their names, with 2 before 10."""
    tables, others = [], []
    for path in sorted(names, key=_natural_order):
        name = _PACKED.sub("", path.name)
        if _TABLE_NAME.search(name):
            tables.append(Member(path, must_sniff=bool(_COMPANION.search(name))))
        elif _EXTENSION.search(name) or _COMPANION.search(name):
            others.append(path.name)
        else:
            tables.append(Member(path, must_sniff=True))
    if others:
        findings.warn(f"{container}: not read, as they are not named like tables: {listed(others)}")
    return tables


def is_hidden(path: PurePath) -> bool:
    """Also Spark's markers and Excel's lock files. A partition's key may start with an underscore."""
    names = [name for name in path.parts if name != ".."]
    return any(name.startswith((".", "~$")) or (name.startswith("_") and "=" not in name) for name in names)


def _natural_order(path: PurePath) -> tuple[str, PurePath]:
    return re.sub(r"\d+", lambda digits: digits[0].zfill(30), path.as_posix()), path


def files_under(folder: Path) -> list[PurePath]:
    """At any depth and through links, relative to the folder. Raises for whatever cannot be looked at."""
    files: list[PurePath] = []

    def walk(here: Path, above: frozenset[Path]) -> None:
        real = here.resolve()
        if real in above:  # a link back up: its files are being listed already
            return
        refuse_transaction_log(real)
        try:
            entries = [entry for entry in here.iterdir() if not is_hidden(PurePath(entry.name))]
        except OSError as error:
            raise unreadable(here, error) from None
        for entry in entries:
            if is_folder(entry):
                walk(entry, above | {real})
            elif entry.is_file():
                files.append(entry.relative_to(folder))
            else:
                raise InputError(f"{entry}: is a pipe, socket or device; move it out of the folder")

    walk(folder, frozenset())
    return files


def is_folder(path: Path) -> bool:
    """Raises for a path that leads nowhere."""
    try:
        return stat.S_ISDIR(path.stat().st_mode)
    except OSError as error:
        if os.path.islink(path):  # noqa: PTH114 - Path's own raises where a folder is closed
            raise InputError(f"{path}: the link to {path.readlink()} is broken ({error.strerror})") from None
        raise unreadable(path, error) from None


def unreadable(path: object, error: OSError) -> InputError:
    if isinstance(error, FileNotFoundError | NotADirectoryError):
        return InputError(f"{path}: no such file or folder")
    return InputError(f"{path}: cannot be read ({error.strerror or error})")


def partition_keys(named: PurePath, member: PurePath) -> dict[str, str | None]:
    """Hive's `key=value` folders: those in which the named folder ends, and all from there to the file."""
    above = list(takewhile(_PARTITION.fullmatch, reversed(named.parts)))
    found = filter(None, map(_PARTITION.fullmatch, [*reversed(above), *member.parent.parts]))
    try:
        return {
            _unescaped(pair[1]): None if pair[2] == _NO_PARTITION else _unescaped(pair[2]) for pair in found
        }
    except UnicodeError:
        raise InputError(f"{str(named / member)!r}: the name of a partition is not UTF-8 text") from None


def _unescaped(text: str) -> str:
    return unquote(text.encode(), errors="strict")


def refuse_transaction_log(real: Path) -> None:
    """If this folder, or one above it, is a table whose files alone still hold its deleted rows."""
    for folder in (real, *real.parents):
        # With os.path, a folder above that is closed to us counts as holding no log.
        marks = [PurePath(name) for name in _TRANSACTION_LOGS if os.path.isdir(folder / name)]  # noqa: PTH112
        if os.access(folder / "metadata", os.R_OK) and (folder / "metadata").is_dir():
            marks += [path.relative_to(folder) for path in (folder / "metadata").iterdir()]
        refuse_logged_table(folder, marks)


def refuse_logged_table(container: object, names: Sequence[PurePath]) -> None:
    for path in names:
        kinds = [_TRANSACTION_LOGS[part] for part in path.parts if part in _TRANSACTION_LOGS]
        if path.parent.name == "metadata" and _ICEBERG_LOG.search(path.name):
            kinds.append("an Iceberg")
        if kinds:
            raise InputError(
                f"{container}: holds {kinds[0]} table, whose files keep rows that were deleted or replaced. "
                "Export its current rows to Parquet or CSV in another folder, or query it with --source"
            )
