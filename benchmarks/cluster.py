"""The stages that a cluster takes over, on one single-threaded Dask worker and on two, all on loopback.

The same on one local thread and on two shows what a second core is worth on this machine.

python benchmarks/cluster.py [--users 30000]
"""

import argparse
import time

from distributed import LocalCluster
from markets import embeddings

from requited import Factors
from requited.equilibrium.problem import Problem
from requited.equilibrium.solve import solve_exactly
from requited.numerics.cores import using_threads
from requited.numerics.workers import LOCAL, Workers
from requited.shortlists import exact_shortlists
from requited_offline.cluster import workers_at


def stages(workers: Workers, users: int) -> dict[str, float]:
    x, y = embeddings(users, users)
    started = time.perf_counter()
    solve_exactly(Problem.of(Factors(x, y), 1.0), 1e-4, workers=workers)
    solved = time.perf_counter()
    exact_shortlists(x, y, 100, workers=workers)
    return {"solve": solved - started, "shortlists": time.perf_counter() - solved}


def on_a_cluster(count: int, users: int) -> dict[str, float]:
    options = {"threads_per_worker": 1, "host": "127.0.0.1", "dashboard_address": None}
    with (
        LocalCluster(n_workers=count, **options) as cluster,
        workers_at(cluster.scheduler_address) as workers,
    ):
        stages(workers, 4000)  # Each worker loads its kernels.
        return stages(workers, users)


def on_threads(count: int, users: int) -> dict[str, float]:
    with using_threads(count):
        stages(LOCAL, 4000)
        return stages(LOCAL, users)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("--users", type=int, default=30_000)
    size = parser.parse_args().users
    for name, measure in (("worker", on_a_cluster), ("thread", on_threads)):
        one, two = measure(1, size), measure(2, size)
        for stage, alone in one.items():
            print(f"{stage:12}one {name} {alone:.1f} s, two {two[stage]:.1f} s: {alone / two[stage]:.2f}×")
