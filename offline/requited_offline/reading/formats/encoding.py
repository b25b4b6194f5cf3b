"""Brings text to UTF-8 with plain line ends. A code page is never guessed: a wrong one changes ids."""

import codecs
import io
from collections.abc import Iterator

import charset_normalizer

from requited.errors import InputError
from requited_offline.reading import limits
from requited_offline.reading.formats.files import Source
from requited_offline.reading.words import quoted

_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF8: "utf-8-sig",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
}
_COMMON_CODE_PAGES = ["cp1252", "cp1250", "cp1251", "cp932", "gb18030", "cp949", "big5", "mac_roman"]


def as_utf8(source: Source, code_page: str | None) -> Source:
    encoding = _evident_encoding(source.start())
    if encoding is None:
        # One --encoding covers all files, so it must spare those that are plainly UTF-8.
        encoding = code_page if code_page and not _has_utf8_sequences(source) else "utf-8"
    plain = source.next_form("utf8")
    with plain.path.open("w", encoding="utf-8", newline="") as out:
        line_length = 0
        for text in _decode(source, encoding):
            if "\0" in text:
                raise InputError(f"{source.name}: is not text, Parquet or xlsx (it holds a zero byte)")
            line_length = line_length + len(text) if "\n" not in text else len(text) - text.rfind("\n")
            if line_length > limits.MAX_LINE_BYTES and not source.start().lstrip().startswith((b"[", b"{")):
                limits.refuse_over(source.name, line_length, limits.MAX_LINE_BYTES, "characters in a line")
            out.write(text)
    return plain


def _evident_encoding(start: bytes) -> str | None:
    for mark, encoding in _MARKS.items():
        if start.startswith(mark):
            return encoding
    # Without a mark, UTF-16 shows by the zero byte beside each ASCII character.
    even, odd = start[0::2].count(0), start[1::2].count(0)
    if max(even, odd) > len(start) / 8 and min(even, odd) < max(even, odd) / 4:
        return "utf-16-le" if odd > even else "utf-16-be"
    return None


def _has_utf8_sequences(source: Source) -> bool:
    decoder = codecs.getincrementaldecoder("utf-8")()
    try:
        return sum(not decoder.decode(chunk).isascii() for chunk in source.chunks()) > 0
    except UnicodeError:
        return False


def _decode(source: Source, encoding: str) -> Iterator[str]:
    decoder = io.IncrementalNewlineDecoder(codecs.getincrementaldecoder(encoding)(), translate=True)
    try:
        for chunk in source.chunks():
            yield decoder.decode(chunk).replace("\ufeff", "")  # joined files keep their marks
        yield decoder.decode(b"", final=True)
    except UnicodeError:
        raise _undecodable(source, encoding) from None


def _undecodable(source: Source, encoding: str) -> InputError:
    if b"\0" in source.start():
        return InputError(f"{source.name}: is damaged, or is not text, Parquet or xlsx")
    with source.path.open(encoding=encoding, errors="surrogateescape") as file:
        for number, text in enumerate(file, 1):
            if any("\udc80" <= character <= "\udcff" for character in text if not text.isascii()):
                line = text.strip().encode(encoding.removesuffix("-sig"), "surrogateescape")
                return InputError(
                    f"{source.name}, line {number}: is not {encoding.removesuffix('-sig').upper()} text. "
                    f"Name the file's encoding with --encoding{_suggestions(line)}"
                )
    return InputError(f"{source.name}: is not {encoding} text. Name the file's encoding with --encoding")


def _suggestions(line: bytes) -> str:
    """The line as a few code pages read it, for the user to recognise."""
    likely = [
        match.encoding for match in charset_normalizer.from_bytes(line, cp_isolation=_COMMON_CODE_PAGES)
    ]
    readings: dict[str, str] = {}
    for code_page in ["cp1252", *likely, *_COMMON_CODE_PAGES]:
        if "\ufffd" not in (text := line.decode(code_page, "replace")):
            readings.setdefault(text, code_page)
    return "".join(f"\n  --encoding {page} reads {quoted(text)}" for text, page in list(readings.items())[:5])
