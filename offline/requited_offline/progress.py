"""Tells what a build is doing, and remembers what each stage took."""

import ctypes
import resource
import sys
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager

from requited.model.report import StageReport
from requited.numerics.tracking import Listener, listening


class Progress:
    def __init__(self, show: Callable[[str], None] = lambda line: None, bar: Listener | None = None) -> None:
        self._show, self._bar = show, bar
        self.stages: list[StageReport] = []

    @contextmanager
    def stage(self, name: str, doing: str) -> Iterator[None]:
        self._show(f"{name}: {doing}")
        started = time.perf_counter()
        with listening(self._bar):
            yield
        _return_freed_memory()
        seconds = round(time.perf_counter() - started, 2)
        self.stages.append(StageReport(name=name, seconds=seconds, peak_megabytes=peak_megabytes()))
        self.note(f"done in {seconds:.1f} s")

    def note(self, line: str) -> None:
        self._show(f"  {line}")


def _return_freed_memory() -> None:
    """glibc keeps what a stage's jobs have freed, gigabytes of it, and the next stage would build on top."""
    if trim := getattr(ctypes.CDLL(None), "malloc_trim", None):
        trim(0)


def peak_megabytes() -> int:
    unit = 1 if sys.platform == "darwin" else 1024
    return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * unit // 10**6
