"""What a build starts from, once it has been read and checked. Pairs of things are (side a, side b)."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property

import numpy as np
import polars as pl

from requited.data.actions import EFFECTS, Vocabulary
from requited.data.attributes import AttributeType
from requited.model import Attribute
from requited.model.relations import NO_TIMES, PairEvents, PairTimes, StrayEvent, pair_users
from requited.model.sides import UsersTable, are_active
from requited.model.texts import Texts
from requited.numerics.arrays import Bools, Floats, Ints

BITS = np.array([effect.bits for effect in EFFECTS.values()], np.uint16)
"""By code, the `Relation` bits that an action sets."""


def is_of_kind(codes: Ints, *kinds: str) -> Bools:
    found: Bools = np.array([effect.kind in kinds for effect in EFFECTS.values()])[codes]
    return found


@dataclass(frozen=True)
class Population:
    """One side's users. A user's index everywhere else is their position here."""

    name: str
    ids: pl.Series
    capacity: Floats
    deactivated: Bools
    closed: Bools
    """Given a capacity of 0. `capacity` then holds 1, for the day they reopen."""
    attributes: dict[str, pl.Series] = field(default_factory=dict)
    """Text, null where unknown."""
    unlisted: Bools | None = None
    successes: Ints | None = None
    """This and the last are as in `Side`, and None until `stages.hiding` applies the flags."""

    def __len__(self) -> int:
        return len(self.ids)

    @property
    def active(self) -> Bools:
        return are_active(self.deactivated | self.closed, self.unlisted, self.successes, self.capacity)

    @cached_property
    def coded_ids(self) -> Texts:
        return Texts.of(self.ids)

    @cached_property
    def coded_attributes(self) -> dict[str, Attribute]:
        """Dictionary-encoded, with −1 for an unknown value."""
        return {
            name: Attribute(
                (column.rank("dense").cast(pl.Int32) - 1).fill_null(-1).to_numpy(),
                Texts.of(column.drop_nulls().unique().sort()),
            )
            for name, column in self.attributes.items()
        }


@dataclass(frozen=True)
class History(PairEvents):
    """Every event in one direction."""

    is_current: Bools
    """Whether each is the one of its kind that decides its pair's state."""

    def having(self, bits: int) -> Bools:
        """Which events are current, and set any of those `Relation` bits."""
        found: Bools = self.is_current & (BITS & bits != 0)[self.codes]
        return found

    def users(self, rows: Bools | Ints) -> tuple[Ints, Ints]:
        """The actors and the targets of those events."""
        return pair_users(self.pairs[rows])


@dataclass(frozen=True)
class Ratings:
    """The current likes, superlikes and dislikes in one direction, sorted by actor and then target."""

    actor: Ints
    target: Ints
    liked: Bools
    time: Floats | None = None
    """Epoch seconds, NaN where unknown; None when no event has a time."""

    def __len__(self) -> int:
        return len(self.actor)

    def __getitem__(self, rows: Bools | Ints) -> "Ratings":
        time = None if self.time is None else self.time[rows]
        return Ratings(self.actor[rows], self.target[rows], self.liked[rows], time)


@dataclass(frozen=True)
class Blocks:
    """The blocks in force in one direction."""

    actor: Ints
    target: Ints
    times: PairTimes = NO_TIMES
    """Of each pair's latest block or unblock."""


@dataclass(frozen=True)
class ShownPairs:
    """Pairs in one direction of which the store has an impression."""

    viewer: Ints
    person: Ints


@dataclass(frozen=True)
class Log:
    """`events[0]` is what side a did to side b. `ratings[0]` and `blocks[0]` follow from it."""

    sides: tuple[Population, Population]
    ratings: tuple[Ratings, Ratings]
    blocks: tuple[Blocks, Blocks]
    events: tuple[History, History]
    counts: dict[str, int] = field(default_factory=dict)
    """Rows read, and how many met each cleaning rule."""
    warnings: tuple[str, ...] = ()
    one_id_space: bool = False
    """Whether an id names one person across both sides. This and the next five pass to the `Model`."""
    attribute_types: Mapping[str, AttributeType] = field(default_factory=dict)
    vocabulary: Vocabulary = field(default_factory=Vocabulary)
    stray_events: tuple[StrayEvent, ...] = ()
    users_table: UsersTable | None = None
    overruled: Mapping[tuple[str, str], Mapping[str, int]] = field(default_factory=dict)
    shown: tuple[ShownPairs | None, ShownPairs | None] = (None, None)
    """Impressions, which serve as negatives in a direction of likes alone."""
    listed: tuple[Bools, ...] = ()
    """For each of `own_sides`: who is in the users table, or was added by `PUT`."""
    successes: tuple[Ints, ...] = ()
    """Likewise: with how many people each has had a success."""
    disagreements: Sequence[tuple[str, str]] = ()
    """The id and the field, wherever the users table and a `PUT` differ and their order is unknown."""
    place_from: tuple[str, str] | None = None
    stray_cells: Mapping[str, str] = field(default_factory=dict)
    """This and the last are as in `Findings`."""

    @property
    def one_pool(self) -> bool:
        """Whether the market has no sides. Both entries of each pair are then the same."""
        return self.sides[0].name == self.sides[1].name

    @property
    def own_sides(self) -> tuple[Population, ...]:
        return self.sides[: 1 if self.one_pool else 2]

    @property
    def attribute_names(self) -> list[str]:
        return sorted({name for side in self.sides for name in side.attributes})


@dataclass(frozen=True)
class Embeddings:
    """In the paper's names: a's preference for b is `phi1 @ psi1.T`, b's for a is `phi2 @ psi2.T`."""

    log: Log
    """Its sides hold the users who have a row here, in that order, and then the store's newcomers."""
    phi1: Floats
    phi2: Floats
    psi1: Floats
    psi2: Floats


@dataclass(frozen=True)
class PreferenceTables:
    """`p` is a's preference for b and `q` is b's for a. Both have side a as rows and lie in [0, 1]."""

    log: Log
    """Its sides hold the users of the rows and of the columns, and then the store's newcomers."""
    p: Floats
    q: Floats
