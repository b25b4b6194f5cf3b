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
    """Events that are stored all or not at all.

    `newcomers` are added if absent, and reported by `changed_users` either way. A second batch with the same
    idempotency `key` changes nothing. With `any_side`, an id names one person on either side, so an erasure
    counts whichever side it named. `deadline` is as `store.write_deadline`.
    """

    events: Sequence[Event]
    newcomers: Collection[UserRecord] = ()
    key: str | None = None
    any_side: bool = False
    deadline: float = math.inf

    def __post_init__(self) -> None:
        if self.key is not None:
            check_name("the idempotency key", self.key)


class PairEvent(NamedTuple):
    """A pair's current event of some kind, as seen from one of the two users."""

    side: str
    """The actor's."""
    other: str
    action: Action
    outgoing: bool
    """Whether `other` is the target."""
    timestamp: float


class Revisions(NamedTuple):
    """The revision of the store's latest write, and of the latest that changed a user or an experiment."""

    latest: int
    of_users: int


class History(NamedTuple):
    """What the store holds of one user after some revision, all read at one moment."""

    pairs: list[PairEvent]
    revisions: Revisions
    frequency_capped: list[tuple[str, str]]
    """(the viewer's side, person) for each person who has been shown too often and is left out for now."""
    since: int = 0
    """That revision."""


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
    boosted: Sequence[bool] | None = None
    """Whether a boost lifted each person. None if it lifted nobody."""

    def without(self, erased: set[str]) -> "Impression":
        """With nothing of those people left but their places."""
        if erased.isdisjoint(self.people):
            return self
        people = [None if person in erased else person for person in self.people]
        chances, flags = (zip(people, one or (), strict=False) for one in (self.predicted, self.boosted))
        boosted = [bool(who and flag) for who, flag in flags]
        return self._replace(
            people=people,
            predicted=[chance if who else None for who, chance in chances] or None,
            boosted=boosted if any(boosted) else None,
        )


def erased_id(user_id: str) -> ConflictError:
    return ConflictError(f"user {user_id!r} was erased, and an erased id cannot be used again")
