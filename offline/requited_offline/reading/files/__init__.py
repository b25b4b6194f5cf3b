"""Opens files, data frames and queries as tables of text. A file's content tells its format, not its name."""

import re
from collections.abc import Generator, Iterator, Mapping, Sequence
from contextlib import closing, contextmanager
from pathlib import Path, PurePath
from tempfile import TemporaryDirectory

import polars as pl

from requited.errors import InputError
from requited_offline.reading.files import paths
from requited_offline.reading.files.columns import normalised
from requited_offline.reading.files.database import SourceQuery, open_query
from requited_offline.reading.files.delimited import looks_delimited, open_delimited
from requited_offline.reading.files.encoding import REPLACEMENT, as_utf8, with_faults_replaced
from requited_offline.reading.files.frames import frame_table
from requited_offline.reading.files.header import Roles
from requited_offline.reading.files.json_records import open_json
from requited_offline.reading.files.packing import ZIP_STARTS, Archive, unpack
from requited_offline.reading.files.parquet import open_parquet
from requited_offline.reading.files.paths import InputFile, Member
from requited_offline.reading.files.table import Table
from requited_offline.reading.files.workbook import open_workbook
from requited_offline.reading.findings import Findings

TableInput = Path | pl.DataFrame | SourceQuery
"""A file or a folder of files, a data frame, or a query."""

_UNSUPPORTED = {
    rb"\xd0\xcf\x11\xe0": "an old or password-protected Excel file; save it as plain xlsx or CSV",
    rb"SQLite format": "a SQLite database; query it with --source, or pass an event store to --database",
    rb"ORC[\x00-\x1f]|Obj\x01|ARROW1\0": "an ORC, Avro or Arrow file; export it as Parquet or CSV",
    rb"(?s).{257}ustar(\0|  \0)": "a tar archive; unpack it first",
}
_JSON = re.compile(rb'\s*(//.*\s+)*+(\{\s*["}]|\[\s*[\[{\]])')
_JSON_KEY = re.compile(r'"([^"\\]*)"\s*:')
_SNIFFED_BYTES = 2**16
_NO_TABLE = "has no CSV, TSV, JSON, Parquet or xlsx file"
_Tables = Generator[Table, None, bool]
"""Returns whether the file was passed over as no table."""


def open_tables(inputs: Sequence[TableInput], roles: Roles, findings: Findings) -> Iterator[Table]:
    """In the order given. Each table can be read until the next is asked for. An empty file has none."""
    files = _FileOpener(roles, findings)
    # All are listed first, so that a mistyped last path does not wait for the rest to be read.
    listings = [files.members_of(given) if isinstance(given, Path) else None for given in inputs]
    for given, listing in zip(inputs, listings, strict=True):
        if isinstance(given, Path):
            yield from files.open(given, listing)
        elif isinstance(given, SourceQuery):
            with _scratch() as scratch:
                yield normalised(open_query(given, roles, scratch), {}, roles, findings)
        else:
            yield normalised(frame_table(input_name(given), given, roles), {}, roles, findings)


def input_name(given: TableInput) -> str:
    """What a message calls it."""
    if isinstance(given, SourceQuery):
        return given.name
    return str(given) if isinstance(given, Path) else "the data frame"


@contextmanager
def _scratch() -> Iterator[Path]:
    with TemporaryDirectory(prefix="requited-") as folder:
        yield Path(folder)


