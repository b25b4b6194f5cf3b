"""The labelled pairs that a fit learns from, and their split into training, validation and test."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.sparse import csc_array

from requited.data.actions import FEWEST_DISLIKES
from requited.data.times import DAY
from requited.model.relations import PairTimes, pair_numbers
from requited.numerics.arrays import Bools, Floats, Ints, are_in
from requited_offline.inputs import Log, Ratings, ShownPairs

PASSES_PER_LIKE = 4
"""Negatives for each like, in a direction with next to no dislikes: the passes that went unrecorded."""
_FEWEST_PASSES = 0.15
"""People who judge whoever is put before them pass on more than this share."""
_HELD_OUT_SHARE, _MOST_HELD_OUT = 0.1, 200_000

ByUser = tuple[Ints, Ints, Bools, Floats]
"""Compressed rows: where each user's ratings start, and each one's other person, answer and weight."""


@dataclass(frozen=True)
class Examples:
    """One direction's ratings, sorted by actor. Each array is (ratings,); `weight` is the time decay."""

    shape: tuple[int, int]
    """The numbers of possible actors and targets."""
    actor: Ints
    target: Ints
    liked: Bools
    weight: Floats
    likes_only: bool = False
    """Whether the negatives are implied, from impressions or sampled at random."""

    def __len__(self) -> int:
        return len(self.actor)

    def __getitem__(self, rows: Bools | Ints) -> "Examples":
        columns = self.actor[rows], self.target[rows], self.liked[rows], self.weight[rows]
        return Examples(self.shape, *columns, self.likes_only)

    def overlaid(self, top: "Examples") -> "Examples":
        """The pairs of both, each once. Of equal pairs the first counts, and `top`'s come first."""
        actor, target = np.append(top.actor, self.actor), np.append(top.target, self.target)
        liked, weight = np.append(top.liked, self.liked), np.append(top.weight, self.weight)
        _, kept = np.unique(pair_numbers(actor, target), return_index=True)
        return Examples(self.shape, actor[kept], target[kept], liked[kept], weight[kept], self.likes_only)

    @cached_property
    def by_actor(self) -> ByUser:
        return self._by(self.actor, self.target, self.shape[0])

    @cached_property
    def by_target(self) -> ByUser:
        return self._by(self.target, self.actor, self.shape[1])

    def _by(self, users: Ints, others: Ints, count: int) -> ByUser:
        # A counting sort, by way of a matrix with a column for each pair.
        entries = np.ones(len(self), bool), users, np.arange(len(self) + 1, dtype=np.int32)
        rows = csc_array(entries, (count, len(self))).tocsr()
        starts, order = rows.indptr.astype(np.int64), rows.indices
        return starts, others[order].astype(np.int32), self.liked[order], self.weight[order]


Directions = tuple[Examples, Examples]
"""Indexed by the side that acts. In one pool both are one object, and only a fit's first model counts."""


@dataclass(frozen=True)
class Split:
    training: Directions
    validation: Directions
    """Calibrates each engine and chooses among them."""
    test: Directions
    """For the report, and a last check against the biases alone."""
    is_training: Callable[[int, Examples], Bools]
    """Which of any pairs of a side's direction fall in the training part."""

    @property
    def likes_only(self) -> bool:
        """Whether no direction has real dislikes to be judged by."""
        return all(pairs.likes_only or not len(pairs) for pairs in self.training)


def examples_of(
    log: Log, half_life_days: float | None, rng: np.random.Generator, targets: tuple[Ints, Ints] | None = None
) -> Directions:
    """The log's ratings, weighted by age, and with negatives added to a direction that has likes alone.

    `targets` has, for each direction, the people among whom they are drawn. By default that is everyone.
    """

    def direction(side: int) -> Examples:
        ratings, shape = log.ratings[side], (len(log.sides[side]), len(log.sides[1 - side]))
        weight = time_decay(ratings, ratings, half_life_days)
        examples = Examples(shape, ratings.actor, ratings.target, ratings.liked, weight)
        if not lacks_passes(log, side):
            return examples
        people = targets[side] if targets else np.arange(shape[1])
        return _with_negatives(examples, log.shown[side], people, rng)

    forward = direction(0)
    return forward, forward if log.ratings[1] is log.ratings[0] else direction(1)


def is_likes_only(liked: Bools, is_answer: Bools | None = None) -> bool:
    """Whether the feedback is implicit. A stray dislike does not mean that the platform records passes.

    Nor do the few of people who choose whom to approach, which only a log with times can show: there,
    `is_answer` says which ratings followed a like.
    """
    approach = is_answer is not None and 2 * is_answer.sum() < len(is_answer)
    return bool(len(liked) and 1 - liked.mean() < (_FEWEST_PASSES if approach else FEWEST_DISLIKES))


