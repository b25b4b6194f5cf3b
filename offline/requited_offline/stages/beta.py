"""Chooses β, and for a log the outside option and the spread, by simulated matches on a sample."""

import math
from dataclasses import dataclass, replace
from functools import cache

import numpy as np
from scipy.sparse import csr_array

from requited.data.names import Examination
from requited.equilibrium import Factors
from requited.equilibrium.problem import Problem, subtract_constant
from requited.equilibrium.sampled import is_swept_whole
from requited.equilibrium.solve import solve_exactly, surplus_scale
from requited.evaluation import expected_matches
from requited.model import Model
from requited.model.report import SolverReport
from requited.model.sides import LIST_LENGTH
from requited.numerics.mask import Mask
from requited.shortlists import exact_shortlists
from requited.simulation import Market, model_market
from requited_offline.stages import sizes
from requited_offline.stages.spread import with_spread

_SAMPLE = 1500
_TOLERANCE, _MOST_SWEEPS = 0.02, 40
"""Settings that are slower to solve than this on the sample would be too slow on a large market."""
_SHARPEST_IF_HUGE = 3
"""A sharper kernel needs samples so large that the sampled solver is quadratic again."""
_WORTHWHILE = 1.005
_MOST_NEWLY_UNSEEN = 1 / 3
"""A higher outside option earns its matches by leaving the least liked out of everyone's lists."""


@dataclass(frozen=True)
class _Point:
    """The three settings in units that do not depend on the model's scale, so that one grid suits all."""

    sharpness: float = 3
    """The standard deviation of surplus / 2β, net of each user's mean."""
    outside: float = -4
    """In standard deviations above the mean surplus. At −4, everyone would rather match."""
    spread: float = 0.3


_AXES = {"sharpness": (1, 2, 3, 4.5, 6.5), "outside": (-4, 0, 0.5, 1, 1.5), "spread": (0.3, 1, 3)}


def choose_beta(
    model: Model, beta: float | None, examination: Examination, mask: Mask | None
) -> tuple[Model, float]:
    """The model with the best settings, and its spread, by coordinate search. A given `beta` is kept."""
    from_log = model.scoring.link == "logistic"
    if beta is not None and not from_log:
        return replace(model, scoring=replace(model.scoring, beta=beta)), 0.0
    axes = (["sharpness"] if beta is None else []) + (["outside", "spread"] if from_log else [])

    @cache
    def markets(spread: float) -> list[Market]:
        trial = with_spread(model, spread)
        return [model_market(trial, side, _SAMPLE, model.seed, mask) for side in range(len(model.own_sides))]

    def settings(point: _Point) -> tuple[float, float]:
        """β and the outside option."""
        market = markets(point.spread)[0]
        outside_option = _outside_option(market, point.outside) if from_log else 0.0
        return beta or _beta_at(market, point.sharpness), outside_option

    @cache
    def outcome(point: _Point) -> tuple[float, float]:
        return _simulate(markets(point.spread), *settings(point), examination)

    best, pairs, users = _Point(), sizes.pairs_to_visit(model, mask), sum(map(len, model.sides))
    is_crowded = mask is not None and pairs > sizes.LARGE_PAIRS and is_swept_whole(pairs, users)
    limits = _Point(math.inf, math.inf, math.inf)
    if is_crowded:  # Among so many, a higher one leaves far more people unseen than it does on the sample.
        limits = replace(limits, outside=0)
    elif pairs > sizes.HUGE_PAIRS:
        limits = replace(limits, sharpness=_SHARPEST_IF_HUGE)
    for name in 2 * axes:
        for point in [replace(best, **{name: value}) for value in _AXES[name]]:
            if getattr(point, name) > getattr(limits, name):
                continue
            matches, unseen = outcome(point)
            fair = unseen <= outcome(replace(point, outside=_Point.outside))[1] + _MOST_NEWLY_UNSEEN
            if fair and matches > _WORTHWHILE * outcome(best)[0]:
                best = point
    if is_crowded:
        sharper = replace(best, sharpness=max(best.sharpness, _sharpness_among(pairs / (users / 2))))
        best = sharper if outcome(sharper)[0] else best
    chosen, outside_option = settings(best)
    scoring = replace(model.scoring, beta=chosen, outside_option=outside_option)
    return replace(with_spread(model, best.spread), scoring=scoring), best.spread if from_log else 0.0


def _sharpness_among(candidates: float) -> float:
    """ln(candidates / LIST_LENGTH): at less, the lists of so crowded a market go back to the same few.

    The equilibrium evens out μ, and a list is only the top of a row of μ. The more candidates, the sharper
    the kernel must be for that top to hold most of the row. The sample has too few of them to show it.
    """
    return math.log(candidates / LIST_LENGTH)


def keep_beta(model: Model, chosen: SolverReport) -> tuple[Model, float]:
    """As `choose_beta`, with an earlier build's choice."""
    scoring = replace(model.scoring, beta=chosen.beta, outside_option=chosen.outside_option)
    return replace(with_spread(model, chosen.spread), scoring=scoring), chosen.spread


def _beta_at(market: Market, sharpness: float) -> float:
    deviation = _interaction_deviation(market)
    if deviation <= 1e-6:
        return 1.0  # Every β gives the same lists.
    return float(f"{max(deviation / (2 * sharpness), 1e-3):.3g}")


def _interaction_deviation(market: Market) -> float:
    """The standard deviation of the surplus, net of each user's own mean, over the pairs that may meet."""
    surplus = _surplus(market)
    if market.allowed is None:
        return surplus_scale(surplus)[1]
    rows, columns = np.nonzero(market.allowed)
    values = (surplus.x @ surplus.y.T)[rows, columns].astype(np.float64)
    for users in 3 * [rows, columns]:  # Under a mask, taking off one side's means disturbs the other's.
        values -= (np.bincount(users, values) / np.bincount(users).clip(1))[users]
    return float(values.std()) if len(values) else 0.0


def _outside_option(market: Market, deviations_above_mean: float) -> float:
    surplus = _surplus(market)
    if market.allowed is None:
        values = surplus.x[::4] @ surplus.y.T
    else:
        values = (surplus.x @ surplus.y.T)[market.allowed]
    return round(float(values.mean() + deviations_above_mean * values.std()), 3) if values.size else 0.0


def _simulate(
    markets: list[Market], beta: float, outside_option: float, examination: Examination
) -> tuple[float, float]:
    """TU's matches with each side proactive in turn, and the larger share of a side whom no list shows."""
    first = markets[0]
    factors = subtract_constant(_surplus(first), outside_option)
    problem = Problem.of(factors, beta, first.capacity_a, first.capacity_b, mask=first.allowed)
    solution = solve_exactly(problem, _TOLERANCE, max_iterations=_MOST_SWEEPS)
    if not solution.converged:
        return 0.0, 0.0
    matches, unseen = 0.0, 0.0
    for market, log_others in zip(markets, (solution.log_b, solution.log_a), strict=False):
        surplus = _surplus(market)
        queries = np.column_stack([surplus.x, np.ones(len(surplus.x))])
        candidates = np.column_stack([surplus.y, 2 * beta * log_others])
        hidden = None if market.hidden is None else csr_array(market.hidden)
        pairs = market.pairs(exact_shortlists(queries, candidates, LIST_LENGTH, hidden))
        matches += expected_matches(pairs, examination).total
        unseen = max(unseen, float(np.mean(pairs.sum_per_b(np.ones(pairs.p.shape)) == 0)))
    return matches, unseen


def _surplus(market: Market) -> Factors:
    assert market.surplus is not None  # a model's market always has its factors
    return market.surplus
