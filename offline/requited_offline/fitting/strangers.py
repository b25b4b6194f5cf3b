"""How well profiles predict users who are held out whole, as tomorrow's newcomers are."""

from typing import NamedTuple

import numpy as np
from scipy.special import expit

from requited.numerics.arrays import Bools, Floats, Ints, evenly_spaced
from requited_offline.fitting.calibration import log_losses
from requited_offline.fitting.direction import Fit
from requited_offline.fitting.examples import Directions, Examples
from requited_offline.fitting.recipe import Recipe
from requited_offline.fitting.tuning import is_gain

_FOLDS = 5
_ENOUGH_USERS = 1000
"""A small market holds out every fifth in turn. A large one holds out one group, of about twice this."""
_MOST_PAIRS = 20_000
"""Of a direction, in a fold."""


class StrangerTest(NamedTuple):
    """Every array has a row for each pair in which a user was held out."""

    liked: Bools
    stranger: Ints
    """Who that was, numbered across both sides."""
    log_odds: Floats
    as_average: Floats
    """The log-odds if each held-out user is taken for their side's average."""
    without: Floats
    """(pairs, attributes): the log-odds if one attribute of theirs is."""

    def attribute_gains(self) -> Floats:
        """How much the mean log loss rises without each attribute."""
        rises = log_losses(self.without, self.liked[:, None]) - log_losses(self.log_odds, self.liked)[:, None]
        gains: Floats = rises.sum(axis=0) / max(len(self.liked), 1)
        return gains

    def shows_gain(self, standard_errors: float) -> bool:
        """Whether profiles move the odds the way the ratings went: a score test, which sees a weak signal.

        One user's pairs are no independent evidence, so they are summed first.
        """
        _, users = np.unique(self.stranger, return_inverse=True)
        agreement = (self.liked - expit(self.as_average)) * (self.log_odds - self.as_average)
        return is_gain(np.bincount(users, agreement).astype(float), standard_errors)


def try_on_strangers(recipe: Recipe, examples: Directions, rng: np.random.Generator) -> StrangerTest:
    a, b = (rng.random(users) for users in examples[0].shape)
    one_pool = examples[1] is examples[0]
    lots = a, a if one_pool else b
    rated = sum(
        np.count_nonzero(np.bincount(np.append(examples[side].actor, examples[1 - side].target)))
        for side in range(1 if one_pool else 2)
    )
    share = min(1 / _FOLDS, 2 * _ENOUGH_USERS / max(rated, 1))
    folds = min(_FOLDS, int(np.ceil(_ENOUGH_USERS / max(share * rated, 1))))
    parts = [
        part
        for fold in range(folds)
        for part in _fold(recipe, examples, [lot // share == fold for lot in lots])
    ]
    return StrangerTest(*map(np.concatenate, zip(*parts, strict=True)))


def _fold(recipe: Recipe, examples: Directions, held: list[Bools]) -> list[StrangerTest]:
    """A test for each direction, from a fit that has no rating by or of anyone `held`."""
    hidden = [
        held[number][pairs.actor] | held[1 - number][pairs.target] for number, pairs in enumerate(examples)
    ]
    one_pool, forward = examples[1] is examples[0], examples[0][~hidden[0]]
    fit = recipe.fit((forward, forward if one_pool else examples[1][~hidden[1]]))
    tests = []
    for number in range(len(recipe.directions)):
        pairs = examples[number][evenly_spaced(np.flatnonzero(hidden[number]), _MOST_PAIRS)]
        tests.append(_direction_test(recipe, fit, number, pairs, held))
    return tests


def _direction_test(
    recipe: Recipe, fit: Fit, number: int, pairs: Examples, held: list[Bools]
) -> StrangerTest:
    profiles, features, one_pool = recipe.profiles(fit), recipe.features, len(recipe.directions) == 1
    assert profiles is not None
    assert features is not None
    actors, targets = fit[number].embeddings()
    actors, targets = actors[pairs.actor], targets[pairs.target]

    def own_part(side: int, users: Ints, attribute: int) -> Floats:
        """What sets each held-out user's attribute apart from the average; 0 for the others."""
        is_held = held[side][users]
        strangers, which = np.unique(users[is_held], return_inverse=True)
        own = features.sides[side][strangers]
        own.data = own.data * (features.codebook.attribute_of(own.indices) == attribute)
        own.eliminate_zeros()
        offsets = profiles.offsets(side, own) - profiles.average(side)[attribute]
        part = np.zeros_like(actors)
        part[is_held] = offsets[which, number, : part.shape[1]]
        return part

    without, average_actors, average_targets = [], actors.copy(), targets.copy()
    for attribute in range(len(features.codebook.coders)):
        of_actors = own_part(number, pairs.actor, attribute)
        of_targets = own_part(1 - number, pairs.target, attribute)
        without.append(np.vecdot(actors - of_actors, targets - of_targets))
        average_actors -= of_actors
        average_targets -= of_targets
    stranger = np.where(
        held[number][pairs.actor],
        2 * pairs.actor + number,
        2 * pairs.target + (0 if one_pool else 1 - number),
    )
    as_average = np.vecdot(average_actors, average_targets)
    return StrangerTest(
        pairs.liked, stranger, np.vecdot(actors, targets), as_average, np.column_stack(without)
    )
