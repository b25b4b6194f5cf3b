"""A cache for the reports that read much of the store: outcomes, and an experiment's results."""

import asyncio
import time
from collections.abc import Callable, Hashable
from typing import Any, TypeVar, cast

from requited_service.api.threads import StoreThreads
from requited_service.errors import NotReadyError

_Report = TypeVar("_Report")

_UNCACHED_SECONDS = 0.5
_LIFETIME_PER_SECOND = 20


class Reports:
    """Makes one report at a time. One that took t > 0.5 s is fresh for 20·t, which bounds the store's load.

    After that it is served stale while the next is made. A quicker report is made anew each time.
    """

    def __init__(self) -> None:
        self.threads = StoreThreads(1, timeout=3600)
        self._cached: dict[Hashable, tuple[Any, float]] = {}
        self._making: dict[Hashable, asyncio.Task[Any]] = {}

    async def get(self, key: Hashable, make: Callable[[], _Report], timeout: float) -> _Report:
        """Raises NotReadyError if none is cached and `make` outlasts `timeout` seconds. It runs on."""
        report, fresh_until = self._cached.get(key, (None, 0))
        if time.monotonic() > fresh_until:
            self.begin(key, make)
        if report is None:
            done, _ = await asyncio.wait([self._making[key]], timeout=timeout)
            if not done:
                raise NotReadyError("the report is being made: ask again shortly")
            report = done.pop().result()
        return cast(_Report, report)

    def begin(self, key: Hashable, make: Callable[[], object]) -> None:
        if key not in self._making:
            self._making[key] = task = asyncio.create_task(self._make(key, make))
            # Nobody may be waiting, and asyncio logs an exception that was never retrieved.
            task.add_done_callback(lambda done: done.cancelled() or done.exception())

    async def _make(self, key: Hashable, make: Callable[[], object]) -> object:
        def timed() -> tuple[object, float]:
            started = time.monotonic()
            return make(), time.monotonic() - started

        try:
            report, seconds = await self.threads.run(timed)
        finally:
            del self._making[key]
            self._cached.pop(key, None)
        if seconds > _UNCACHED_SECONDS:
            self._cached[key] = report, time.monotonic() + _LIFETIME_PER_SECOND * seconds
        return report
