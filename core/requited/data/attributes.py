"""The types of attributes: how one is inferred, and how a value of each type is read.

Values are kept as the text that was given, in the store and in snapshots. The type says what that text means.
"""

import json
import math
import re
from collections import Counter
from collections.abc import Iterable
from contextlib import suppress
from typing import Literal

from requited.data.ids import SPACES
from requited.data.sets import SEPARATOR, array_in
from requited.data.times import ZERO_TIME, TimeError, moment_at, parse_date, parse_day
from requited.data.values import NO_VALUE, parse_flag, parse_number
from requited.data.words import is_html, unescaped

AttributeType = Literal["number", "boolean", "date", "category", "set", "text"]
QUANTITIES: tuple[AttributeType, ...] = ("number", "boolean", "date")
"""The types whose values are compared as numbers."""

AGE = "age"
"""The attribute that `--age-from` derives."""

MAX_VALUE_LENGTH = 10_000  # characters, of a value sent to the API
MAX_EMBEDDING_LENGTH = 4096  # numbers; an embedding is exempt from MAX_VALUE_LENGTH

_NEARLY_ALL, _MUCH_PROSE, _SOME_SETS = 0.9, 0.2, 0.05
_MOST_WORDS, _MOST_CHARACTERS = 6, 80
"""A value, or a set's member, that is longer than this is free text."""
CODE = re.compile(r"0\d+|\+?\d{16,}|\+\d{7,}")
"""A postcode, a long id or a telephone number, none of which is a quantity."""
YEAR = re.compile(r"(19|20)\d\d(\.0)?")


def quantity(kind: AttributeType, text: str) -> float:
    """A value as a number: a date in epoch seconds, and true as 1. NaN if it is none."""
    if kind == "date":
        with suppress(TimeError):
            seconds = parse_day(text)
            # Someone born on that day has no zero date.
            return seconds if seconds != ZERO_TIME or "1970" in text else math.nan
        return math.nan
    number = parse_number(text)
    if number is None and kind in QUANTITIES and "," not in text and (flag := parse_flag(text)) is not None:
        return float(flag)
    return math.nan if number is None else number


def is_unknown(kind: AttributeType | None, text: str) -> bool:
    """Among numbers, flags and dates, words such as NA stand for no value."""
    return kind in QUANTITIES and text.lower() in NO_VALUE


def is_list(text: str) -> bool:
    """Whether a users table that held this value would make a set of its column."""
    return _appearance(text) == "set"


def age_at(birth_date: str | None, now: float) -> str | None:
    """In whole years, by the calendar of UTC. None unless the date can be read and has come.

    A year alone gives the lower of the two possible ages, so that no minor passes for an adult.
    """
    text = birth_date or ""
    seconds = quantity("date", f"{text[:4]}-12-31" if YEAR.fullmatch(text) else text)
    if not seconds <= now:
        return None
    born, today = moment_at(seconds), moment_at(now)
    return str(today.year - born.year - ((today.month, today.day) < (born.month, born.day)))


def numbers_in(text: str) -> list[float] | None:
    """The numbers of a JSON or PostgreSQL array, if float32 can hold them all. None for anything else."""
    if text[:1] + text[-1:] in ("[]", "{}"):
        with suppress(ValueError, RecursionError):
            parsed: list[float] = json.loads(f"[{text[1:-1]}]")
            if all(type(number) in (int, float) and abs(number) < 1e38 for number in parsed):
                return parsed
    return None


def is_embedding(text: str) -> bool:
    return 0 < len(numbers_in(text) or ()) <= MAX_EMBEDDING_LENGTH


class TypeEvidence:
    """Infers an attribute's type from how many users' values look like numbers, flags, dates and so on.

    Counts can be added and taken away, so after a change of users the service infers what a build would.
    """

    def __init__(self, users_by_value: Iterable[tuple[str, int]] = ()) -> None:
        self._users: Counter[str] = Counter()
        for text, users in users_by_value:
            self.add(text, users)

    def add(self, text: str, users: int = 1) -> None:
        """A negative number takes users away."""
        self._users[_appearance(text)] += users

    def inferred(self) -> AttributeType:
        users = self._users
        known = users.total() - users["unknown"]
        flags = users["flag"] + users["f"] + users["n"]
        if not known:
            return "category"
        if users["prose"] >= _MUCH_PROSE * known:
            return "text"
        # One semicolon among many categories is more likely punctuation.
        if users["set"] or users["semicolon"] >= _SOME_SETS * known:
            return "set"
        # f beside n is no pair of ways to say false: it is female and non-binary.
        are_genders = users["f"] and users["n"]
        if flags + users["bit"] == known and not are_genders:
            return "boolean"
        if users["number"] + users["bit"] >= _NEARLY_ALL * known and not users["code"]:
            return "number"
        return "date" if users["date"] >= _NEARLY_ALL * known else "category"

    def intended(self) -> AttributeType | None:
        """The quantity that at least half of the values are, though the rest may make a category of them."""
        users = self._users
        shares: dict[AttributeType, int] = {
            "boolean": users["flag"] + users["bit"],
            "number": users["number"] + users["bit"] + users["code"],
            "date": users["date"],
        }
        kind = max(shares, key=shares.__getitem__)
        return kind if 2 * shares[kind] >= max(users.total() - users["unknown"], 1) else None


def _appearance(text: str) -> str:
    lower = text.lower()
    if lower in NO_VALUE:
        return "unknown"
    if (number := parse_number(text)) is not None:
        return "code" if CODE.fullmatch(text) else "bit" if number in (0, 1) else "number"
    if parse_flag(text) is not None:
        return lower if lower in ("f", "n") else "flag"
    if array_in(text) is not None:
        return "set"
    if is_html(text := unescaped(text)):
        return "prose"
    parts = [part.strip(SPACES) for part in SEPARATOR.split(text)]
    if len(parts) == 1 and any(map(str.isdigit, text[:12])):
        with suppress(TimeError):
            parse_date(text)
            return "date"
    if any(len(part) > _MOST_CHARACTERS or part.count(" ") >= _MOST_WORDS for part in parts):
        return "prose"
    return "set" if "|" in text else "semicolon" if ";" in text else "word"
