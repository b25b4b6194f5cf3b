"""Platt scaling with a weight for each term, so that any engine's score becomes a log-odds."""

from dataclasses import dataclass, replace

import numpy as np
from scipy.optimize import Bounds, minimize
from scipy.special import expit

from requited.numerics.arrays import Floats
from requited_offline.fitting.examples import Examples
from requited_offline.fitting.factor_model import FactorModel
from requited_offline.fitting.metrics import log_losses

_RIDGE = 20.0 * np.array([1, 1, 0.01, 1])
"""Holds the weights near 1, so that a few pairs cannot overturn a fit. `implicit`'s interaction has no
natural scale, so its weight is nearly free."""


@dataclass(frozen=True)
class Calibration:
    """Weights ≥ 0 for `FactorModel.terms`, and an intercept: a logistic regression on held-out pairs."""

    actor_bias: float
    target_bias: float
    interaction: float
    intercept: float

    @classmethod
    def fit(cls, model: FactorModel, held_out: Examples) -> "Calibration":
        if not len(held_out):
            return cls(1, 1, 1, 0)
        terms = model.terms(held_out)
        centre = terms.mean(axis=0)
        design = np.column_stack([terms - centre, np.ones(len(terms))])
        as_fitted = np.append(np.ones(3), centre.sum())

        def loss(weights: Floats) -> tuple[float, Floats]:
            odds, drift = design @ weights, weights - as_fitted
            value = held_out.weight @ log_losses(odds, held_out.liked) + _RIDGE @ drift**2 / 2
            return value, (held_out.weight * (expit(odds) - held_out.liked)) @ design + _RIDGE * drift

        bounds = Bounds([0, 0, 0, -np.inf], np.inf)
        weights = minimize(loss, as_fitted, jac=True, method="L-BFGS-B", bounds=bounds).x
        actor_bias, target_bias, interaction = weights[:3].tolist()
        return cls(actor_bias, target_bias, interaction, float(weights[3] - weights[:3] @ centre))

    def apply(self, model: FactorModel) -> FactorModel:
        """Folds the weights into the parameters, so that the log-odds stay a dot product."""
        return FactorModel(
            self.actor_bias * model.actor_bias + self.intercept,
            self.target_bias * model.target_bias,
            self.interaction**0.5 * model.actor_factors,
            self.interaction**0.5 * model.target_factors,
            model.per_feature and replace(self, intercept=0).apply(model.per_feature),
        )

    def then(self, later: "Calibration") -> "Calibration":
        """The one calibration that equals this one followed by `later`."""
        return Calibration(
            self.actor_bias * later.actor_bias,
            self.target_bias * later.target_bias,
            self.interaction * later.interaction,
            self.intercept * later.actor_bias + later.intercept,
        )
