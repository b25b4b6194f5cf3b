"""What had passed between each user and the other side when the snapshot was built."""

import math
from collections.abc import Iterable
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
from scipy.sparse import csr_array

from requited.data.actions import ACTIONS, EFFECTS, Action, Kind, Relation
from requited.numerics.arrays import Floats, Ints

# As plain integers, since arithmetic on enum members is many times slower.
LIKED, DISLIKED, BLOCKED, LIKED_BY, DISLIKED_BY, BLOCKED_BY = map(int, list(Relation)[:6])
SUPERLIKED, PASS_EXPIRED, LIKE_ANSWERED = map(int, list(Relation)[6:9])
SUPERLIKED_BY, PASS_EXPIRED_BY, LIKE_ANSWERED_BY, UNMATCHED, SUCCEEDED = map(int, list(Relation)[9:14])
VIEWED, VIEWED_BY = map(int, list(Relation)[14:])
RATED, RATED_BY = LIKED | DISLIKED | PASS_EXPIRED, LIKED_BY | DISLIKED_BY | PASS_EXPIRED_BY
"""An expired pass is still a rating to learn from."""
ANSWERED = LIKED | DISLIKED | BLOCKED | BLOCKED_BY | UNMATCHED | SUCCEEDED
"""The relations that keep a person out of a user's lists, even with `--show-turned-down`."""
HIDDEN = ANSWERED | DISLIKED_BY
"""Those that do so by default."""
_FEWEST_SORTED = 1000
_OWN = LIKED | DISLIKED | BLOCKED | SUPERLIKED | PASS_EXPIRED | LIKE_ANSWERED


def reversed_bits(bits: Any) -> Any:
    """The same state as the other person sees it, for one pair's bits or an array of them."""
    views = (bits & VIEWED) << 1 | (bits >> 1) & VIEWED
    return (bits & _OWN) << 3 | (bits >> 3) & _OWN | bits & (UNMATCHED | SUCCEEDED) | views


def is_waiting(bits: Any) -> Any:
    """Whether the other has liked the user and has had no answer, for one pair's bits or an array of them."""
    return bits & (ANSWERED | LIKE_ANSWERED | LIKED_BY) == LIKED_BY


def _transition(action: Action, outgoing: bool) -> tuple[int, int]:
    kind, bits, _ = EFFECTS[action]
    cleared = {"rating": RATED | SUPERLIKED | LIKE_ANSWERED | LIKE_ANSWERED_BY, "block": BLOCKED}.get(kind, 0)
    return (cleared, bits) if outgoing else (reversed_bits(cleared), reversed_bits(bits))


TRANSITIONS = {(action, own): _transition(action, own) for action in ACTIONS for own in (False, True)}
"""By action, and whether it is the user's own: the bits that it clears, and those that it sets."""


def after(bits: int, action: Action, outgoing: bool) -> int:
    """A pair's state once this event has become the current one of its kind."""
    cleared, added = TRANSITIONS[action, outgoing]
    return bits & ~cleared | added


def current_action(bits: int, kind: Kind) -> Action:
    """The user's own current rating or block that these bits show. For none, it is `undo` or `unblock`."""
    if kind == "block":
        return "block" if bits & BLOCKED else "unblock"
    if bits & LIKED:
        return "superlike" if bits & SUPERLIKED else "like"
    return "dislike" if bits & RATED else "undo"


def with_expired_passes(bits: Ints, given: Floats, received: Floats, before: float) -> Ints:
    """(n,) states, in which exactly the passes from before that time have expired.

    `given` and `received` are the (n,) times of the two ratings. A pass without a time (NaN) never expires.
    """
    for own, theirs in ((given, received), (received, given)):
        is_pass = bits & (DISLIKED | PASS_EXPIRED) != 0
        has_expired = is_pass & (own < before)
        was_answer = has_expired & (bits & LIKED_BY != 0) & ~(theirs > own)
        now = np.where(has_expired, PASS_EXPIRED, DISLIKED) * is_pass | LIKE_ANSWERED * was_answer
        rest = bits & ~np.uint16(DISLIKED | PASS_EXPIRED | LIKE_ANSWERED)
        bits = reversed_bits(rest | now.astype(np.uint16))  # The second round turns them back.
    return bits


@dataclass(frozen=True)
class Relations:
    """Compressed sparse rows: one row per user, the other side's indices ascending."""

    starts: Ints
    others: Ints
    bits: Ints
    """uint16."""

    @classmethod
    def of(cls, shape: tuple[int, int], pairs: Iterable[tuple[int, Ints, Ints]] = ()) -> "Relations":
        """From (bits, users, others) triples. No pair may be given the same bit twice."""
        matrix = csr_array(shape, dtype=np.uint16)
        for relation, users, others in pairs:
            bits = csr_array((np.full(len(users), relation, np.uint16), (users, others)), shape=shape)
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
    """When each directed pair's current event of one kind happened, for those that have a time."""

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
        if len(pairs) < _FEWEST_SORTED:
            at = self.pairs.searchsorted(pairs)
        else:  # In order, each search goes much the same way as the last, and misses no cache.
            order, at = pairs.argsort(), np.empty(len(pairs), np.intp)
            at[order] = self.pairs.searchsorted(pairs[order])
        is_found = self.pairs.take(at, mode="clip") == pairs
        return np.where(is_found, self.seconds.take(at, mode="clip"), np.nan)


NO_TIMES = PairTimes(np.empty(0, np.int64), np.empty(0))


@dataclass(frozen=True)
class PairEvents:
    """Events in one direction, by pair and then oldest first. Those without a time come first, as given."""

    pairs: Ints
    """actor · 2³² + target, ascending."""
    codes: Ints
    """uint8, as `actions.CODES`."""
    seconds: Floats
    """NaN for no time."""


NO_EVENTS = PairEvents(np.empty(0, np.int64), np.empty(0, np.uint8), np.empty(0))


def pair_numbers(actor: Ints, target: Ints) -> Ints:
    """One number for each pair, in the order of actors and then of targets."""
    return actor.astype(np.int64) << 32 | target


def pair_users(pairs: Ints) -> tuple[Ints, Ints]:
    """The inverse of `pair_numbers`: the actors and the targets, as int32."""
    return (pairs >> 32).astype(np.int32), pairs.astype(np.int32)


class StrayEvent(NamedTuple):
    """An event between people who do not face each other in the model. One may yet join, or change side."""

    actor: str
    target: str
    action: Action
    time: float | None
