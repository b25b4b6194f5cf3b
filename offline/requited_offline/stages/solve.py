"""Solves the equilibrium with a method that suits the market's size, and writes it into the vectors."""

import numpy as np

from requited.equilibrium import Equilibrium, Factors
from requited.equilibrium.problem import Problem, subtract_constant
from requited.equilibrium.sampled import solve_by_sampling
from requited.equilibrium.solve import solve_exactly
from requited.equilibrium.start import Earlier, first_guess, masked_guess, sample_users
from requited.errors import RequitedError
from requited.model import Model
from requited.model.outsiders import Outsiders
from requited.model.report import SolverReport
from requited.model.rulebook import seen_from
from requited.numerics.arrays import NOBODY, Floats, Ints
from requited.numerics.mask import Mask
from requited.numerics.products import at_their_rank
from requited.numerics.workers import Workers
from requited.snapshot import Snapshot
from requited_offline.settings import Solver
from requited_offline.stages import sizes
from requited_offline.stages.reuse import unchanged_indices


def solve(
    model: Model,
    spread: float,
    solver: Solver,
    previous: Snapshot | None,
    workers: Workers,
    mask: Mask | None,
    is_same_market: bool,
) -> tuple[Model, SolverReport]:
    """Under a mask, `previous` is a start only if it `is_same_market`: of the same β, rules and arms."""
    scoring, (a, b) = model.scoring, model.sides
    factors = Factors(scoring.factors(a.vectors)[a.active], scoring.factors(b.vectors)[b.active])
    factors = subtract_constant(factors, scoring.outside_option)
    if len(factors.x) * len(factors.y) > sizes.LARGE_PAIRS:
        factors = Factors(*at_their_rank(factors.x, factors.y))
    among_active = mask.take(np.flatnonzero(a.active), np.flatnonzero(b.active)) if mask else None
    capacities = a.capacity[a.active], b.capacity[b.active]
    problem = Problem.of(factors, scoring.beta, *capacities, mask=among_active, symmetric=model.one_pool)
    pairs = among_active.visited_pairs() if among_active else len(factors.x) * len(factors.y)
    sampled = solver == "sampled" or (solver == "auto" and pairs > sizes.LARGE_PAIRS)
    previous = previous if pairs > sizes.SMALL_PAIRS and (is_same_market or not mask) else None
    if previous and mask:
        earlier = _earlier(model, previous.model)
        start: Floats | None = earlier.log_b
    else:
        earlier, start = None, _previous_logs(model, previous.model, 1)[1] if previous else None
    if sampled:
        equilibrium = solve_by_sampling(factors, problem, model.seed, start, workers, earlier)
    elif pairs > sizes.SMALL_PAIRS:
        if mask:
            start = masked_guess(factors, problem, model.seed, earlier)
        else:
            sample = sample_users(factors, np.random.default_rng(model.seed))
            start = first_guess(factors, problem, sample, start)
        equilibrium = solve_exactly(problem, 1e-4, start, workers, max_iterations=1000)
    else:
        equilibrium = solve_exactly(problem, 1e-7, workers=workers)
    if not equilibrium.converged:
        raise RequitedError(
            f"the equilibrium did not converge at β = {scoring.beta:g} (margin error "
            f"{equilibrium.residual:.2g} after {equilibrium.iterations} sweeps), so nothing was published: "
            "try a larger --beta"
        )
    report = SolverReport(
        method="sampled" if sampled else "exact",
        beta=scoring.beta,
        outside_option=scoring.outside_option,
        spread=spread,
        iterations=equilibrium.iterations,
        residual=equilibrium.residual,
        previous_snapshot=previous.name if previous else None,
    )
    return _with_congestion(model, equilibrium, mask), report


def _with_congestion(model: Model, equilibrium: Equilibrium, mask: Mask | None) -> Model:
    """Puts 2β·log A and 2β·log B into the vectors, so that an inner product is 2β·log μ."""
    scoring, sides = model.scoring, model.own_sides
    factors, logs = [scoring.factors(side.vectors) for side in sides], [np.zeros(len(side)) for side in sides]

    def with_logs() -> Model:
        return model.with_sides(vectors=[scoring.vectors(n, factors[n], logs[n]) for n in range(len(sides))])

    for side, own, of_active in zip(sides, logs, (equilibrium.log_a, equilibrium.log_b), strict=False):
        own[side.active] = of_active
    solved = with_logs()
    if all(side.active.all() for side in sides):
        return solved
    # The inactive compete with nobody, but need a congestion term for the day they come back.
    for number, side in enumerate(sides):
        if len(inactive := np.flatnonzero(~side.active)):
            theirs = own_mask.take(inactive, slice(None)) if (own_mask := seen_from(number, mask)) else None
            outsiders, capacity = Outsiders(solved, number), side.capacity[inactive]
            logs[number][inactive] = outsiders.of_many(factors[number][inactive], capacity, theirs)
    return with_logs()


def _earlier(model: Model, previous: Model) -> Earlier:
    (rows, log_a), (columns, log_b) = (_previous_logs(model, previous, side) for side in (0, 1))
    scoring, (a, b) = previous.scoring, previous.sides
    factors = Factors(scoring.factors(a.vectors)[rows], scoring.factors(b.vectors)[columns])
    factors = subtract_constant(factors, scoring.outside_option)
    return Earlier(Factors(*at_their_rank(factors.x, factors.y)), log_a, log_b)


def _previous_logs(model: Model, previous: Model, side: int) -> tuple[Ints, Floats]:
    """The active users' earlier indices and log potentials, which are NaN for those who are new.

    The congestion term, 2β·log B, is what carries over when β changes.
    """
    own, old = model.sides[side], previous.sides[side]
    indices = unchanged_indices(model, own, old)[own.active]
    congestion = previous.scoring.congestion(side, old.vectors)[indices].astype(np.float64)
    logs = (congestion + previous.scoring.outside_option / 2) / (2 * model.scoring.beta)
    return indices, np.where(indices == NOBODY, np.nan, logs)
