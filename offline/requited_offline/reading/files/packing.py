"""Pipes, compressed files and zip archives, as plain files on disk."""

import bz2
import gzip
import lzma
import re
import shutil
import sys
import zipfile
import zlib
from collections.abc import Callable, Iterator
from io import BufferedReader
from pathlib import Path, PurePath, PurePosixPath
from typing import Any

from requited.errors import InputError
from requited_offline.reading.files import limits
from requited_offline.reading.files.paths import InputFile, refuse_logged_table

if sys.version_info >= (3, 14):
    from compression import zstd
else:
    from backports import zstd

_COMPRESSIONS = {
    "gzip": re.compile(rb"\x1f\x8b"),
    "bzip2": re.compile(rb"BZh[1-9](1AY&SY|\x17rE8P\x90)"),
    "xz": re.compile(rb"\xfd7zXZ"),
    "zstd": re.compile(rb"\x28\xb5\x2f\xfd|[\x50-\x5f]\x2a\x4d\x18"),
}
_DECOMPRESSORS: dict[str, Callable[[], Any]] = {
    "bzip2": bz2.BZ2Decompressor,
    "xz": lzma.LZMADecompressor,
    "zstd": zstd.ZstdDecompressor,
}
_PACKED_CHUNK = 2**16
ZIP_STARTS = (b"PK\x03\x04", b"PK\x05\x06")


def unpack(source: InputFile, archive: "Archive | None" = None) -> InputFile:
    """The file on disk and decompressed. A member of an `archive` counts towards that archive's limit too."""
    if source.path.is_fifo():
        source = _spool(source)
    limits.refuse_over(source.name, source.path.stat().st_size, limits.MAX_FILE_BYTES, "bytes")
    if (compression := _compression(source)) is None:
        return source
    plain = source.next_form("unpacked")
    with source.path.open("rb") as packed, plain.path.open("wb") as out:
        for chunk in _decompressed(source.name, packed, compression):
            out.write(chunk)
            limits.refuse_expansion(source.name, packed.tell(), out.tell())
            if archive:
                archive.count(len(chunk))
    if _compression(plain):
        raise InputError(f"{source.name}: is packed twice; unpack it once")
    return plain


def _compression(source: InputFile) -> str | None:
    start = source.start(16)
    return next((name for name, magic in _COMPRESSIONS.items() if magic.match(start)), None)


def _spool(pipe: InputFile) -> InputFile:
    copy = pipe.next_form("spooled")
    with copy.path.open("wb") as out:
        for chunk in pipe.chunks():
            out.write(chunk)
            limits.refuse_over(pipe.name, out.tell(), limits.MAX_FILE_BYTES, "bytes")
    return copy


def _decompressed(name: str, packed: BufferedReader, compression: str) -> Iterator[bytes]:
    try:
        if compression == "gzip":
            with gzip.open(packed) as stream:
                yield from iter(lambda: stream.read(limits.MIB), b"")
        else:
            yield from _streams(packed, _DECOMPRESSORS[compression])
    except (OSError, EOFError, zlib.error, lzma.LZMAError, zstd.ZstdError) as error:
        raise InputError(f"{name}: the {compression} file is damaged or cut short ({error})") from None


def _streams(packed: BufferedReader, new_decompressor: Callable[[], Any]) -> Iterator[bytes]:
    """Stream after stream. `bz2.open` and `lzma.open` would stop at a damaged one without a word."""
    pending = b""
    while pending := pending or packed.read(_PACKED_CHUNK):
        if not (pending := pending.lstrip(b"\0")):  # padding
            continue
        decompressor = new_decompressor()
        while not decompressor.eof:
            if decompressor.needs_input and not (pending := pending or packed.read(_PACKED_CHUNK)):
                raise EOFError("it ends within a stream")
            yield decompressor.decompress(pending, limits.MIB)
            pending = b""
        pending = decompressor.unused_data


class Archive:
    """A zip file, whose members are taken out one at a time, and never under their own names."""

    def __init__(self, source: InputFile) -> None:
        self._source = source
        try:
            self._zip = zipfile.ZipFile(source.path)
        except (*limits.ARCHIVE_ERRORS, OSError, ValueError) as error:
            raise InputError(f"{source.name}: the zip archive or workbook is damaged ({error})") from None
        self._unpacked = 0

    def close(self) -> None:
        self._zip.close()

    def is_workbook(self) -> bool:
        return any(
            name.startswith("xl/workbook") or name == "[Content_Types].xml" for name in self._zip.namelist()
        )

    def files(self) -> dict[PurePath, zipfile.ZipInfo]:
        self._unpacked = limits.unpacked_size(self._source.name, self._source.path, self._zip)
        stored = [member for member in self._zip.infolist() if not member.is_dir()]
        files: dict[PurePath, zipfile.ZipInfo] = {
            PurePosixPath(member.filename.replace("\\", "/").lstrip("/")): member for member in stored
        }
        if len(files) < len(stored):
            raise InputError(f"{self._source.name}: holds two files of the same name")
        refuse_logged_table(self._source.name, list(files))
        return files

    def extract(self, member: zipfile.ZipInfo, scratch: Path) -> InputFile:
        copy = InputFile(f"{self._source.name}/{member.filename}", scratch / "member", scratch)
        if member.flag_bits & 1:
            raise InputError(f"{copy.name}: is protected by a password; unpack it first")
        # With other methods, zipfile unpacks without bound before it cuts to the declared size.
        if member.compress_type not in (zipfile.ZIP_STORED, zipfile.ZIP_DEFLATED):
            raise InputError(f"{copy.name}: is packed with another method than deflate; unpack it first")
        try:
            with self._zip.open(member) as stream, copy.path.open("wb") as out:
                shutil.copyfileobj(stream, out)
        except (*limits.ARCHIVE_ERRORS, ValueError) as error:
            raise InputError(f"{copy.name}: the zip archive is damaged ({error})") from None
        return copy

    def count(self, more_bytes: int) -> None:
        self._unpacked += more_bytes
        limits.refuse_expansion(self._source.name, self._source.path.stat().st_size, self._unpacked)
