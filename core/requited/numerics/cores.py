"""How many threads to run."""

import math
import os
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from contextvars import ContextVar
from functools import cache
from pathlib import Path

from threadpoolctl import threadpool_info, threadpool_limits

_chosen: ContextVar[int | None] = ContextVar("threads", default=None)


def cores() -> int:
    """The cores that this process may use, unless `using_threads` says otherwise."""
    visible = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1
    return _chosen.get() or math.ceil(min(visible, cpu_quota(Path("/"))))


@contextmanager
def using_threads(count: int | None) -> Iterator[None]:
    """Limit the jobs' threads, and those of BLAS and OpenMP, which by themselves ignore a CPU quota."""
    token = _chosen.set(count)
    try:
        # Unless told, only downwards: OMP_NUM_THREADS and its like may have asked for fewer.
        limits = {pool["prefix"]: count or min(pool["num_threads"], cores()) for pool in threadpool_info()}
        with threadpool_limits(limits):
            yield
    finally:
        _chosen.reset(token)


@cache
def cpu_quota(root: Path) -> float:
    """In cores: the least that the process's control group, or any above it, allows. Infinite if none."""
    quotas = [math.inf]
    with suppress(OSError):
        for line in (root / "proc/self/cgroup").read_text().splitlines():
            _, controllers, group = line.split(":", 2)
            if controllers == "" or "cpu" in controllers.split(","):
                own = Path(group.lstrip("/"))
                mount = root / "sys/fs/cgroup" / controllers
                quotas += [_quota_of(mount / folder) for folder in (own, *own.parents)]
    return min(quotas)


def _quota_of(folder: Path) -> float:
    for files in (["cpu.max"], ["cpu.cfs_quota_us", "cpu.cfs_period_us"]):  # cgroup v2, then v1
        with suppress(OSError, ValueError):  # No limit is "max" in v2, and -1 in v1.
            quota, period = (int(word) for name in files for word in (folder / name).read_text().split())
            if quota > 0:
                return quota / period
    return math.inf
