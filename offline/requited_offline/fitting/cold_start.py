"""Cross-validation by user: how well profiles alone predict people of whom the fit has seen no rating."""

from collections.abc import Iterator
from dataclasses import replace
from typing import NamedTuple

import numpy as np
from scipy.special import expit

from requited.model.relations import pair_numbers
from requited.numerics.arrays import Bools, Floats, Ints, evenly_spaced
from requited_offline.fitting.examples import Directions, Examples
from requited_offline.fitting.factor_model import Fit
from requited_offline.fitting.metrics import is_gain, log_losses
from requited_offline.fitting.spec import ModelSpec

_FOLDS = 5
_ENOUGH_USERS = 1000
"""A small market holds out every fifth in turn. A large one holds out one group, of about twice this."""
_MOST_PAIRS = 20_000
"""Of a direction, in a fold."""


class ColdStartHoldout(NamedTuple):
    """Predictions for the pairs in which a user was held out. Every array has a row for each such pair."""

    liked: Bools
    user: Ints
    """Who that was, numbered across both sides."""
    rating: Ints
    """A number for each real rating, as both its people's folds may hold it. −1 for a sampled negative."""
    log_odds: Floats
    as_average: Floats
    """The log-odds if each held-out user is taken for their side's average."""
    without: Floats
    """(pairs, attributes): the log-odds with only that attribute of theirs replaced by the average."""

    def attribute_gains(self) -> Floats:
        """How much the mean log loss rises without each attribute."""
        rises = log_losses(self.without, self.liked[:, None]) - log_losses(self.log_odds, self.liked)[:, None]
        gains: Floats = rises.sum(axis=0) / max(len(self.liked), 1)
        return gains

    def shows_gain(self, standard_errors: float) -> bool:
        """Whether profiles move the odds the way the ratings went: a score test, which sees a weak signal.

        One user's pairs are no independent evidence, so they are summed first.
        """
        _, users = np.unique(self.user, return_inverse=True)
        agreement = (self.liked - expit(self.as_average)) * (self.log_odds - self.as_average)
        return is_gain(np.bincount(users, agreement).astype(float), standard_errors)


def cold_start_holdout(spec: ModelSpec, examples: Directions, rng: np.random.Generator) -> ColdStartHoldout:
    a, b = (rng.random(users) for users in examples[0].shape)
    one_pool = examples[1] is examples[0]
    draws = a, a if one_pool else b
    rated = sum(
        np.count_nonzero(np.bincount(np.append(examples[side].actor, examples[1 - side].target)))
        for side in range(1 if one_pool else 2)
    )
    share = min(1 / _FOLDS, 2 * _ENOUGH_USERS / max(rated, 1))
    folds = min(_FOLDS, int(np.ceil(_ENOUGH_USERS / max(share * rated, 1))))
    parts: list[ColdStartHoldout] = []
    for fold in range(folds):
        parts += _fold(spec, examples, [draw // share == fold for draw in draws])
    return ColdStartHoldout(*map(np.concatenate, zip(*parts, strict=True)))


def _fold(spec: ModelSpec, examples: Directions, held: list[Bools]) -> Iterator[ColdStartHoldout]:
    """Each direction's predictions, from a fit that has no rating or view by or of anyone `held`."""

    def is_seen(side: int, pairs: Examples) -> Bools:
        return ~(held[side][pairs.actor] | held[1 - side][pairs.target])

    hidden = [~is_seen(side, pairs) for side, pairs in enumerate(examples)]
    spec = replace(spec, weighting=spec.weighting and spec.weighting.with_views(is_seen))
    one_pool, forward = examples[1] is examples[0], examples[0][~hidden[0]]
    fit = spec.fit((forward, forward if one_pool else examples[1][~hidden[1]]))
    for side in range(len(spec.directions)):
        pairs = examples[side][evenly_spaced(np.flatnonzero(hidden[side]), _MOST_PAIRS)]
        yield _predict(spec, fit, side, pairs, held)


def _predict(spec: ModelSpec, fit: Fit, side: int, pairs: Examples, held: list[Bools]) -> ColdStartHoldout:
    profiles, features, one_pool = spec.profiles(fit), spec.features, len(spec.directions) == 1
    assert profiles is not None
    assert features is not None
    actors, targets = fit[side].embeddings()
    actors, targets = actors[pairs.actor], targets[pairs.target]

    def own_part(their_side: int, users: Ints, attribute: int) -> Floats:
        """What sets each held-out user's attribute apart from the average; 0 for the others."""
        is_held = held[their_side][users]
        distinct, which = np.unique(users[is_held], return_inverse=True)
        own = features.sides[their_side][distinct]
        own.data = own.data * (features.codebook.attribute_of(own.indices) == attribute)
        own.eliminate_zeros()
        offsets = profiles.offsets(their_side, own) - profiles.average(their_side)[attribute]
        part = np.zeros_like(actors)
        part[is_held] = offsets[which, side, : part.shape[1]]
        return part

    without, average_actors, average_targets = [], actors.copy(), targets.copy()
    for attribute in range(len(features.codebook.coders)):
        of_actors = own_part(side, pairs.actor, attribute)
        of_targets = own_part(1 - side, pairs.target, attribute)
        without.append(np.vecdot(actors - of_actors, targets - of_targets))
        average_actors -= of_actors
        average_targets -= of_targets
    target_side = 0 if one_pool else 1 - side
    user = np.where(held[side][pairs.actor], 2 * pairs.actor + side, 2 * pairs.target + target_side)
    log_odds, as_average = np.vecdot(actors, targets), np.vecdot(average_actors, average_targets)
    rating = np.where(
        pairs.liked | (not pairs.likes_only), pair_numbers(2 * pairs.actor + side, pairs.target), -1
    )
    return ColdStartHoldout(pairs.liked, user, rating, log_odds, as_average, np.column_stack(without))
