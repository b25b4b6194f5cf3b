"""β, and for a log the outside option and the spread, by simulated matches on the fitted model."""

from dataclasses import dataclass, replace
from functools import cache

import numpy as np

from requited.equilibrium.problem import less
from requited.equilibrium.solve import surplus_scale
from requited.errors import InputError
from requited.names import Examination
from requited.simulation import Market, compare, model_market
from requited.snapshot import Model
from requited_offline.spread import with_spread

_SAMPLE = 2000
_WORTHWHILE = 1.005
_MOST_NEWLY_UNSEEN = 1 / 3
"""A higher outside option earns its matches by leaving the least liked out of everyone's lists."""


@dataclass(frozen=True)
class _Point:
    sharpness: float = 3
    """The standard deviation of what is personal in surplus / 2β."""
    outside: float = -4
    """In standard deviations above the mean surplus. At −4, everyone would rather match."""
    spread: float = 0.2


_AXES = {"sharpness": (1, 2, 3, 4.5, 6.5), "outside": (-4, 0, 0.5, 1, 1.5), "spread": (0.2, 0.8, 3)}


def choose_beta(draft: Model, beta: float | None, examination: Examination) -> tuple[Model, float]:
    """The draft with the chosen settings in place, and its spread. A given `beta` is kept."""
    learnt = draft.scoring.link == "logistic"
    axes = {
        name: values for name, values in _AXES.items() if (beta is None if name == "sharpness" else learnt)
    }

    @cache
    def markets(spread: float) -> list[Market]:
        model = with_spread(draft, spread)
        return [model_market(model, side, _SAMPLE, draft.seed) for side in (0, 1)]

    def settings(point: _Point) -> tuple[float, float]:
        if not axes and beta is not None:
            return beta, 0.0
        surplus = markets(point.spread)[0].surplus
        assert surplus is not None
        contrast, values = surplus_scale(surplus)[1], surplus.x[::4] @ surplus.y.T
        chosen = beta or (
            float(f"{max(contrast / (2 * point.sharpness), 1e-3):.3g}") if contrast > 1e-6 else 1.0
        )
        return chosen, round(float(values.mean() + point.outside * values.std()), 3) if learnt else 0.0

    @cache
    def judge(point: _Point) -> tuple[float, float]:
        """Matches with each side proactive in turn, and the larger share of users whom no list shows."""
        try:
            outcomes = [
                compare(_with(market, *settings(point)), ["tu"], examination)["tu"]
                for market in markets(point.spread)
            ]
        except InputError:  # the equilibrium did not converge
            return 0.0, 1.0
        return sum(one.matches for one in outcomes), max(
            float(np.mean(one.exposure == 0)) for one in outcomes
        )

    best = _Point()
    for name, values in 2 * list(axes.items()):
        for point in [replace(best, **{name: value}) for value in values]:
            matches, unseen = judge(point)
            if matches > _WORTHWHILE * judge(best)[0] and unseen <= judge(_Point())[1] + _MOST_NEWLY_UNSEEN:
                best = point
    chosen, outside_option = settings(best)
    scoring = replace(draft.scoring, beta=chosen, outside_option=outside_option)
    return replace(with_spread(draft, best.spread), scoring=scoring), best.spread if learnt else 0.0


def _with(market: Market, beta: float, outside_option: float) -> Market:
    assert market.surplus is not None
    return replace(market, beta=beta, surplus=less(market.surplus, outside_option))
