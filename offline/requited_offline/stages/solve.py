"""The equilibrium of a draft: picks the solver by size, and writes the congestion terms into the vectors."""

from collections.abc import Sequence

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
from requited.numerics.workers import Workers
from requited.snapshot import Snapshot
from requited_offline.settings import Solver
from requited_offline.stages import sizes
from requited_offline.stages.reuse import unchanged_indices


def solve(
    draft: Model,
    spread: float,
    solver: Solver,
    previous: Snapshot | None,
    workers: Workers,
    mask: Mask | None,
    is_same_market: bool = False,
) -> tuple[Model, SolverReport]:
    """Under a mask, `previous` is a start only if it `is_same_market`: of the same β, rules and arms."""
    scoring, (a, b) = draft.scoring, draft.sides
    factors = subtract_constant(
        Factors(*(scoring.factors(side.vectors)[side.active] for side in (a, b))), scoring.outside_option
    )
    among_active = mask.take(np.flatnonzero(a.active), np.flatnonzero(b.active)) if mask else None
    problem = Problem.of(
        factors,
        scoring.beta,
        a.capacity[a.active],
        b.capacity[b.active],
        mask=among_active,
        symmetric=draft.one_pool,
    )
    pairs = among_active.visited_pairs() if among_active else len(factors.x) * len(factors.y)
    sampled = solver == "sampled" or (solver == "auto" and pairs > sizes.LARGE_PAIRS)
    previous = previous if pairs > sizes.SMALL_PAIRS and (is_same_market or not mask) else None
    if previous and mask:
        earlier = _earlier(draft, previous.model)
        start: Floats | None = earlier.log_b
    else:
        earlier, start = None, _previous_logs(draft, previous.model, 1)[1] if previous else None
    if sampled:
        equilibrium = solve_by_sampling(factors, problem, draft.seed, start, workers, earlier)
    elif pairs > sizes.SMALL_PAIRS:
        if mask:
            start = masked_guess(factors, problem, draft.seed, earlier)
        else:
            start = first_guess(
                factors, problem, sample_users(factors, np.random.default_rng(draft.seed)), start
            )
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
    return _with_congestion(draft, equilibrium, mask), report


def _with_congestion(draft: Model, equilibrium: Equilibrium, mask: Mask | None) -> Model:
    def with_potentials(log_potentials: Sequence[Floats]) -> Model:
        return draft.with_sides(
            vectors=[
                scoring.vectors(number, scoring.factors(draft.sides[number].vectors), log_potential)
                for number, log_potential in enumerate(log_potentials)
            ]
        )

    scoring, log_potentials = draft.scoring, [np.zeros(len(side)) for side in draft.own_sides]
    for side, own, solved in zip(
        draft.own_sides, log_potentials, (equilibrium.log_a, equilibrium.log_b), strict=False
    ):
        own[side.active] = solved
    model = with_potentials(log_potentials)
    if all(side.active.all() for side in draft.sides):
        return model
    # The inactive press on nobody, but need a congestion term for the day they come back.
    for number, side in enumerate(draft.own_sides):
        if len(inactive := np.flatnonzero(~side.active)):
            theirs = own_mask.take(inactive, slice(None)) if (own_mask := seen_from(number, mask)) else None
            log_potentials[number][inactive] = Outsiders(model, number).of_many(
                scoring.factors(side.vectors[inactive]), side.capacity[inactive], theirs
            )
    return with_potentials(log_potentials)


def _earlier(draft: Model, previous: Model) -> Earlier:
    (rows, log_a), (columns, log_b) = (_previous_logs(draft, previous, side) for side in (0, 1))
    scoring, (a, b) = previous.scoring, previous.sides
    factors = Factors(scoring.factors(a.vectors)[rows], scoring.factors(b.vectors)[columns])
    return Earlier(subtract_constant(factors, scoring.outside_option), log_a, log_b)


def _previous_logs(draft: Model, previous: Model, side: int) -> tuple[Ints, Floats]:
    """The active users' earlier indices and log potentials, which are NaN for those who are new.

    The congestion term, 2β·log B, is what carries over when β changes.
    """
    own, old = draft.sides[side], previous.sides[side]
    indices = unchanged_indices(draft, own, old)[own.active]
    congestion = previous.scoring.congestion(side, old.vectors)[indices].astype(np.float64)
    logs = (congestion + previous.scoring.outside_option / 2) / (2 * draft.scoring.beta)
    return indices, np.where(indices == NOBODY, np.nan, logs)
