"""One search from start to end: the engine, the check of each direction, and then likeness."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial
from typing import NamedTuple

import numpy as np

from requited.model.likeness import Likeness
from requited.numerics.arrays import Floats
from requited_offline.fitting.calibration import Calibration, log_losses
from requited_offline.fitting.candidates import Biases, Candidate
from requited_offline.fitting.coding import Features
from requited_offline.fitting.direction import Direction
from requited_offline.fitting.examples import Examples, Split
from requited_offline.fitting.logistic import WarmStart
from requited_offline.fitting.ranking import ranking_gains
from requited_offline.fitting.recipe import DirectionRecipe, Recipe
from requited_offline.fitting.resemblance import weigh_likeness, widened, with_likeness
from requited_offline.fitting.tuning import Trial, Tuner, is_gain
from requited_offline.settings import BuildSettings

_LIKENESS_WIDTHS = (32, 64, 128, 256, 512)
_MOST_LIKENESS_CELLS = 2**25
"""users × width, so that a large market's vectors stay small. Every market may have the least width."""
_NEARLY_ALL_THE_GAIN = 0.97


@dataclass(frozen=True)
class Finding:
    recipe: Recipe
    chosen: Trial
    """The engine's trial."""
    final: Trial
    """The whole recipe's. Without profiles it is `chosen`."""
    trials: list[Trial]
    """The biases' comes first."""


def search(
    split: Split,
    settings: BuildSettings,
    note: Callable[[Trial | str], None],
    features: Features | None = None,
    warm: WarmStart | None = None,
    settled: Candidate | None = None,
) -> Finding:
    """A `settled` candidate is the only one tried."""
    tuner = Tuner(split, settings.seed, settings.tune_seconds, note, features, warm)
    factors, baseline = None if settings.factors == "auto" else settings.factors, tuner.baseline
    chosen = tuner.trial(settled) if settled else tuner.choose(factors)
    recipes, fit = [], []
    for number in range(1 if split.training[1] is split.training[0] else 2):
        biases_alone = DirectionRecipe(True, baseline.calibrations[number])
        worse = _is_worse(chosen, baseline, split, number, features is not None)
        recipe = biases_alone if worse else DirectionRecipe(False, chosen.calibrations[number])
        if features:
            # Factors help log loss by knowing the region, and then blur the top of a list. So likeness may
            # rank better without them.
            bases = [recipe, biases_alone] if split.training[number].likes_only and not worse else [recipe]
            fitted = tuner.fit(chosen.candidate)[number], tuner.fit(Biases())[number]
            options = [_Option(base, base.of(*fitted)) for base in bases]
            recipe, direction = _LikenessSearch(split, number, features, settings.seed).best(options)
            fit.append(direction)
        recipes.append(recipe)
    if features and all(recipe.biases_alone for recipe in recipes):
        chosen = baseline
    return Finding(
        Recipe(chosen.candidate, tuple(recipes), settings.seed, features, warm),
        chosen,
        Trial.of(chosen.candidate, [], (fit[0], fit[-1]), split) if features else chosen,
        list(tuner.trials.values()),
    )


def _is_worse(chosen: Trial, baseline: Trial, split: Split, number: int, with_profiles: bool) -> bool:
    """A direction that does worse on the test pairs than its biases alone keeps only those."""
    if (
        chosen.test_ranking
        and baseline.test_ranking
        and chosen.test_ranking[number] > baseline.test_ranking[number]
    ):
        return False
    liked = split.test[number].liked
    tuned, plain = (log_losses(trial.test_odds[number], liked) for trial in (chosen, baseline))
    if not with_profiles:
        return bool(tuned.sum() > plain.sum())
    # Newcomers would lose their taste with the factors, so chance is not enough.
    return is_gain(tuned - plain, 2) or not len(split.training[number])


class _Option(NamedTuple):
    recipe: DirectionRecipe
    direction: Direction
    """What the recipe gives on the training pairs."""


class _LikenessSearch:
    def __init__(self, split: Split, number: int, features: Features, seed: int) -> None:
        self._number, self._features, self._seed = number, features, seed
        self._training, self._validation = split.training[number], split.validation[number]
        self._test = split.test[number]
        widest = max(_MOST_LIKENESS_CELLS // sum(self._training.shape), _LIKENESS_WIDTHS[0])
        self._widths = [width for width in _LIKENESS_WIDTHS if width <= widest]

    def best(self, bases: list[_Option]) -> _Option:
        """The narrowest likeness that gains nearly as much as any, on the base that suits it.

        The first base as it is, unless the test pairs bear out the gain.
        """
        plain, makers = bases[0], []
        for base in bases:
            held_out = self._training, self._validation
            if weighed := weigh_likeness(base.direction, self._number, self._features, *held_out, self._seed):
                makers += [partial(self._option, base, *weighed, width) for width in self._widths]
        if not makers:
            return plain
        gains = np.array([self._gains(make(), plain, self._validation).sum() for make in makers])
        if gains.max() <= 0:
            return plain
        best = makers[np.argmax(gains >= _NEARLY_ALL_THE_GAIN * gains.max())]()
        return best if is_gain(self._gains(best, plain, self._test), 1) else plain

    def _option(self, base: _Option, blend: Calibration, weights: Likeness, width: int) -> _Option:
        likeness = widened(weights, width, self._features, 1 - self._number)
        direction = with_likeness(
            blend.apply(base.direction), self._number, self._features, self._training, likeness
        )
        last = Calibration.fit(direction, self._validation)
        as_target, as_actor = (
            tuple(last.affinity**0.5 * weight for weight in role)
            for role in (likeness.as_target, likeness.as_actor)
        )
        recipe = DirectionRecipe(
            base.recipe.biases_alone,
            base.recipe.calibration.then(blend).then(last),
            replace(likeness, as_target=as_target, as_actor=as_actor),
        )
        return _Option(recipe, last.apply(direction))

    def _gains(self, option: _Option, over: _Option, pairs: Examples) -> Floats:
        new, old = (
            ranking_gains(one.direction, pairs, self._training)
            if pairs.likes_only
            else -log_losses(one.direction.log_odds(pairs), pairs.liked)
            for one in (option, over)
        )
        return new - old
