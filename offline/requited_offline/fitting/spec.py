"""The outcome of model selection, which can be fitted again on any examples."""

from dataclasses import dataclass, replace

import numpy as np
from scipy.sparse import csr_array

from requited.model.profiles import Profiles, SidePrior
from requited.model.similarity import ContentSimilarity
from requited_offline.fitting.calibration import Calibration
from requited_offline.fitting.engines import Engine, TrainingSet
from requited_offline.fitting.examples import Directions
from requited_offline.fitting.factor_model import FactorModel, Fit
from requited_offline.fitting.features import Features
from requited_offline.fitting.logistic import WarmStart
from requited_offline.fitting.similarity import with_similarity
from requited_offline.fitting.weighting import Weighting


@dataclass(frozen=True)
class DirectionSpec:
    """What follows the engine in one direction: drop its factors or not, calibrate, add similarity."""

    biases_alone: bool
    calibration: Calibration
    similarity: ContentSimilarity | None = None

    def calibrated(self, tuned: FactorModel, biases: FactorModel) -> FactorModel:
        return self.calibration.apply(biases.zero_padded_like(tuned) if self.biases_alone else tuned)


@dataclass(frozen=True)
class ModelSpec:
    """Every choice that held-out pairs have made. In one pool, `directions` has one entry."""

    engine: Engine
    directions: tuple[DirectionSpec, ...]
    seed: int
    features: Features | None = None
    warm: WarmStart | None = None
    """Where the search's own fits left off, if later ones are to go on from there."""
    weighting: Weighting | None = None

    def fit(self, examples: Directions) -> Fit:
        weighted = self.weighting.apply(examples) if self.weighting else examples
        data = TrainingSet(weighted, self.seed, self.features, self.warm)
        tuned, fit = self.engine.fit(data), []
        for side, spec in enumerate(self.directions):
            model = spec.calibrated(tuned[side], data.biases[side])
            if self.features and spec.similarity:
                model = with_similarity(model, side, self.features, examples[side], spec.similarity)
            fit.append(model)
        return fit[0], fit[-1]

    def profiles(self, fit: Fit) -> Profiles | None:
        """The priors behind `fit`, as a snapshot keeps them."""
        features = self.features
        if not (features and fit[0].per_feature and fit[1].per_feature):
            return None
        acting_a, target_b = fit[0].per_feature.embeddings(constant=0)
        acting_b, target_a = fit[1].per_feature.embeddings(constant=0)
        halves = [(acting_a, target_a), (target_b, acting_b)][: len(self.directions)]
        sides = []
        for own, common in zip(halves, features.common_sides, strict=False):
            explained = np.stack([common @ half for half in own], axis=1)
            sides.append(SidePrior(np.stack(own, axis=1), explained, average=np.empty(0)))
        similarity = self.directions[0].similarity, self.directions[-1].similarity
        profiles = Profiles(features.codebook, features.common, tuple(sides), similarity)
        averaged = (
            replace(prior, average=profiles.offsets(side, _average_by_attribute(features, side)))
            for side, prior in enumerate(sides)
        )
        return replace(profiles, sides=tuple(averaged))


def _average_by_attribute(features: Features, side: int) -> csr_array:
    """The side's mean features, in a row for each attribute."""
    users, columns = features.sides[side].shape
    mean = features.sides[side].sum(axis=0) / max(users, 1)
    return csr_array((mean, np.arange(columns), features.codebook.starts))
