"""Other people's solvers. `solver.py --rivals PYTHON` runs this in an environment that holds them.

python rivals.py ott|cupid N_A N_B TOL MOST_SECONDS    prints seconds, sweeps and the largest margin error
"""

import sys
import time

import numpy as np
from markets import embeddings, root


def ott(x: np.ndarray, y: np.ndarray, tol: float, most_seconds: float) -> tuple[float, int, float]:
    """Mini-batch IPFP, the approach of Nakada et al. (2024), at the better batch size. Compiling is free."""
    import jax
    from ott.geometry import costs, pointcloud

    def timed(batch_size: int, seconds: float) -> tuple[float, int, float]:
        @jax.jit
        def sweep(x, y, kernel_b):
            cloud = pointcloud.PointCloud(
                x, y, cost_fn=costs.NegDotProduct(), epsilon=2.0, batch_size=batch_size
            )
            a = root(kernel_b / 2)
            kernel_b = cloud.apply_kernel(root(cloud.apply_kernel(a, axis=0) / 2), axis=1)
            return kernel_b, abs(a * (a + kernel_b) - 1).max()

        kernel_b = np.zeros(len(x), np.float32)  # so that A starts at 1
        compiled = sweep.lower(x, y, kernel_b).compile()
        started, sweeps, error = time.perf_counter(), 0, np.inf
        while error > tol and (not sweeps or time.perf_counter() - started < seconds):
            kernel_b, error = compiled(x, y, kernel_b)
            sweeps, error = sweeps + 1, float(error)
        return time.perf_counter() - started, sweeps, error

    return timed(min((64, 512), key=lambda size: timed(size, 0)[0]), most_seconds)


def cupid(x: np.ndarray, y: np.ndarray, tol: float, most_seconds: float) -> tuple[float, int, float]:
    """Its tolerance is on the updates, so it gets the loosest power of ten that meets the margins."""
    from cupid_matching.ipfp_solvers import ipfp_homoskedastic_solver

    for own_tolerance in 10.0 ** -np.arange(4, 12):
        started = time.perf_counter()
        surplus = (x @ y.T).astype(float)
        _, *errors = ipfp_homoskedastic_solver(surplus, np.ones(len(x)), np.ones(len(y)), tol=own_tolerance)
        seconds, error = time.perf_counter() - started, max(np.abs(side).max() for side in errors)
        if error <= tol or seconds > most_seconds:
            break
    return seconds, 0, error


if __name__ == "__main__":
    rival, n_a, n_b, *limits = sys.argv[1:]
    print(*{"ott": ott, "cupid": cupid}[rival](*embeddings(int(n_a), int(n_b)), *map(float, limits)))
