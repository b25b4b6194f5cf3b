"""Logistic regression with forward selection: a group of terms is kept only if it helps on later examples."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from itertools import pairwise
from typing import Any

import numpy as np
from scipy.optimize import minimize
from scipy.special import expit, xlogy

from requited.model.report import Outcome, RegressionReport
from requited.model.second_stage import Curve, ramps
from requited.numerics.arrays import Bools, Floats
from requited_offline.fitting.metrics import is_gain
from requited_offline.second_stage.examples import Examples

_FOLDS = (0.4, 0.7, 1)
"""Quantiles of time. The examples between two of them are predicted from all that came before."""
_RIDGE, _LEAST_SCALE = 30, 0.2
"""On standardised columns, where the intercept's is 1. A column that is nearly always 0 is scaled less."""
_FEWEST_OF_EACH = 20
"""With fewer examples of either outcome, nothing is learnt."""

Terms = Mapping[str, Floats]
"""Groups of columns by name, each (examples, any number)."""


@dataclass(frozen=True)
class Regression:
    """What is added to the log-odds: `intercept` + Σ columns @ weights, over the groups that were kept."""

    examples: int = 0
    intercept: float = 0
    weights: Mapping[str, Floats] = field(default_factory=dict)
    gains: Mapping[str, float] = field(default_factory=dict)
    """Of every group that was tried: the fall in the later examples' log loss."""

    def weights_of(self, name: str, count: int) -> Floats:
        return self.weights.get(name, np.zeros(count))

    def added(self, terms: Terms) -> Floats:
        return np.asarray(
            self.intercept + sum(terms[name] @ weights for name, weights in self.weights.items())
        )

    def report(self, side: str, outcome: Outcome) -> RegressionReport:
        kept = {name: self.gains[name] for name in self.weights}
        dropped = [name for name in self.gains if name not in kept]
        return RegressionReport(
            side=side, outcome=outcome, examples=self.examples, kept=kept, dropped=dropped
        )


def fit_regression(
    examples: Examples, offset: Floats, terms: Terms, extras: Terms | None = None, ceiling: Floats | float = 1
) -> Regression:
    """Of the chance  ceiling · σ(offset + intercept + weight · control + the terms).

    Each group of `terms` in turn is kept if it lowers the log loss on later examples than it was fitted on.
    `extras` are more often noise, and must lower it by two standard errors. What is kept is fitted on all.
    """
    if min(examples.happened.sum(), (~examples.happened).sum()) < _FEWEST_OF_EACH:
        return Regression()
    time, control = examples.time, examples.control[:, None]
    likelihood = _Likelihood(examples.happened, offset, np.broadcast_to(ceiling, len(time)))

    def later_losses(columns: Floats) -> Floats:
        losses = []
        for start, end in pairwise(np.quantile(time, _FOLDS)):
            earlier, later = time <= start, (time > start) & (time <= end)
            weights, intercept = likelihood.take(earlier).fit(columns[earlier])
            judged = replace(likelihood, offset=offset + columns @ weights + intercept).take(later)
            # The level is fitted anew, since earlier examples cannot show what censoring does to later ones.
            weights, intercept = judged.fit(control[later])
            losses.append(judged.losses(control[later] @ weights + intercept))
        return np.concatenate(losses)

    kept, gains, least = dict[str, Floats](), {}, later_losses(control)
    for name, columns in {**terms, **(extras or {})}.items():
        if np.ptp(columns, axis=0).any():
            losses = later_losses(np.hstack([control, *kept.values(), columns]))
            gains[name] = float((least - losses).sum() / max(len(losses), 1))
            if is_gain(least - losses, 0 if name in terms else 2):
                kept[name], least = columns, losses
    weights, intercept = likelihood.fit(np.hstack([control, *kept.values()]))
    by_group = np.split(weights[1:], np.cumsum([columns.shape[1] for columns in kept.values()], dtype=int))
    return Regression(len(time), intercept, dict(zip(kept, by_group, strict=False)), gains)


@dataclass(frozen=True)
class _Likelihood:
    happened: Bools
    offset: Floats
    ceiling: Floats

    def take(self, rows: Bools) -> "_Likelihood":
        return _Likelihood(self.happened[rows], self.offset[rows], self.ceiling[rows])

    def losses(self, added: Floats) -> Floats:
        chances = self.ceiling * self._sigmoid(added)
        losses: Floats = -xlogy(self.happened, chances) - xlogy(~self.happened, 1 - chances)
        return losses

    def fit(self, columns: Floats) -> tuple[Floats, float]:
        """The weights and the intercept, by Fisher scoring within a trust region."""
        if not len(columns):
            return np.zeros(columns.shape[1]), 0
        centre, scale = columns.mean(axis=0), columns.std(axis=0).clip(_LEAST_SCALE)
        design = np.column_stack([(columns - centre) / scale, np.ones(len(columns))])
        ridge = np.append(np.full(len(centre), _RIDGE), 1.0)

        def loss(weights: Floats) -> tuple[float, Floats]:
            sigmoid = self._sigmoid(added := design @ weights)
            chances = self.ceiling * sigmoid
            slopes = (chances - self.happened) * (1 - sigmoid) / (1 - chances)
            return self.losses(added).sum() + ridge @ weights**2 / 2, slopes @ design + ridge * weights

        def information(weights: Floats) -> Floats:
            sigmoid = self._sigmoid(design @ weights)
            chances = self.ceiling * sigmoid
            weighted = design * ((1 - sigmoid) * np.sqrt(chances / (1 - chances)))[:, None]
            matrix: Floats = weighted.T @ weighted + np.diag(ridge)
            return matrix

        options: Any = {"gtol": 0.1, "maxiter": 30}
        found = minimize(loss, 0 * ridge, jac=True, hess=information, method="trust-exact", options=options).x
        weights = found[:-1] / scale
        return weights, float(found[-1] - weights @ centre)

    def _sigmoid(self, added: Floats) -> Floats:
        chances: Floats = expit((self.offset + added).clip(-20, 20))
        return chances


class CurveBasis:
    """The columns from which a regression learns a `Curve` of some values. NaN counts as average."""

    def __init__(self, values: Floats, knots: Floats) -> None:
        self._knots = knots
        known = ramps(values[~np.isnan(values)], knots)
        self._means = known.sum(axis=0) / max(len(known), 1)

    def columns(self, values: Floats) -> Floats:
        columns: Floats = np.nan_to_num(ramps(values, self._knots) - self._means)
        return columns

    def curve(self, rises: Floats | None, plus: float = 0) -> Curve:
        if rises is None:
            return Curve(values=(plus,))
        values = np.append(0, rises.cumsum()) - rises @ self._means + plus
        return Curve(tuple(self._knots.tolist()), tuple(values.tolist()))
