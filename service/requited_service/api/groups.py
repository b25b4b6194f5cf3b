"""Lets requests that arrive together share one trip to the store: one query, or one wait for the disk."""

import asyncio
import time
from collections.abc import Callable, Sequence
from typing import Generic, TypeVar

from requited_service.api.threads import StoreThreads, settle

_Job = TypeVar("_Job")
_Result = TypeVar("_Result")

_MOST_JOBS = 256
"""So many posts, with their keys, fit the parameters of one statement."""
_LONGEST_PAUSE = 0.005


class Groups(Generic[_Job, _Result]):
    """A group is whoever arrived while the one before was at the store. Someone who comes alone goes at once.

    Nobody joins a group that has left, so a read sees every write that came before it.
    """

    def __init__(
        self, threads: StoreThreads, perform: Callable[[Sequence[_Job]], Sequence[_Result | Exception]]
    ) -> None:
        self._threads, self._perform = threads, perform
        self._waiting: dict[asyncio.Future[_Result], _Job] = {}
        self._performing: asyncio.Task[None] | None = None

    async def submit(self, job: _Job) -> _Result:
        future: asyncio.Future[_Result] = asyncio.get_running_loop().create_future()
        self._waiting[future] = job
        self._performing = self._performing or asyncio.create_task(self._perform_all())
        try:
            return await self._threads.in_time(future)
        finally:
            self._waiting.pop(future, None)
            del future  # An error's traceback would close a cycle through it, and keep an old snapshot.

    async def _perform_all(self) -> None:
        try:
            while futures := list(self._waiting)[:_MOST_JOBS]:
                jobs, started = list(map(self._waiting.pop, futures)), time.monotonic()
                try:
                    results = await self._threads.run(self._perform, jobs)
                except Exception as error:
                    results = [error] * len(jobs)
                for future, result in zip(futures, results, strict=True):
                    settle(future, result)
                if 1 < len(jobs) < _MOST_JOBS:
                    # Those just answered are about to ask again, and would need a trip of their own.
                    await asyncio.sleep(min((time.monotonic() - started) / 2, _LONGEST_PAUSE))
        finally:
            self._performing = None
