"""Request batching: concurrent reads share one query, and concurrent writes one commit (group commit)."""

import asyncio
import time
from collections.abc import Callable, Sequence
from typing import Generic, TypeVar

from requited_service.api.threads import StoreThreads, settle

_Job = TypeVar("_Job")
_Result = TypeVar("_Result")

_MAX_BATCH = 256  # So many idempotency keys fit the parameters of one statement.
_MAX_LINGER_SECONDS = 0.005


class RequestBatcher(Generic[_Job, _Result]):
    """Runs `perform` in a thread on batches of submitted jobs. It returns a result or an error for each.

    A batch is whatever arrived while the one before was running, so a lone request never waits. No job joins
    a batch that has started, so a read sees every write that came before it. Once a batch has run for
    `max_wait` seconds, the next starts beside it; with None, batches run strictly in order.
    """

    def __init__(
        self,
        threads: StoreThreads,
        perform: Callable[[Sequence[_Job]], Sequence[_Result | Exception]],
        max_wait: float | None = None,
    ) -> None:
        self._threads, self._perform, self._max_wait = threads, perform, max_wait
        self._queued: dict[asyncio.Future[_Result], _Job] = {}
        self._dispatcher: asyncio.Task[None] | None = None
        self._in_flight: set[asyncio.Task[None]] = set()  # The event loop holds tasks only weakly.

    async def submit(self, job: _Job) -> _Result:
        future: asyncio.Future[_Result] = asyncio.get_running_loop().create_future()
        self._queued[future] = job
        self._dispatcher = self._dispatcher or asyncio.create_task(self._dispatch())
        try:
            return await self._threads.with_timeout(future)
        finally:
            self._queued.pop(future, None)
            del future  # An error's traceback would close a cycle through it, and keep an old snapshot.

    async def _dispatch(self) -> None:
        try:
            while futures := list(self._queued)[:_MAX_BATCH]:
                jobs, started = list(map(self._queued.pop, futures)), time.monotonic()
                batch = asyncio.create_task(self._run_batch(futures, jobs))
                self._in_flight.add(batch)
                batch.add_done_callback(self._in_flight.discard)
                await asyncio.wait([batch], timeout=self._max_wait)
                if 1 < len(jobs) < _MAX_BATCH:
                    # Linger: the clients just answered are about to ask again, and can join the next batch.
                    await asyncio.sleep(min((time.monotonic() - started) / 2, _MAX_LINGER_SECONDS))
        finally:
            self._dispatcher = None

    async def _run_batch(self, futures: list[asyncio.Future[_Result]], jobs: list[_Job]) -> None:
        try:
            results = list(await self._threads.run(self._perform, jobs))
        except Exception as error:
            results = [error] * len(jobs)
        while futures:  # Both lists end empty, since an error's traceback holds this frame.
            settle(futures.pop(0), results.pop(0))