class _FileOpener:
    """Goes through folders, compression and zip archives down to plain files, and reads each file once."""

    def __init__(self, roles: Roles, findings: Findings) -> None:
        self._roles, self._findings = roles, findings
        self._seen: set[Path] = set()

    def members_of(self, path: Path) -> Sequence[Member] | None:
        """None for a file."""
        if paths.is_folder(path):
            return paths.members(path, paths.files_under(path), self._findings)
        if not (path.is_file() or path.is_fifo()):
            raise InputError(f"{path}: is not a file or folder")
        return None

    def open(self, path: Path, members: Sequence[Member] | None) -> Iterator[Table]:
        if members is None:
            yield from self._open_file(path, paths.partition_keys(path.absolute().parent, PurePath()), False)
            return
        skipped = 0
        for member in members:
            keys = paths.partition_keys(path.absolute(), member.path)
            was_skipped = yield from self._open_file(path / member.path, keys, member.must_sniff)
            skipped += was_skipped
        if skipped == len(members):
            raise InputError(f"{path}: the folder {_NO_TABLE}")

    def _open_file(self, path: Path, keys: Mapping[str, str | None], must_sniff: bool) -> _Tables:
        if (real := path.resolve()) in self._seen:
            self._findings.warn(f"{path} is named more than once, and is read once")
            return False
        self._seen.add(real)
        paths.refuse_transaction_log(real.parent)
        with _scratch() as scratch:
            try:
                source = unpack(InputFile(str(path), path, scratch))
            except OSError as error:
                raise paths.unreadable(path, error) from None
            if source.start().startswith(ZIP_STARTS):
                with closing(Archive(source)) as archive:
                    if not archive.is_workbook():
                        return (yield from self._open_archive(source.name, archive, keys, must_sniff))
            return (yield from self._open_plain(source, keys, must_sniff))

    def _open_archive(
        self, name: str, archive: Archive, keys: Mapping[str, str | None], must_sniff: bool
    ) -> _Tables:
        files = archive.files()
        visible = [path for path in files if not paths.is_hidden(path)]
        if len(visible) == 1 and not must_sniff:
            members = [Member(visible[0], must_sniff=False)]
        else:
            members = paths.members(name, visible, self._findings)
        skipped = 0
        for member in members:
            with _scratch() as scratch:
                source = unpack(archive.extract(files[member.path], scratch), archive)
                all_keys = {**keys, **paths.partition_keys(PurePath(), member.path)}
                was_skipped = yield from self._open_plain(source, all_keys, member.must_sniff)
                skipped += was_skipped
        if skipped == len(members) and not must_sniff:
            raise InputError(f"{name}: the archive {_NO_TABLE}")
        return skipped == len(members)

    def _open_plain(self, source: InputFile, keys: Mapping[str, str | None], must_sniff: bool) -> _Tables:
        if must_sniff and _is_other_text(source, list(keys), self._roles):
            self._findings.warn(f"{source.name} is not read, as it does not look like a table")
            return True
        tables = _open(source, self._roles, self._findings)
        if not tables:
            self._findings.warn(f"{source.name} is empty")
        for table in tables:
            yield normalised(table, keys, self._roles, self._findings)
        return False


def _is_other_text(source: InputFile, keys: list[str], roles: Roles) -> bool:
    """Whether it is a note or a manifest, say. A binary file may be a table, and so is never skipped."""
    start = source.start(_SNIFFED_BYTES)
    if not start.strip() or b"\0" in start or start.startswith(b"PAR1"):
        return False
    text = start.decode("utf-8-sig", errors="replace")
    if _JSON.match(text.encode()):
        is_lines = bool(re.search(r"\}\s*\n\{", text))
        return not is_lines and not roles.finds_ids([*_JSON_KEY.findall(text), *keys])
    return not looks_delimited(text, keys, roles)


def _open(source: InputFile, roles: Roles, findings: Findings) -> list[Table]:
    start = source.start()
    if start.startswith(b"PAR1"):
        return [open_parquet(source, roles)]
    if start.startswith(ZIP_STARTS):
        return open_workbook(source, roles, findings)
    for magic, what in _UNSUPPORTED.items():
        if re.match(magic, start):
            raise InputError(f"{source.name}: is {what}")
    try:
        text = as_utf8(source, roles.options.encoding)
    except InputError as fault:
        return _open_damaged(fault, source, roles, findings)
    return _open_text(text, roles, findings)


def _open_text(text: InputFile, roles: Roles, findings: Findings) -> list[Table]:
    return (open_json if _JSON.match(text.start()) else open_delimited)(text, roles, findings)


def _open_damaged(fault: InputError, source: InputFile, roles: Roles, findings: Findings) -> list[Table]:
    """Accepts a log whose invalid UTF-8 all lies in unused columns. Raises the `fault` for any other."""
    if roles.uses_every_column or roles.options.encoding:
        raise fault
    try:
        (table,) = _open_text(with_faults_replaced(source), roles, findings)
    except ValueError:  # an InputError, or no table
        raise fault from None
    used = [pl.col(str(at)) for at, name in enumerate(table.header) if roles.may_use(name)]
    if not roles.finds_ids(table.header) or REPLACEMENT in "".join(table.header):
        raise fault
    spoilt = pl.any_horizontal(column.str.contains(REPLACEMENT, literal=True) for column in used).any()
    if table.collect(table.rows.select(spoilt)).item():
        raise fault
    findings.warn(f"{source.name}: columns that are not read hold text that is not UTF-8; see --encoding")
    return [table]
