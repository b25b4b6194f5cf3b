"""Reports that read much of the store: one at a time, and no more often than their cost warrants."""

import asyncio
import time
from collections.abc import Callable, Hashable
from typing import Any, NamedTuple, TypeVar, cast

from requited_service.api.threads import StoreThreads
from requited_service.errors import NotReadyError

_Report = TypeVar("_Report")

_QUICK_SECONDS = 0.5
"""A report that takes less is made anew each time."""
_REST = 20
"""A slower one is kept for this many times as long as it took."""


class _Kept(NamedTuple):
    report: Any
    until: float


class Reports:
    def __init__(self) -> None:
        self.threads = StoreThreads(1, timeout=3600)
        self._kept: dict[Hashable, _Kept] = {}
        self._making: dict[Hashable, asyncio.Task[Any]] = {}

    async def get(self, key: Hashable, make: Callable[[], _Report], patience: float) -> _Report:
        """An old one is given while the next is being made."""
        kept = self._kept.get(key)
        if kept is None or time.monotonic() > kept.until:
            self.begin(key, make)
        if kept:
            return cast(_Report, kept.report)
        done, _ = await asyncio.wait([self._making[key]], timeout=patience)
        if not done:
            raise NotReadyError("the report is being made: ask again shortly")
        return cast(_Report, done.pop().result())

    def begin(self, key: Hashable, make: Callable[[], object]) -> None:
        if key not in self._making:
            self._making[key] = task = asyncio.create_task(self._make(key, make))
            task.add_done_callback(
                lambda done: done.cancelled() or done.exception()
            )  # Nobody may be waiting.

    async def _make(self, key: Hashable, make: Callable[[], object]) -> object:
        def timed() -> tuple[object, float]:
            started = time.monotonic()
            return make(), time.monotonic() - started

        try:
            report, seconds = await self.threads.run(timed)
        finally:
            del self._making[key]
            self._kept.pop(key, None)
        if seconds > _QUICK_SECONDS:
            self._kept[key] = _Kept(report, time.monotonic() + _REST * seconds)
        return report
