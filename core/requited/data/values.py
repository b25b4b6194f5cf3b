"""Numbers, flags and unknowns, as exports and people spell them."""

import math
import re
import unicodedata
from collections.abc import Iterable
from typing import TypeVar, cast

from requited.data.cells import cell_text
from requited.data.ids import NULL_MARKER, SPACES
from requited.data.names import word_key

_Value = TypeVar("_Value")

NULLS = frozenset({"", NULL_MARKER, "NULL", "null", "NaN", "nan", "NaT", "<NA>", "#N/A"})
"""What means unknown in any attribute."""
NO_VALUE = frozenset({text.lower() for text in NULLS} | {"na", "n/a", "none", "-"})
"""In lower case. Where a time, a number or a flag is due, these are unknown too. Elsewhere NA is Namibia."""

NO_BREAK_SPACES = "[\u00a0\u202f]"
"""In a value they are ordinary spaces, just as an accent is one accent in either Unicode form."""

_FLAGS = {
    **dict.fromkeys(("true", "t", "yes", "y", "1", "active", "wahr", "vrai"), True),
    **dict.fromkeys(("false", "f", "no", "n", "0", "inactive", "falsch", "faux"), False),
    # MySQL's BIT(1), as its client, its dumps and Python write it into a file
    **{form.format(bit): bool(bit) for form in ("0x0{}", "b'{}'", r"b'\x0{}'") for bit in (0, 1)},
    **{"\1": True, r"\0": False},
}
_LONGEST_FLAG = 12

UNCLEAR_NUMBER = r"^[+-]?[1-9]\d{0,2}MARK\d{3}$"
"""With a comma or a point for MARK: 1,200 may be a thousand or one."""
_UNCLEAR = re.compile(UNCLEAR_NUMBER.replace("MARK", ","))
_PLAIN = re.compile(r"[+-]?(\d+\.?\d*|\.\d+)([eE][+-]?\d+)?", re.ASCII)
_GROUPED = re.compile(
    r"(?P<whole>[+-]?[1-9]\d{0,2}(?P<mark>[ '’,.])\d{3}((?P=mark)\d{3})*)(?!(?P=mark))(?P<rest>[.,]\d+)?",
    re.ASCII,
)


def value_text(value: object) -> str | None:
    """What a CSV file would hold for a value; None if it is unknown. A list is its JSON text."""
    text = (cell_text(value) or "").strip(SPACES)
    text = re.sub(NO_BREAK_SPACES, " ", unicodedata.normalize("NFC", text))
    return None if text in NULLS else text


def parse_number(text: str) -> float | None:
    """3.5, 3,5, 2 406,5 or 1,200,000. None for anything else, for 1,200 and for what is not finite."""
    if not _PLAIN.fullmatch(text):
        text = unicodedata.normalize("NFKC", text).replace("−", "-").strip()
        if _UNCLEAR.fullmatch(text):
            return None
        if not _PLAIN.fullmatch(text) and (grouped := _GROUPED.fullmatch(text)):
            text = grouped["whole"].replace(grouped["mark"], "") + (grouped["rest"] or "")
        if not _PLAIN.fullmatch(text := text.replace(",", ".")):
            return None
    number = float(text)
    return number if math.isfinite(number) else None


def parse_flag(text: str) -> bool | None:
    return _FLAGS.get(word_key(text)) if len(text) <= _LONGEST_FLAG else None


def several(given: Iterable[_Value] | None) -> list[_Value]:
    """Any collection as a list. A lone number is one value, and so is a lone text: not its letters."""
    if given is None:
        return []
    return (
        list(given) if isinstance(given, Iterable) and not isinstance(given, str) else [cast(_Value, given)]
    )
