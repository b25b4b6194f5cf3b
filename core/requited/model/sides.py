"""Everything that the service answers from, as arrays."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from requited.data.actions import Vocabulary
from requited.data.attributes import AttributeType
from requited.data.names import side_name
from requited.data.rules import Rule
from requited.errors import InputError
from requited.model.profiles import Profiles
from requited.model.relations import NO_EVENTS, NO_TIMES, PairEvents, PairTimes, Relations, StrayEvent
from requited.model.scoring import Scoring
from requited.model.second_stage import SecondStage
from requited.model.texts import Texts
from requited.numerics.arrays import NO_ROWS, Bools, Floats, Ints

SHORTLIST_LENGTH = 100
LIST_LENGTH = 20
"""How far down a list a user is taken to read: the length of policies' stored and simulated lists."""


class Clock(NamedTuple):
    """The periods in which a build counted visits."""

    since: float
    """When the newest began, in epoch seconds."""
    days: int
    """The length of one."""


@dataclass(frozen=True)
class Attribute:
    """A column of the users table. `codes` point into `values`; −1 means unknown."""

    codes: Ints
    values: Texts


@dataclass(frozen=True)
class Side:
    """One side's users as the build left them. Each array has a row for each user."""

    name: str
    ids: Texts
    vectors: Floats
    """float32, users × (2d+2)."""
    capacity: Floats
    """Positive: 1 for someone who is `closed`, for the day they come back."""
    deactivated: Bools
    closed: Bools
    """Who has a capacity of 0. It is apart from `deactivated`, since a later write may undo either alone."""
    attributes: dict[str, Attribute]
    relations: Relations
    shortlists: Ints
    """Each user's best people under `tu`, in order, without the hidden and the inactive.

    A row padded with NOBODY holds everyone who was left.
    """
    policy_lists: dict[str, Ints]
    """By the name of each policy that stores any: a list for each user, padded likewise."""
    rating_times: PairTimes = NO_TIMES
    """Of this side's current ratings, undos too. An older event from the API does not overrule them."""
    block_times: PairTimes = NO_TIMES
    """The same for its blocks and unblocks."""
    other_events: PairEvents = NO_EVENTS
    """All of this side's events but the ratings and blocks that `relations` shows to be in force."""
    unlisted: Bools | None = None
    """With `--only-listed`: who is neither in the users table nor added by `PUT`."""
    successes: Ints | None = None
    """With `--closes`, on that side: with how many people each has had a success."""
    coordinates: Floats | None = None
    """float32, for the second stage's `PairMeasures`, if it has any."""
    features: Mapping[str, NDArray[Any]] = field(default_factory=dict)
    """The `BatchFeatures` of `live`, by name. A snapshot of format 1 has neither these nor the next."""
    live_candidates: Ints | None = None
    """The people on whom each user's price was solved, in no order, with NOBODY in any place."""
    undiscoverable: Ints = field(default_factory=NO_ROWS.copy)
    """The rows that have `discoverable` false."""
    boosts: Floats = field(default_factory=lambda: np.empty((0, 3)))
    """(boosted users, 3): each one's row, factor and end."""

    @cached_property
    def active(self) -> Bools:
        return are_active(self.deactivated | self.closed, self.unlisted, self.successes, self.capacity)

    def __len__(self) -> int:
        return len(self.vectors)


def are_active(hidden: Bools, unlisted: Bools | None, successes: Ints | None, capacity: Floats) -> Bools:
    """Who may be shown: those who are not hidden, not unlisted, and not at their capacity."""
    filled = np.False_ if successes is None else successes >= capacity
    return ~(hidden | (np.False_ if unlisted is None else unlisted) | filled)


@dataclass(frozen=True)
class UsersTable:
    """What the users table held, where the sides do not show it, so that the next build can see changes."""

    fields: Sequence[str]
    """Those that it had a column for, named as in `UserRecord.fields`. Empty for a build without a table."""
    has_row: tuple[Bools, ...]
    """For each of `Model.own_sides`."""
    cells: Ints
    """The cells that a `PUT` covers, as the bytes of JSON: a worker maps them, and never parses them."""


@dataclass(frozen=True)
class Model:
    """A fitted market: what a build makes, a snapshot stores and the service answers from."""

    scoring: Scoring
    sides: tuple[Side, Side]
    seed: int
    one_id_space: bool = False
    """Whether an id names one person on either side, who may change side."""
    attribute_types: Mapping[str, AttributeType] = field(default_factory=dict)
    """Those that the users table or a flag settles. Any other is inferred from its values as they stand."""
    vocabulary: Vocabulary = field(default_factory=Vocabulary)
    stray_events: Sequence[StrayEvent] = ()
    rules: Sequence[Rule] = ()
    profiles: Profiles | None = None
    second_stage: SecondStage = field(default_factory=SecondStage)
    clock: Clock | None = None
    """None where the log's times say nothing of visits."""
    pass_days: float | None = None
    """After so many days, a pass stops hiding."""
    overruled: Mapping[tuple[str, str], Mapping[str, int]] = field(default_factory=dict)
    """By side and id: the revision of each field's `PUT` that the users table has since overruled."""
    users_table: UsersTable | None = None
    """For the next build alone. None where it is not known, as in a snapshot of format 1 or 2."""
    now: float = 0
    """The time that the build's rules went by, in epoch seconds. 0 if none names `now`."""
    age_from: str | None = None
    """The attribute from which `age` follows."""
    place_from: tuple[str, str] | None = None
    """The `places.Sources` from which `lat` and `lon` follow."""

    @property
    def one_pool(self) -> bool:
        """Whether anyone may meet anyone. Side b is then side a again, with its vectors mirrored."""
        return self.sides[0].name == self.sides[1].name

    @property
    def own_sides(self) -> tuple[Side, ...]:
        """Without the mirror of a pool: each user once."""
        return self.sides[: 1 if self.one_pool else 2]

    def side_number(self, name: str | None) -> int:
        """Only one pool needs no name."""
        names = [side.name for side in self.own_sides]
        if name is None and self.one_pool:
            return 0
        if name is None or side_name(str(name)) not in names:
            problem = "give side" if name is None else f"unknown side {name!r}"
            sides = "only side is" if self.one_pool else "sides are"
            raise InputError(f"{problem}: this market's {sides} {' and '.join(map(repr, names))}")
        return names.index(side_name(str(name)))

    def with_sides(self, **fields: Sequence[Any]) -> "Model":
        """Replace fields, each given for every one of `own_sides`."""
        sides = [
            replace(side, **{name: values[number] for name, values in fields.items()})
            for number, side in enumerate(self.own_sides)
        ]
        if self.one_pool:
            mirror = self.scoring.mirrored(sides[0].vectors) if "vectors" in fields else self.sides[1].vectors
            sides.append(replace(sides[0], vectors=mirror))
        return replace(self, sides=(sides[0], sides[1]))
