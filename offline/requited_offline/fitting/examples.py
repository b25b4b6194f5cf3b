"""The labelled pairs that a fit learns from, and their split into training, validation and test."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.sparse import csc_array

from requited.data.actions import FEWEST_DISLIKES
from requited.model.relations import pair_numbers
from requited.numerics.arrays import Bools, Floats, Ints, are_in
from requited_offline.inputs import Log, Ratings, ShownPairs

PASSES_PER_LIKE = 4
"""What a direction with next to no dislikes is taken to have left unrecorded."""
_HELD_OUT_SHARE, _MOST_HELD_OUT = 0.1, 200_000

ByUser = tuple[Ints, Ints, Bools, Floats]
"""Compressed rows: where each user's ratings start, and each one's other person, answer and weight."""


@dataclass(frozen=True)
class Examples:
    """One direction's ratings, sorted by actor."""

    shape: tuple[int, int]
    """The numbers of possible actors and targets."""
    actor: Ints
    target: Ints
    liked: Bools
    weight: Floats
    likes_only: bool = False
    """Whether the passes were made up, from impressions or at random."""

    def __len__(self) -> int:
        return len(self.actor)

    def __getitem__(self, rows: Bools | Ints) -> "Examples":
        columns = self.actor[rows], self.target[rows], self.liked[rows], self.weight[rows]
        return Examples(self.shape, *columns, self.likes_only)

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
        order = rows.indices
        return (
            rows.indptr.astype(np.int64),
            others[order].astype(np.int32),
            self.liked[order],
            self.weight[order],
        )


Directions = tuple[Examples, Examples]
"""In one pool both are one object, and the first direction of a fit is the whole of it."""


@dataclass(frozen=True)
class Split:
    training: Directions
    validation: Directions
    """Calibrates each candidate and chooses among them."""
    test: Directions
    """For the report, and a last check against the biases alone."""

    @property
    def likes_only(self) -> bool:
        """Whether no direction has real dislikes to be judged by."""
        return all(pairs.likes_only or not len(pairs) for pairs in self.training)


def examples_of(log: Log, half_life_days: float | None, rng: np.random.Generator) -> Directions:
    a, b = map(len, log.sides)

    def direction(shape: tuple[int, int], ratings: Ratings, shown: ShownPairs | None) -> Examples:
        weight = _recency(ratings, half_life_days)
        return _with_implied_passes(
            Examples(shape, ratings.actor, ratings.target, ratings.liked, weight), shown, rng
        )

    forward = direction((a, b), log.ratings[0], log.shown[0])
    return forward, forward if log.ratings[1] is log.ratings[0] else direction(
        (b, a), log.ratings[1], log.shown[1]
    )


def is_likes_only(liked: Bools) -> bool:
    """A stray dislike does not mean that the platform records its passes."""
    return bool(len(liked) and 1 - liked.mean() < FEWEST_DISLIKES)


def split_by_pair(examples: Directions, rng: np.random.Generator) -> Split:
    """Both directions of a pair fall on the same side: an answer gives away the like that prompted it."""
    forward, backward = examples
    share = min(_HELD_OUT_SHARE, _MOST_HELD_OUT / max(len(forward), len(backward), 1))
    keys_a, keys_b = (rng.random(users) for users in forward.shape)
    if backward is forward:
        keys_b = keys_a
    # The fractional part of a sum of two uniform keys is uniform, and independent between any two pairs.
    lots = (
        (keys_a[forward.actor] + keys_b[forward.target]) % 1,
        (keys_a[backward.target] + keys_b[backward.actor]) % 1,
    )

    def between(low: float, high: float) -> Directions:
        first, second = ((lot >= low) & (lot < high) for lot in lots)
        return forward[first], backward[second]

    split = Split(between(2 * share, 1), between(0, share), between(share, 2 * share))
    if backward is not forward:
        return split
    # Held out twice over, each pair would count as two pieces of evidence.
    nothing = forward[np.zeros(len(forward), bool)]
    return Split((split.training[0],) * 2, (split.validation[0], nothing), (split.test[0], nothing))


def _recency(ratings: Ratings, half_life_days: float | None) -> Floats:
    """The newest hundredth weigh 1, so that a wrong date cannot age the rest. So do those without a time."""
    if half_life_days is None or ratings.time is None or np.isnan(ratings.time).all():
        return np.ones(len(ratings), np.float32)
    age_days = (
        np.nan_to_num(np.nanquantile(ratings.time, 0.99, method="nearest") - ratings.time).clip(0) / 86_400
    )
    weight: Floats = np.maximum(0.5 ** (age_days / half_life_days), 1e-4).astype(np.float32)
    return weight


def passed_over(ratings: Ratings | Examples, shown: ShownPairs | None) -> ShownPairs:
    """Those of the shown pairs that have no rating."""
    if shown is None:
        return ShownPairs(np.empty(0, np.int32), np.empty(0, np.int32))
    unrated = ~are_in(pair_numbers(shown.viewer, shown.person), pair_numbers(ratings.actor, ratings.target))
    return ShownPairs(shown.viewer[unrated], shown.person[unrated])


def _with_implied_passes(examples: Examples, shown: ShownPairs | None, rng: np.random.Generator) -> Examples:
    """Likes alone say nothing about a probability, so other pairs stand in for the passes.

    First come those who were shown and not liked. Draws at random make up what an actor then still lacks.
    """
    if not is_likes_only(examples.liked):
        return examples
    (actors, targets), passed = examples.shape, passed_over(examples, shown)
    source = np.tile(np.arange(len(examples), dtype=np.int32), PASSES_PER_LIKE)
    drawn = rng.integers(targets, size=len(source))
    if len(passed.viewer):
        replaced = np.bincount(passed.viewer, minlength=actors) / np.bincount(
            examples.actor, minlength=actors
        ).clip(1)
        needed = PASSES_PER_LIKE * rng.random(len(source)) >= replaced[examples.actor[source]]
        source, drawn = source[needed], drawn[needed]
    actor = np.concatenate([examples.actor, passed.viewer, examples.actor[source]])
    target = np.concatenate([examples.target, passed.person, drawn.astype(np.int32)])
    weight = np.concatenate(
        [examples.weight, np.ones(len(passed.viewer), np.float32), examples.weight[source]]
    )
    # The first of equal pairs is kept, and the real ratings come first.
    _, kept = np.unique(pair_numbers(actor, target), return_index=True)
    liked = np.pad(examples.liked, (0, len(actor) - len(examples)))
    return Examples(examples.shape, actor[kept], target[kept], liked[kept], weight[kept], likes_only=True)
