"""All that the held-out pairs have decided, ready to be fitted again on other pairs."""

from dataclasses import dataclass, replace

import numpy as np
from scipy.sparse import csr_array

from requited.model.likeness import Likeness
from requited.model.profiles import Profiles, SidePrior
from requited_offline.fitting.calibration import Calibration
from requited_offline.fitting.candidates import Candidate
from requited_offline.fitting.coding import Features
from requited_offline.fitting.direction import Direction, Fit
from requited_offline.fitting.examples import Directions
from requited_offline.fitting.logistic import WarmStart, fit_biases
from requited_offline.fitting.resemblance import with_likeness


@dataclass(frozen=True)
class DirectionRecipe:
    biases_alone: bool
    calibration: Calibration
    likeness: Likeness | None = None

    def of(self, tuned: Direction, biases: Direction) -> Direction:
        """Calibrated, but without the likeness."""
        return self.calibration.apply(biases.as_wide_as(tuned) if self.biases_alone else tuned)


@dataclass(frozen=True)
class Recipe:
    candidate: Candidate
    directions: tuple[DirectionRecipe, ...]
    """One in one pool."""
    seed: int
    features: Features | None = None
    warm: WarmStart | None = None
    """Where the search's own fits left off, if later ones are to go on from there."""

    def fit(self, examples: Directions) -> Fit:
        biases = fit_biases(examples, self.features, self.warm)
        tuned = self.candidate.fit(examples, biases, self.seed, self.features, self.warm)
        fit = []
        for number, recipe in enumerate(self.directions):
            direction = recipe.of(tuned[number], biases[number])
            if self.features and recipe.likeness:
                direction = with_likeness(direction, number, self.features, examples[number], recipe.likeness)
            fit.append(direction)
        return fit[0], fit[-1]

    def profiles(self, fit: Fit) -> Profiles | None:
        """The priors behind `fit`, as a snapshot keeps them."""
        features = self.features
        if not (features and fit[0].per_feature and fit[1].per_feature):
            return None
        (acting_a, target_b), (acting_b, target_a) = (
            weights.embeddings(constant=0) for weights in (fit[0].per_feature, fit[1].per_feature)
        )
        halves = [(acting_a, target_a), (target_b, acting_b)][: len(self.directions)]
        sides = []
        for own, common in zip(halves, features.common_sides, strict=False):
            explained = np.stack([common @ half for half in own], axis=1)
            sides.append(SidePrior(np.stack(own, axis=1), explained, average=np.empty(0)))
        likeness = self.directions[0].likeness, self.directions[-1].likeness
        profiles = Profiles(features.codebook, features.common, tuple(sides), likeness)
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
