"""What views and superlikes add to the training examples. They never reach held-out ones.

No view between two people whose pair is held out reaches training, and a direction without ratings learns
nothing from its views. Content similarity, and the vector that the service fits for a newcomer, use neither
weight. The weights are judged by logistic ALS with 8 factors, or 2 on a large log, and for likes alone by
`implicit` with 32.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from requited.data.actions import CODES
from requited.model.relations import SUPERLIKED, pair_numbers
from requited.numerics.arrays import Bools, Ints, are_in
from requited_offline.fitting.examples import (
    PASSES_PER_LIKE,
    Directions,
    Examples,
    Split,
    lacks_passes,
    time_decay,
)
from requited_offline.inputs import Log, Ratings, is_of_kind


@dataclass(frozen=True)
class Weighting:
    """Both tuples are indexed by the side that acts. The default weights have no effect."""

    views: Directions
    """Pairs that were viewed and never rated, as likes, and a drawn negative for each."""
    superlikes: tuple[Ints, Ints]
    """`pair_numbers`, ascending."""
    view: float = 0
    superlike: float = 1
    """This and the last are weights, where a like has 1."""

    @property
    def has_views(self) -> bool:
        return any(map(len, self.views))

    @property
    def has_superlikes(self) -> bool:
        return any(map(len, self.superlikes))

    def apply(self, examples: Directions) -> Directions:
        forward = self._direction(examples[0], 0)
        return forward, forward if examples[1] is examples[0] else self._direction(examples[1], 1)

    def training(self, split: Split) -> Directions:
        """The training examples, without any view between two people whose pair is held out."""
        return self.with_views(split.is_training).apply(split.training)

    def with_views(self, is_kept: Callable[[int, Examples], Bools]) -> "Weighting":
        """`is_kept` is given a side and its views."""
        forward, backward = (views[is_kept(side, views)] for side, views in enumerate(self.views))
        return replace(self, views=(forward, backward))

    def _direction(self, examples: Examples, side: int) -> Examples:
        if self.superlike != 1:
            is_superlike = are_in(pair_numbers(examples.actor, examples.target), self.superlikes[side])
            examples = replace(examples, weight=examples.weight * np.float32(self.superlike) ** is_superlike)
        if not self.view:
            return examples
        views = replace(self.views[side], weight=self.view * self.views[side].weight)
        return examples.overlaid(views)


def weighting_of(
    log: Log, half_life_days: float | None, seed: int, targets: tuple[Ints, Ints] | None = None
) -> Weighting:
    """`targets` is as in `examples_of`."""
    rng, sides = np.random.default_rng([seed, 1]), range(len(log.own_sides))
    people = targets or (np.arange(len(log.sides[1])), np.arange(len(log.sides[0])))
    views = [_views(log, side, half_life_days, people[side], rng) for side in sides]
    superlikes = [log.events[side].pairs[log.events[side].having(SUPERLIKED)] for side in sides]
    return Weighting((views[0], views[-1]), (superlikes[0], superlikes[-1]))


def _views(
    log: Log, side: int, half_life_days: float | None, targets: Ints, rng: np.random.Generator
) -> Examples:
    history, ratings = log.events[side], log.ratings[side]
    # Without ratings, nothing could say what a direction's views are worth.
    rows = np.flatnonzero(history.is_current & (history.codes == CODES["view"]) & bool(len(ratings)))
    views = Ratings(*history.users(rows), np.ones(len(rows), bool), history.seconds[rows])
    shape, weight = (
        (len(log.sides[side]), len(log.sides[1 - side])),
        time_decay(views, ratings, half_life_days),
    )
    viewed = Examples(shape, views.actor, views.target, views.liked, weight)
    if not len(rows):
        return viewed
    # Likes alone would say that whoever views much likes everyone. These keep the log's share of likes.
    likes = int(ratings.liked.sum())
    per_like = PASSES_PER_LIKE if lacks_passes(log, side) else (len(ratings) - likes) / max(likes, 1)
    drawn = targets[rng.integers(len(targets), size=len(rows))].astype(np.int32)
    negatives = Examples(shape, views.actor, drawn, ~views.liked, min(per_like, PASSES_PER_LIKE) * weight)
    both = negatives.overlaid(viewed)
    judged = history.pairs[is_of_kind(history.codes, "rating", "block")]
    return both[~are_in(pair_numbers(both.actor, both.target), judged)]
