"""Algorithm 2 of the paper, as printed. Slow and easy to check; the tests compare the solver with it."""

import numpy as np
from numpy.typing import ArrayLike

from requited.equilibrium.problem import Equilibrium, Problem
from requited.numerics.arrays import Floats


def textbook_ipfp(
    surplus: Floats,
    beta: float = 1.0,
    tol: float = 1e-9,
    capacity_a: ArrayLike | None = None,
    capacity_b: ArrayLike | None = None,
) -> Equilibrium:
    """Stops, as the paper does, when both the updates and the margins' errors are under `tol`."""
    problem = Problem.of(surplus, beta, capacity_a, capacity_b)
    n, m = problem.capacity_a, problem.capacity_b
    kernel = np.exp(surplus / (2 * beta))
    a: Floats = np.ones(len(n))
    b: Floats = np.ones(len(m))
    iterations, residual, update = 0, np.inf, np.inf
    while max(residual, update) >= tol and iterations < 100_000:
        new_a = _root(kernel @ b / 2, n)
        new_b = _root(new_a @ kernel / 2, m)
        update = max(np.abs(new_a - a).max(), np.abs(new_b - b).max())
        a, b = new_a, new_b
        residual = np.abs(a * (a + kernel @ b) / n - 1).max()
        iterations += 1
    return Equilibrium(np.log(a), np.log(b), iterations, float(residual), bool(residual < tol))


def _root(s: Floats, capacity: Floats) -> Floats:
    """The paper's sqrt(capacity + s²) − s, in the form that does not cancel."""
    root: Floats = capacity / (np.sqrt(capacity + s**2) + s)
    return root
