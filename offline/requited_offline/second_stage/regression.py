"""Logistic regression with forward selection: a group of terms is kept only if it helps on later examples."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property
from itertools import pairwise
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike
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
    constants: Mapping[str, Floats] = field(default_factory=dict)
    """What its user has learnt along with it, and needs in order to apply it."""

    @classmethod
    def of(cls, report: RegressionReport) -> "Regression":
        weights = {name: np.array(report.weights[name]) for name in report.kept}
        constants = {name: np.array(values) for name, values in report.constants.items()}
        gains = report.kept | dict.fromkeys(report.dropped, 0.0)
        return cls(report.examples, report.weights["intercept"][0], weights, gains, constants)

    def with_constants(self, **constants: ArrayLike) -> "Regression":
        return replace(self, constants={**self.constants, **{k: np.ravel(v) for k, v in constants.items()}})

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
            side=side,
            outcome=outcome,
            examples=self.examples,
            kept=kept,
            dropped=dropped,
            weights={"intercept": [self.intercept]}
            | {name: one.tolist() for name, one in self.weights.items()},
            constants={name: values.tolist() for name, values in self.constants.items()},
        )


def fit_regression(
    examples: Examples, offset: Floats, terms: Terms, extras: Terms | None = None, ceiling: Floats | float = 1
) -> Regression:
    """Of the chance  ceiling · σ(offset + intercept + weight · control + the terms).

    Each group of `terms` in turn is kept if it lowers the log loss on later examples than it was fitted on.
    `extras` are more often noise, and must lower it by a standard error. What is kept is fitted on all.
    """
    if min(examples.happened.sum(), (~examples.happened).sum()) < _FEWEST_OF_EACH:
        return Regression()
    control = examples.control[:, None]
    likelihood = _Likelihood(examples.happened, offset, np.broadcast_to(ceiling, len(offset)))
    bounds = pairwise(np.quantile(examples.time, _FOLDS))
    folds = [_Fold(likelihood, examples.time, control, *pair).with_terms(control[:, :0]) for pair in bounds]
    kept, gains = dict[str, Floats](), {}
    for name, columns in {**terms, **(extras or {})}.items():
        if np.ptp(columns, axis=0).any():
            tried = [fold.with_terms(columns) for fold in folds]
            saved = np.concatenate([old.losses - new.losses for old, new in zip(folds, tried, strict=True)])
            gains[name] = float(saved.sum() / max(len(saved), 1))
            if is_gain(saved, 0 if name in terms else 1):
                kept[name], folds = columns, tried
    weights, intercept = likelihood.fit(np.hstack([control, *kept.values()]))
    by_group = np.split(weights[1:], np.cumsum([columns.shape[1] for columns in kept.values()], dtype=int))
    return Regression(len(offset), intercept, dict(zip(kept, by_group, strict=False)), gains)


@dataclass(frozen=True)
class _Fold:
    """Terms are fitted on the examples up to `start`, and judged on those from there to `end`."""

    likelihood: "_Likelihood"
    """Its offset holds the terms so far."""
    time: Floats
    control: Floats
    start: float
    end: float

    def with_terms(self, columns: Floats) -> "_Fold":
        earlier, columns = self.time <= self.start, np.hstack([self.control, columns])
        weights, intercept = self.likelihood.take(earlier).fit(columns[earlier])
        offset = self.likelihood.offset + columns @ weights + intercept
        return replace(self, likelihood=replace(self.likelihood, offset=offset))

    @cached_property
    def losses(self) -> Floats:
        """The level is fitted anew, since earlier examples cannot show what censoring does to later ones."""
        later = (self.time > self.start) & (self.time <= self.end)
        judged, control = self.likelihood.take(later), self.control[later]
        weights, intercept = judged.fit(control)
        return judged.losses(control @ weights + intercept)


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


class CurveBasis(NamedTuple):
    """The columns from which a regression learns a `Curve` of some values. NaN counts as average."""

    knots: Floats
    means: Floats

    @classmethod
    def of(cls, values: Floats, knots: Floats) -> "CurveBasis":
        known = ramps(values[~np.isnan(values)], knots)
        return cls(knots, known.sum(axis=0) / max(len(known), 1))

    def columns(self, values: Floats) -> Floats:
        columns: Floats = np.nan_to_num(ramps(values, self.knots) - self.means)
        return columns

    def curve(self, rises: Floats | None, plus: float = 0) -> Curve:
        if rises is None:
            return Curve(values=(plus,))
        values = np.append(0, rises.cumsum()) - rises @ self.means + plus
        return Curve(tuple(self.knots.tolist()), tuple(values.tolist()))
