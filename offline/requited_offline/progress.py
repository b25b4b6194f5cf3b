"""Tells what a build is doing, and remembers what each stage took."""

import ctypes
import gc
import resource
import sys
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager

from requited.model.report import StageReport
from requited.numerics.tracking import Listener, listening

_SECONDS_WORTH_A_COLLECTION = 10
"""A shorter stage leaves little behind, and may take less time than the collection."""


class Progress:
    def __init__(self, show: Callable[[str], None] = lambda line: None, bar: Listener | None = None) -> None:
        self._show, self.bar = show, bar
        self.stages: list[StageReport] = []

    @contextmanager
    def stage(self, name: str, doing: str) -> Iterator[None]:
        """Announces a stage, shows the progress of its loops, and records its time and the peak memory."""
        self._show(f"{name}: {doing}")
        started = time.perf_counter()
        with listening(self.bar):
            yield
        _return_freed_memory(time.perf_counter() - started)
        seconds = round(time.perf_counter() - started, 2)
        self.stages.append(StageReport(name=name, seconds=seconds, peak_megabytes=peak_megabytes()))
        self.note(f"done in {seconds:.1f} s")

    def note(self, line: str) -> None:
        self._show(f"  {line}")


def _return_freed_memory(stage_seconds: float) -> None:
    """Otherwise the next stage builds on top of gigabytes that nothing uses."""
    # Compiling a kernel leaves cycles that hold its callers' frames, and so their arrays.
    if stage_seconds >= _SECONDS_WORTH_A_COLLECTION:
        gc.collect()
    # glibc keeps what the jobs have freed until it is asked.
    if trim := getattr(ctypes.CDLL(None), "malloc_trim", None):
        trim(0)


def peak_megabytes() -> int:
    unit = 1 if sys.platform == "darwin" else 1024
    return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * unit // 10**6
