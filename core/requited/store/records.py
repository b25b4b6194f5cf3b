"""What goes into the store and what comes out."""

import math
from collections.abc import Collection, Sequence
from dataclasses import dataclass
from typing import NamedTuple

from requited.data.actions import ACTIONS, Action
from requited.data.ids import check_name
from requited.data.users import UserRecord
from requited.errors import ConflictError, InputError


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
        if self.action not in ACTIONS:
            raise InputError(f"unknown action {self.action!r}: use one of {', '.join(ACTIONS)}")
        if self.timestamp is not None and not math.isfinite(self.timestamp):
            raise InputError(f"timestamp {self.timestamp} is not a time")


@dataclass(frozen=True)
class Batch:
    """The arguments of one `Store.record`."""

    events: Sequence[Event]
    newcomers: Collection[UserRecord] = ()
    key: str | None = None
    any_side: bool = False
    deadline: float = math.inf
    """As `write_deadline`."""

    def __post_init__(self) -> None:
        if self.key is not None:
            check_name("the idempotency key", self.key)


class PairEvent(NamedTuple):
    """A standing event between one id and another."""

    side: str
    """The actor's."""
    other: str
    action: Action
    outgoing: bool
    """Whether `other` is the target."""
    timestamp: float


class Revisions(NamedTuple):
    latest: int
    of_users: int
    """The latest that changed a user."""


class History(NamedTuple):
    """What a request needs to know of one id."""

    pairs: list[PairEvent]
    revisions: Revisions
    frequency_capped: list[tuple[str, str]]
    """The viewer's side and the person, for each who has been shown so often as to be left out for now."""


class Impression(NamedTuple):
    """One list, as it was served or shown."""

    request_id: str
    viewer: str
    skipped: int
    """How many people came before the first, on earlier pages."""
    side: str
    """The viewer's."""
    people: Sequence[str | None]
    """None for someone who has been erased."""
    timestamp: float
    policy: str
    experiment: str | None = None
    arm: str | None = None
    model: str | None = None
    """None for a list that the platform has posted."""
    predicted: Sequence[float | None] | None = None
    """The model's chance of a like for each person, on a sample of the lists."""


def erased_id(user_id: str) -> ConflictError:
    return ConflictError(f"user {user_id!r} was erased, and an erased id cannot be used again")
