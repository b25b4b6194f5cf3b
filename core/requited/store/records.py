"""What goes into the store and what comes out."""

import math
import re
from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import NamedTuple, get_args

from requited.errors import InputError, RequitedError
from requited.names import MAX_ID_LENGTH, Action

_ACTIONS = get_args(Action)
_UNSTORABLE = re.compile("[\0\ud800-\udfff]")


class ConflictError(RequitedError):
    """A write contradicts an earlier one."""


def check_text(what: str, text: str) -> str:
    """PostgreSQL has no NUL and UTF-8 no lone surrogate, so both are refused on every database."""
    if len(text) > MAX_ID_LENGTH:
        raise InputError(f"{what} has {len(text)} characters; the limit is {MAX_ID_LENGTH}")
    if _UNSTORABLE.search(text):
        raise InputError(f"{what} {text!r} holds a NUL or a lone surrogate")
    return text


def check_name(what: str, text: str) -> str:
    if not text:
        raise InputError(f"{what} is empty")
    return check_text(what, text)


@dataclass(frozen=True)
class Event:
    actor: str
    target: str
    action: Action
    side: str
    """The actor's."""
    timestamp: float | None = None
    """Epoch seconds. An event without one happens now, after everything that is stored."""

    def __post_init__(self) -> None:
        for what in ("actor", "target", "side"):
            check_name(what, getattr(self, what))
        if self.action not in _ACTIONS:
            raise InputError(f"unknown action {self.action!r}: use one of {', '.join(_ACTIONS)}")
        if self.timestamp is not None and not math.isfinite(self.timestamp):
            raise InputError(f"timestamp {self.timestamp} is not a time")


@dataclass(frozen=True)
class UserRecord:
    """What the store says of a user. Where it says nothing (None, or no such key), the users table holds."""

    id: str
    side: str
    capacity: float | None = None
    active: bool | None = None
    attributes: Mapping[str, str | None] = field(default_factory=dict)
    """A value of None makes the attribute unknown, whatever the users table says."""
    erased: bool = False


class Pair(NamedTuple):
    """A standing event between one id and another."""

    side: str
    """The actor's."""
    other: str
    action: Action
    outgoing: bool
    """Whether `other` is the target."""
