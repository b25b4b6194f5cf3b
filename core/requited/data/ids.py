"""Ids, which are opaque text."""

import re
from collections.abc import Set
from decimal import Decimal
from numbers import Integral
from uuid import UUID

from requited.errors import InputError, quoted

MAX_ID_LENGTH = 256
"""In characters. It holds for the names of sides and attributes too."""
MAX_AMONG = 1000
"""Ids that one request may ask to have ranked."""

SPACES = " \t\r\n\u00a0\u2009\u202f\u3000\u200b\ufeff"
"""What is trimmed from both ends of an id, and of any other cell."""
EXACT_FLOATS = 1e15
"""A float of this size may have lost digits on its way, as spreadsheets keep 15."""

NULL_MARKER = "\\N"
"""What PostgreSQL, MySQL and Hive write for a null. Unlike NA or null, it is nobody's id."""

_COUNTER = re.compile(r"\d{1,9}", re.ASCII)
_MOST_CHANGING_SIDE = 0.1
_TELLING_COLLISIONS = 5
_UNSTORABLE = re.compile("[\0\ud800-\udfff]")


def check_text(what: str, text: str, limit: int = MAX_ID_LENGTH) -> str:
    """PostgreSQL has no NUL and UTF-8 no lone surrogate, so both are refused on every database."""
    if len(text) > limit:
        raise InputError(f"{what} has {len(text)} characters; the limit is {limit}")
    if _UNSTORABLE.search(text):
        raise InputError(f"{what} {quoted(text)} holds a NUL or a lone surrogate")
    return text


def check_name(what: str, text: str) -> str:
    if not text:
        raise InputError(f"{what} is empty")
    return check_text(what, text)


def id_text(value: object) -> str:
    """The one spelling of an id, however JSON, a database or a data frame has typed it.

    17, 17.0 and Decimal("17.00") are "17". A UUID has dashes. An object that wraps one value, such as
    MongoDB's {"$oid": …}, is that value. Text is kept as it is, but for the space around it.
    """
    match value:
        case str():
            return value.strip(SPACES)
        case bool():
            pass
        case Integral() | UUID():
            return str(value)
        case float() if value.is_integer() and abs(value) < EXACT_FLOATS:
            return str(int(value))
        case float():
            raise InputError(f"the number {value} is no id, or has lost digits: give it as text")
        case Decimal() if value.is_finite() and value == value.to_integral_value():
            return str(int(value))
        case dict() if len(value) == 1:
            return id_text(*value.values())
    raise InputError("an id is text, a whole number, or an object that wraps one of those")


def share_many(ids_a: Set[str], ids_b: Set[str]) -> bool:
    """Whether the sides have more ids in common than people who change side could explain."""
    return len(ids_a & ids_b) > max(1, _MOST_CHANGING_SIDE * min(len(ids_a), len(ids_b)))


def is_one_id_space(ids_a: Set[str], ids_b: Set[str]) -> bool:
    """Whether an id names one person on either side, so that one seen on both has changed side.

    If not, each side counts its own users, and candidate 17 has nothing to do with job 17.
    """
    if share_many(ids_a, ids_b):
        return False
    counters = [{int(one) for one in ids if _COUNTER.fullmatch(one)} for ids in (ids_a, ids_b)]
    if any(2 * len(numbers) <= len(ids) for numbers, ids in zip(counters, (ids_a, ids_b), strict=True)):
        return True
    # The ids are serial numbers. Two sequences would share about n_a · n_b / width ids by chance, where their
    # ranges overlap. One sequence interleaves the sides and shares far fewer.
    low, high = max(map(min, counters)), min(map(max, counters))
    within_a, within_b = (sum(low <= number <= high for number in numbers) for numbers in counters)
    by_chance = within_a * within_b / max(high - low + 1, 1)
    return by_chance >= _TELLING_COLLISIONS and len(counters[0] & counters[1]) < by_chance / 4
