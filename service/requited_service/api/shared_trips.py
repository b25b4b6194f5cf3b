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


class SharedTrips(Generic[_Job, _Result]):
    """A group is whoever arrived while the one before was at the store, or in a short pause after that.

    Nobody joins a group that has left, so a read sees every write that came before it.
    """

    def __init__(
        self,
        threads: StoreThreads,
        perform: Callable[[Sequence[_Job]], Sequence[_Result | Exception]],
        patience: float | None = None,
    ) -> None:
        """Once a group has been away for `patience` seconds, the next leaves without waiting for it."""
        self._threads, self._perform, self._patience = threads, perform, patience
        self._waiting: dict[asyncio.Future[_Result], _Job] = {}
        self._sending: asyncio.Task[None] | None = None
        self._away: set[asyncio.Task[None]] = set()
        """The event loop itself holds tasks only weakly."""

    async def submit(self, job: _Job) -> _Result:
        future: asyncio.Future[_Result] = asyncio.get_running_loop().create_future()
        self._waiting[future] = job
        self._sending = self._sending or asyncio.create_task(self._send_all())
        try:
            return await self._threads.in_time(future)
        finally:
            self._waiting.pop(future, None)
            del future  # An error's traceback would close a cycle through it, and keep an old snapshot.

    async def _send_all(self) -> None:
        try:
            while futures := list(self._waiting)[:_MOST_JOBS]:
                jobs, started = list(map(self._waiting.pop, futures)), time.monotonic()
                trip = asyncio.create_task(self._send(futures, jobs))
                self._away.add(trip)
                trip.add_done_callback(self._away.discard)
                await asyncio.wait([trip], timeout=self._patience)
                if 1 < len(jobs) < _MOST_JOBS:
                    # Those just answered are about to ask again, and would need a trip of their own.
                    await asyncio.sleep(min((time.monotonic() - started) / 2, _LONGEST_PAUSE))
        finally:
            self._sending = None

    async def _send(self, futures: list[asyncio.Future[_Result]], jobs: list[_Job]) -> None:
        try:
            results = list(await self._threads.run(self._perform, jobs))
        except Exception as error:
            results = [error] * len(jobs)
        while futures:  # Both lists end empty, since an error's traceback holds this frame.
            settle(futures.pop(0), results.pop(0))