def lacks_passes(log: Log, side: int) -> bool:
    """`is_likes_only`, of one direction of a log."""
    given, received = log.ratings[side], log.ratings[1 - side]
    if given.time is None or 2 * np.isnan(given.time).sum() >= len(given):
        return is_likes_only(given.liked)
    if given.liked.mean() <= 1 - _FEWEST_PASSES:
        return False
    likes = received[received.liked]
    liked_at = PairTimes.of(likes.actor, likes.target, likes.time).find_all(given.target, given.actor)
    return is_likes_only(given.liked, liked_at <= given.time)


def split_by_pair(examples: Directions, rng: np.random.Generator) -> Split:
    """80/10/10 at random, with less held out of a large log.

    Both directions of a pair fall in the same part, since an answer gives away the like that prompted it.
    """
    forward, backward = examples
    share = min(_HELD_OUT_SHARE, _MOST_HELD_OUT / max(len(forward), len(backward), 1))
    keys_a, keys_b = (rng.random(users) for users in forward.shape)
    if backward is forward:
        keys_b = keys_a

    def hashed(side: int, pairs: Examples) -> Floats:
        """The fractional part of a sum of two uniform keys is uniform, and independent between pairs."""
        a, b = (pairs.target, pairs.actor) if side else (pairs.actor, pairs.target)
        return np.asarray((keys_a[a] + keys_b[b]) % 1)

    def is_training(side: int, pairs: Examples) -> Bools:
        return hashed(side, pairs) >= 2 * share

    hash_a, hash_b = hashed(0, forward), hashed(1, backward)

    def between(low: float, high: float) -> Directions:
        return forward[(hash_a >= low) & (hash_a < high)], backward[(hash_b >= low) & (hash_b < high)]

    split = Split(between(2 * share, 1), between(0, share), between(share, 2 * share), is_training)
    if backward is not forward:
        return split
    # Held out twice over, each pair would count as two pieces of evidence.
    nothing = forward[np.zeros(len(forward), bool)]
    return Split(
        (split.training[0],) * 2, (split.validation[0], nothing), (split.test[0], nothing), is_training
    )


def time_decay(events: Ratings, ratings: Ratings, half_life_days: float | None) -> Floats:
    """0.5 ** (age / half-life) for each of the `events`, and at least 1e-4. One without a time weighs 1."""
    if half_life_days is None or events.time is None or ratings.time is None or np.isnan(ratings.time).all():
        return np.ones(len(events), np.float32)
    # Age counts from the ratings' 99th percentile, so that one wrong date cannot age all the rest.
    now = np.nanquantile(ratings.time, 0.99, method="nearest")
    age_days = np.nan_to_num(now - events.time).clip(0) / DAY
    weight: Floats = np.maximum(0.5 ** (age_days / half_life_days), 1e-4).astype(np.float32)
    return weight


def shown_unrated(ratings: Ratings | Examples, shown: ShownPairs | None) -> ShownPairs:
    if shown is None:
        return ShownPairs(np.empty(0, np.int32), np.empty(0, np.int32))
    unrated = ~are_in(pair_numbers(shown.viewer, shown.person), pair_numbers(ratings.actor, ratings.target))
    return ShownPairs(shown.viewer[unrated], shown.person[unrated])


def _with_negatives(
    examples: Examples, shown: ShownPairs | None, targets: Ints, rng: np.random.Generator
) -> Examples:
    """Negative sampling, since likes alone say nothing about a probability.

    Every impression without a like is a negative. Uniform draws top each actor up to PASSES_PER_LIKE a like.
    """
    actors, passed = examples.shape[0], shown_unrated(examples, shown)
    source = np.tile(np.arange(len(examples), dtype=np.int32), PASSES_PER_LIKE)
    drawn = targets[rng.integers(len(targets), size=len(source))]
    if len(passed.viewer):
        likes = np.bincount(examples.actor, minlength=actors).clip(1)
        shown_per_like = np.bincount(passed.viewer, minlength=actors) / likes
        needed = PASSES_PER_LIKE * rng.random(len(source)) >= shown_per_like[examples.actor[source]]
        source, drawn = source[needed], drawn[needed]
    actor = np.append(passed.viewer, examples.actor[source])
    target = np.append(passed.person, drawn.astype(np.int32))
    weight = np.append(np.ones(len(passed.viewer), np.float32), examples.weight[source])
    negatives = Examples(examples.shape, actor, target, np.zeros(len(actor), bool), weight, likes_only=True)
    return negatives.overlaid(examples)
