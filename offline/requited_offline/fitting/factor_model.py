"""The model of one direction, which every engine produces: a biased matrix factorisation."""

from dataclasses import dataclass, replace

import numpy as np

from requited.numerics.arrays import Floats, Ints
from requited_offline.fitting.examples import Examples


@dataclass(frozen=True)
class FactorModel:
    """log-odds(i likes j) = actor_bias[i] + target_bias[j] + actor_factors[i] · target_factors[j].

    Biases are (users,) and factors (users, k). The last term is called the interaction.
    """

    actor_bias: Floats
    target_bias: Floats
    actor_factors: Floats
    target_factors: Floats
    per_feature: "FactorModel | None" = None
    """With profiles: a row for each common feature, which holds what it adds to a user's prior mean."""

    def terms(self, pairs: Examples) -> Floats:
        return self.terms_of(pairs.actor, pairs.target)

    def terms_of(self, actor: Ints, target: Ints) -> Floats:
        """(pairs, 3): the actor's bias, the target's bias and the interaction."""
        interaction = np.einsum("ij,ij->i", self.actor_factors[actor], self.target_factors[target])
        return np.column_stack([self.actor_bias[actor], self.target_bias[target], interaction]).astype(float)

    def log_odds(self, pairs: Examples) -> Floats:
        return np.asarray(self.terms(pairs).sum(axis=1))

    def with_factors(self, actors: Floats, targets: Floats) -> "FactorModel":
        return replace(self, actor_factors=actors, target_factors=targets)

    def with_more_factors(self, actors: Floats, targets: Floats) -> "FactorModel":
        """Appends columns, which adds `actors[i] · targets[j]` to the log-odds."""
        actors, targets = np.hstack([self.actor_factors, actors]), np.hstack([self.target_factors, targets])
        return self.with_factors(actors, targets)

    def zero_padded_like(self, other: "FactorModel") -> "FactorModel":
        """These biases with zeros for as many factors as `other` has, since both directions share one d."""
        model = self.with_factors(np.zeros_like(other.actor_factors), np.zeros_like(other.target_factors))
        own, theirs = self.per_feature, other.per_feature
        return replace(model, per_feature=own and theirs and own.zero_padded_like(theirs))

    def with_reverse(self, reverse: "FactorModel", weight: float) -> "FactorModel":
        """Adds `weight` times the same pair's interaction in the other direction, which doubles k."""
        scale, own, theirs = weight**0.5, self.per_feature, reverse.per_feature
        model = self.with_more_factors(scale * reverse.target_factors, scale * reverse.actor_factors)
        return replace(model, per_feature=own and theirs and own.with_reverse(theirs, weight))

    def centred(self) -> "FactorModel":
        """Without the factors' means, which act as biases."""
        return self.with_factors(*(one - one.mean(0) for one in (self.actor_factors, self.target_factors)))

    def embeddings(self, constant: float = 1) -> tuple[Floats, Floats]:
        """Actors' [bias, constant, factors] and targets' [constant, bias, factors], each (users, 2 + k)."""
        actors = [self.actor_bias, np.full_like(self.actor_bias, constant), self.actor_factors]
        targets = [np.full_like(self.target_bias, constant), self.target_bias, self.target_factors]
        return np.column_stack(actors).astype(np.float32), np.column_stack(targets).astype(np.float32)


Fit = tuple[FactorModel, FactorModel]
"""Side a's liking for side b, and b's for a: indexed by the side that acts."""
