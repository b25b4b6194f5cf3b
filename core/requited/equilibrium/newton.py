"""A Newton step for a small market at a small β, where μ is nearly an assignment.

Such a market falls into clusters that barely trade, each with a slow direction of its own. But μ is then
sparse, and so is the Hessian, which sees all of those directions at once.
"""

import numpy as np
from scipy.sparse import block_array, csr_array, diags_array, vstack
from scipy.sparse.linalg import splu

from requited.equilibrium.kernel import Kernel
from requited.equilibrium.problem import Problem
from requited.numerics.arrays import Floats
from requited.numerics.tiling import Tiling
from requited.numerics.workers import TILE_ROWS, blocks

MOST_USERS = 6_000
"""Of both sides together. Beyond it, the factorisation fills in and costs more than it saves."""
_PAIRS_PER_ROW = 32


def newton_steps(
    problem: Problem, log_a: Floats, log_b: Floats, residual: float, tiling: Tiling | None = None
) -> tuple[Floats, Floats] | None:
    """The changes to `log_a` and `log_b`, where the first is the best response. None if μ is dense."""
    n, m = problem.weight_a * problem.capacity_a, problem.weight_b * problem.capacity_b
    matched, heavy, kernel = np.zeros(len(m)), [], Kernel.of(problem.surplus, np.float64)
    for rows in blocks(len(n), TILE_ROWS):
        exponent = kernel.exponents(problem.beta, rows, slice(None)) + log_a[rows, None] + log_b
        if tiling:
            exponent[~tiling.block(np.arange(rows.start, rows.stop), np.arange(len(m)))] = -np.inf
        matches = problem.weight_a * problem.weight_b * np.exp(np.maximum(exponent, -300))
        matched += matches.sum(axis=0)
        heavy.append(csr_array(matches * (matches > 1e-4 * residual * np.minimum(n[rows, None], m))))
        if heavy[-1].nnz > _PAIRS_PER_ROW * len(matches) * max(len(m) / len(n), 1):
            return None
    unmatched_a, unmatched_b = problem.weight_a * np.exp(2 * log_a), problem.weight_b * np.exp(2 * log_b)
    # Damping keeps the step of a cluster that trades with nobody within reach of the quadratic model.
    damping = (0.01 * residual + 1e-13) * m
    pairs = vstack(heavy)
    hessian = block_array(
        [[diags_array(n + unmatched_a), pairs], [pairs.T, diags_array(2 * unmatched_b + matched + damping)]],
        format="csc",
    )
    descent = np.concatenate([np.zeros(len(n)), m - unmatched_b - matched])
    steps = splu(hessian, permc_spec="MMD_AT_PLUS_A", diag_pivot_thresh=0).solve(descent)
    return steps[: len(n)], steps[len(n) :]
