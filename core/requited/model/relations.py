"""What had passed between each user and the other side when the snapshot was built."""

import math
from collections.abc import Iterable
from dataclasses import dataclass
from enum import IntEnum
from typing import Any, NamedTuple

import numpy as np
from scipy.sparse import csr_array

from requited.data.actions import Action
from requited.numerics.arrays import Floats, Ints


class Relation(IntEnum):
    """Bits, as seen by the user whose row it is."""

    LIKED = 1
    DISLIKED = 2
    BLOCKED = 4
    LIKED_BY = 8
    DISLIKED_BY = 16
    BLOCKED_BY = 32


# As plain integers, since arithmetic on enum members is many times slower.
LIKED, DISLIKED, BLOCKED, LIKED_BY, DISLIKED_BY, BLOCKED_BY = map(int, Relation)
RATED, RATED_BY = LIKED | DISLIKED, LIKED_BY | DISLIKED_BY
ANSWERED = RATED | BLOCKED | BLOCKED_BY
"""The relations with which the other's like waits no longer."""
HIDDEN = ANSWERED | DISLIKED_BY
"""Those that keep a person out of a user's lists."""

EFFECTS = {
    ("like", True): (RATED, LIKED),
    ("dislike", True): (RATED, DISLIKED),
    ("block", True): (BLOCKED, BLOCKED),
    ("unblock", True): (BLOCKED, 0),
    ("like", False): (RATED_BY, LIKED_BY),
    ("dislike", False): (RATED_BY, DISLIKED_BY),
    ("block", False): (BLOCKED_BY, BLOCKED_BY),
    ("unblock", False): (BLOCKED_BY, 0),
}
"""By action, and whether it is the user's own: the bits that it clears, and the one that it sets."""


def is_waiting(bits: Any) -> Any:
    """Whether the other has liked the user and has had no answer, for one pair's bits or an array of them."""
    return bits & (ANSWERED | LIKED_BY) == LIKED_BY


@dataclass(frozen=True)
class Relations:
    """Compressed sparse rows: one row per user, the other side's indices ascending."""

    starts: Ints
    others: Ints
    bits: Ints

    @classmethod
    def of(cls, shape: tuple[int, int], pairs: Iterable[tuple[Relation, Ints, Ints]] = ()) -> "Relations":
        """From (relation, users, others) triples, in each of which a pair stands at most once."""
        matrix = csr_array(shape, dtype=np.uint8)
        for relation, users, others in pairs:
            bits = csr_array((np.full(len(users), relation, np.uint8), (users, others)), shape=shape)
            matrix = matrix + bits
        matrix.sort_indices()
        return cls(matrix.indptr.astype(np.int64), matrix.indices.astype(np.int32), matrix.data)

    def row(self, user: int) -> tuple[Ints, Ints]:
        """The people that `user` has any relation with, and the bits of each."""
        span = slice(self.starts.item(user), self.starts.item(user + 1))
        return self.others[span], self.bits[span]

    def between(self, user: int, other: int) -> int:
        """The bits of one pair."""
        people, bits = self.row(user)
        at = int(people.searchsorted(other))
        return bits.item(at) if at < len(people) and people.item(at) == other else 0

    def users(self) -> Ints:
        """The user of each entry."""
        return np.repeat(np.arange(len(self.starts) - 1, dtype=np.int32), np.diff(self.starts))

    def hidden(self, others: int) -> csr_array:
        """A boolean users × others matrix of the pairs that are never listed."""
        return self.having(HIDDEN, others)

    def having(self, bits: int, others: int) -> csr_array:
        """A boolean users × others matrix of the pairs that have any of those bits."""
        entries = (self.bits & bits != 0, self.others, self.starts)
        matrix = csr_array(entries, shape=(len(self.starts) - 1, others), copy=True)
        matrix.eliminate_zeros()
        return matrix


@dataclass(frozen=True)
class PairTimes:
    """When each directed pair's standing event of one kind happened, for those that have a time."""

    pairs: Ints
    """actor · 2³² + target, ascending."""
    seconds: Floats

    @classmethod
    def of(cls, actor: Ints, target: Ints, seconds: Floats | None) -> "PairTimes":
        """From events that are sorted by actor and target, with NaN for no time."""
        if seconds is None:
            return NO_TIMES
        known = ~np.isnan(seconds)
        return cls(pair_numbers(actor[known], target[known]), seconds[known])

    def find(self, actor: int, target: int) -> float:
        """NaN if there is no such event, or it has no time."""
        pair = actor << 32 | target
        at = int(self.pairs.searchsorted(pair))
        return self.seconds.item(at) if at < len(self.pairs) and self.pairs.item(at) == pair else math.nan

    def find_all(self, actors: Ints, targets: Ints) -> Floats:
        if not len(self.pairs):
            return np.full(len(actors), np.nan)
        pairs = pair_numbers(actors, targets)
        at = self.pairs.searchsorted(pairs).clip(max=len(self.pairs) - 1)
        return np.where(self.pairs[at] == pairs, self.seconds[at], np.nan)


NO_TIMES = PairTimes(np.empty(0, np.int64), np.empty(0))


def pair_numbers(actor: Ints, target: Ints) -> Ints:
    """One number for each pair, in the order of actors and then of targets."""
    return actor.astype(np.int64) << 32 | target


class StrayEvent(NamedTuple):
    """An event between people who do not face each other in the model. One may yet join, or change side."""

    actor: str
    target: str
    action: Action
    time: float | None
