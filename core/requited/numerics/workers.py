"""Where the quadratic stages run. The local form is here; the offline package has one for a cluster."""

import math
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import AbstractContextManager
from functools import cache
from importlib import import_module
from itertools import starmap
from typing import Any, Protocol, TypeVar, cast

from threadpoolctl import ThreadpoolController

from requited.numerics.cores import cores
from requited.numerics.tracking import tracked

T = TypeVar("T")

TILE_ROWS, TILE_COLUMNS = 192, 512
"""In float32, a tile fits the cache of one core."""
_ENTRIES_IN_CACHE = 2**16


class Workers(Protocol):
    """Runs jobs, on threads or on a cluster."""

    def share(self, value: T) -> T:
        """Send `value` to the workers once. The result is good only as an argument of a job."""

    def map(self, function: Callable[..., T], jobs: Sequence[tuple[Any, ...]]) -> Iterator[T]:
        """`function(*job)` for each job, in order."""


class Threads:
    """One thread per core, each with a single BLAS thread, so that a tile stays in one core's cache."""

    def share(self, value: T) -> T:
        return value

    def map(self, function: Callable[..., T], jobs: Sequence[tuple[Any, ...]]) -> Iterator[T]:
        with one_blas_thread():
            if len(jobs) == 1:
                yield function(*jobs[0])
                return
            with ThreadPoolExecutor(cores()) as pool:
                yield from tracked(pool.map(lambda job: function(*job), jobs), len(jobs), "this pass")


class OneThread(Threads):
    """For jobs too small to repay a pool, or a process that must keep to one core. BLAS is left as it is."""

    def map(self, function: Callable[..., T], jobs: Sequence[tuple[Any, ...]]) -> Iterator[T]:
        return starmap(function, jobs)


LOCAL = Threads()


def one_blas_thread() -> AbstractContextManager[object]:
    """Limits BLAS at once, not on entry. Idle BLAS threads spin on the cores that the pool needs."""
    return cast(AbstractContextManager[object], _thread_pools().limit(limits=1, user_api="blas"))


@cache
def _thread_pools() -> ThreadpoolController:
    import_module("scipy.linalg")  # compiled kernels call its BLAS, and only loaded ones are found
    return ThreadpoolController()


def blocks(length: int, size: int) -> list[slice]:
    return [slice(start, min(start + size, length)) for start in range(0, length, size)]


def cached_blocks(users: int, entries: int) -> list[slice]:
    """Runs of users, who have `entries` numbers among them, such that a run's numbers fit in the cache."""
    return blocks(users, max(1, _ENTRIES_IN_CACHE * users // max(1, entries)))


def row_jobs(rows: int, columns: int) -> list[slice]:
    """Runs of rows for one pass. Only the shape decides, so that sums are added in one order anywhere."""
    pairs = rows * columns
    # A few dozen jobs keep a machine busy; only where each would take seconds are there more, for a cluster.
    jobs = max(1, min(pairs // 2_000_000, 40), min(pairs // 500_000_000, 2048))
    return blocks(rows, TILE_ROWS * max(math.ceil(rows / jobs / TILE_ROWS), 1))
