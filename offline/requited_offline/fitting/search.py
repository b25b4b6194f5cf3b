"""Model selection from start to end: tune the engine, check each direction, then add content similarity.

The similarity's width is the least that has nearly all of the best gain, and the test pairs must confirm that
gain by one standard error. For likes alone it is also tried without the factors.
"""

from dataclasses import dataclass
from functools import partial
from typing import NamedTuple

import numpy as np

from requited.model.profiles import Profiles
from requited.model.similarity import ContentSimilarity
from requited.numerics.arrays import Floats
from requited_offline.fitting.calibration import Calibration
from requited_offline.fitting.examples import Examples, Split
from requited_offline.fitting.factor_model import FactorModel
from requited_offline.fitting.features import Features
from requited_offline.fitting.metrics import discounted_gains, is_gain, log_losses
from requited_offline.fitting.similarity import fit_similarity, with_similarity, with_width
from requited_offline.fitting.spec import DirectionSpec, ModelSpec
from requited_offline.fitting.tuning import Trial, Tuner

_SIMILARITY_WIDTHS = (32, 64, 128, 256, 512)
_MOST_SIMILARITY_CELLS = 2**25
"""users × width, so that a large market's vectors stay small. Every market may have the least width."""
_NEARLY_ALL_THE_GAIN = 0.97


@dataclass(frozen=True)
class SearchResult:
    spec: ModelSpec
    chosen: Trial
    """The engine's trial."""
    final: Trial
    """The whole spec's, with content similarity. Without profiles it is `chosen`."""


def complete_search(tuner: Tuner, chosen: Trial, earlier: Profiles | None = None) -> SearchResult:
    """Decides for each direction whether it keeps the `chosen` engine's factors, and adds similarity.

    A rebuild keeps the attributes and the width of the `earlier` similarity. A gain at the edge of
    significance would otherwise come and go from night to night, and everyone's lists with it.
    """
    split, data, baseline, features = tuner.split, tuner.data, tuner.baseline, tuner.data.features
    specs, fit = [], []
    for side in range(1 if data.one_pool else 2):
        biases_alone = DirectionSpec(True, baseline.calibrations[side])
        worse = _is_worse(chosen, baseline, split, side, features is not None)
        spec = biases_alone if worse else DirectionSpec(False, chosen.calibrations[side])
        if features:
            # Factors help log loss by knowing the region, and then blur the top of a list. So similarity may
            # rank better without them.
            bases = [spec, biases_alone] if split.training[side].likes_only and not worse else [spec]
            tuned = tuner.fit(chosen.engine)[side]
            options = [_Option(base, base.calibrated(tuned, data.biases[side])) for base in bases]
            search = _SimilaritySearch(split, side, features, data.seed)
            spec, model = search.again(options, earlier.similarity[side]) if earlier else search.best(options)
            fit.append(model)
        specs.append(spec)
    if features and all(spec.biases_alone for spec in specs):
        chosen = baseline
    whole = ModelSpec(chosen.engine, tuple(specs), data.seed, features, data.warm, tuner.weighting)
    final = Trial.of(chosen.engine, [], (fit[0], fit[-1]), split, data.examples) if features else chosen
    return SearchResult(whole, chosen, final)


def _is_worse(chosen: Trial, baseline: Trial, split: Split, side: int, with_profiles: bool) -> bool:
    """Whether a direction does worse on the test pairs than its biases alone."""
    ranking, baseline_ranking = chosen.test_ranking, baseline.test_ranking
    if ranking and baseline_ranking and ranking[side] > baseline_ranking[side]:
        return False
    tuned, plain = (log_losses(trial.test_odds[side], split.test[side].liked) for trial in (chosen, baseline))
    if not with_profiles:
        return bool(tuned.sum() > plain.sum())
    # Without factors newcomers would lose their personal lists, so the loss must be significant.
    return is_gain(tuned - plain, 2) or not len(split.training[side])


class _Option(NamedTuple):
    spec: DirectionSpec
    model: FactorModel
    """What the spec gives on the training pairs."""


class _SimilaritySearch:
    """Chooses how many columns one direction spends on content similarity, if any."""

    def __init__(self, split: Split, side: int, features: Features, seed: int) -> None:
        self._side, self._features, self._seed = side, features, seed
        self._training, self._validation = split.training[side], split.validation[side]
        self._test = split.test[side]
        widest = max(_MOST_SIMILARITY_CELLS // sum(self._training.shape), _SIMILARITY_WIDTHS[0])
        self._widths = [width for width in _SIMILARITY_WIDTHS if width <= widest]

    def best(self, bases: list[_Option]) -> _Option:
        """The first base and width to gain nearly as much as any; `bases[0]` unless the test pairs agree."""
        plain, makers = bases[0], []  # Options are made one at a time, since each is as large as the model.
        for base in bases:
            pairs = self._training, self._validation
            if weights := fit_similarity(base.model, self._side, self._features, *pairs, self._seed):
                makers += [partial(self._option, base, *weights, width) for width in self._widths]
        gains = np.array([self._gains(make(), plain, self._validation).sum() for make in makers])
        if gains.max(initial=0) <= 0:
            return plain
        best = makers[np.argmax(gains >= _NEARLY_ALL_THE_GAIN * gains.max())]()
        return best if is_gain(self._gains(best, plain, self._test), 1) else plain

    def again(self, bases: list[_Option], earlier: ContentSimilarity | None) -> _Option:
        """The best base, with new weights for the `earlier` similarity."""
        if earlier is None:
            return bases[0]
        pairs, options = (self._training, self._validation), []
        for base in bases:
            if weights := fit_similarity(base.model, self._side, self._features, *pairs, self._seed, earlier):
                options.append(self._option(base, *weights, earlier.width))
        return max(
            options, key=lambda one: self._gains(one, bases[0], self._validation).sum(), default=bases[0]
        )

    def _option(self, base: _Option, blend: Calibration, weights: ContentSimilarity, width: int) -> _Option:
        """`base` with similarity at that width, calibrated once more for the noise of hashing."""
        sized = with_width(weights, width, self._features, 1 - self._side)
        model = with_similarity(blend.apply(base.model), self._side, self._features, self._training, sized)
        last = Calibration.fit(model, self._validation)
        scaled = sized.scaled(last.interaction**0.5)
        calibration = base.spec.calibration.then(blend).then(last)
        return _Option(DirectionSpec(base.spec.biases_alone, calibration, scaled), last.apply(model))

    def _gains(self, option: _Option, over: _Option, pairs: Examples) -> Floats:
        if pairs.likes_only:
            new, old = (discounted_gains(one.model, pairs, self._training) for one in (option, over))
        else:
            new, old = (-log_losses(one.model.log_odds(pairs), pairs.liked) for one in (option, over))
        return new - old
