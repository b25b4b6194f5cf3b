"""Logistic regression with forward selection: a group of terms is kept only if it helps on later examples."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace

import numpy as np
from scipy.optimize import minimize
from scipy.special import expit, xlogy

from requited.model.report import Outcome, RegressionReport
from requited.model.second_stage import Curve
from requited.numerics.arrays import Bools, Floats
from requited_offline.fitting.metrics import is_gain

_LATER_SHARE = 0.3
SE=0
_LEAST_SCALE = 0.2
_RIDGE = 30
"""On standardised columns. The intercept's is 1."""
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

    def part(self, name: str, columns: Floats) -> Floats:
        return columns @ self.weights_of(name, columns.shape[1]).astype(columns.dtype)

    def weights_of(self, name: str, count: int) -> Floats:
        return self.weights.get(name, np.zeros(count))

    def added(self, terms: Terms) -> Floats:
        return np.asarray(self.intercept + sum(self.part(*group) for group in terms.items()))

    def report(self, side: str, outcome: Outcome) -> RegressionReport:
        kept = {name: self.gains[name] for name in self.weights}
        dropped = [name for name in self.gains if name not in kept]
        return RegressionReport(
            side=side, outcome=outcome, examples=self.examples, kept=kept, dropped=dropped
        )


def fit_regression(
    happened: Bools, time: Floats, offset: Floats, control: Floats, terms: Terms, ceiling: Floats | float = 1
) -> Regression:
    """Of the chance  ceiling · σ(offset + intercept + weight · control + the terms).

    The `control` absorbs a difference among the examples, and is 0 in every prediction. The groups are tried
    in their order, each fitted on the earlier examples. Those that are kept are then fitted on all.
    """
    if min(happened.sum(), (~happened).sum()) < _FEWEST_OF_EACH:
        return Regression()
    examples = _Examples(happened, offset, np.broadcast_to(ceiling, len(time)))
    is_later = time > np.quantile(time, 1 - _LATER_SHARE)
    earlier, later = examples.take(~is_later), examples.take(is_later)

    def later_losses(columns: Floats) -> Floats:
        weights, intercept = earlier.fit(columns[~is_later])
        added = columns[is_later] @ weights + intercept
        # The level is fitted anew: the earlier examples cannot show what the control does to the later ones.
        [weight], shift = replace(later, offset=later.offset + added).fit(columns[is_later, :1])
        return later.losses(added + weight * columns[is_later, 0] + shift)

    kept, gains = {"": control[:, None].astype(float)}, {}
    least = later_losses(kept[""])
    for name, columns in terms.items():
        if np.ptp(columns, axis=0).any():
            losses = later_losses(np.hstack([*kept.values(), columns]))
            gains[name] = float((least - losses).sum() / max(len(losses), 1))
            if is_gain(least - losses, SE):
                kept[name], least = columns, losses
    weights, intercept = examples.fit(np.hstack(list(kept.values())))
    by_group = np.split(weights, np.cumsum([columns.shape[1] for columns in kept.values()]))
    return Regression(len(time), intercept, dict(list(zip(kept, by_group, strict=False))[1:]), gains)


@dataclass(frozen=True)
class _Examples:
    happened: Bools
    offset: Floats
    ceiling: Floats

    def take(self, rows: Bools) -> "_Examples":
        return _Examples(self.happened[rows], self.offset[rows], self.ceiling[rows])

    def losses(self, added: Floats) -> Floats:
        chances = self.ceiling * self._sigmoid(added)
        losses: Floats = -xlogy(self.happened, chances) - xlogy(~self.happened, 1 - chances)
        return losses

    def fit(self, columns: Floats) -> tuple[Floats, float]:
        """The weights and the intercept, by Fisher scoring within a trust region."""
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

        options = {"gtol": 0.1, "maxiter": 30}
        found = minimize(loss, 0 * ridge, jac=True, hess=information, method="trust-exact", options=options).x
        weights = found[:-1] / scale
        return weights, float(found[-1] - weights @ centre)

    def _sigmoid(self, added: Floats) -> Floats:
        chances: Floats = expit((self.offset + added).clip(-20, 20))
        return chances


def ramps(values: Floats, knots: Floats) -> Floats:
    """(n, knots − 1): how far each value is along each stretch, from 0 to 1. A weight is then its rise."""
    along: Floats = ((values[:, None] - knots[:-1]) / np.diff(knots)).clip(0, 1)
    return along


class CurveBasis:
    """The columns from which a regression learns a `Curve` of some values. An unknown one counts as average."""

    def __init__(self, values: Floats, knots: Floats) -> None:
        self._knots = knots
        known = ramps(values[~np.isnan(values)], knots)
        self._means = known.sum(axis=0) / max(len(known), 1)

    def columns(self, values: Floats) -> Floats:
        return np.nan_to_num(ramps(values, self._knots) - self._means)

    def curve(self, rises: Floats | None, plus: float = 0) -> Curve:
        if rises is None:
            return Curve(values=(plus,))
        values = np.append(0, rises.cumsum()) - rises @ self._means + plus
        return Curve(tuple(self._knots.tolist()), tuple(values.tolist()))
