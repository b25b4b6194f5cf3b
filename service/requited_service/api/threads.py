"""Work that touches the database, kept off the event loop and given a deadline."""

import asyncio
import threading
import time
from collections import OrderedDict
from collections.abc import Callable
from contextlib import suppress
from queue import SimpleQueue
from typing import Any, Self, TypeVar

from requited.nonblocking import WouldBlock, call_nonblocking
from requited.store.store import write_deadline
from requited_service.errors import NotReadyError

_Result = TypeVar("_Result")
_Job = tuple[asyncio.Future[Any], float, Callable[..., Any], tuple[Any, ...]]


class StoreThreads:
    """A thread pool whose jobs raise NotReadyError (503) after `timeout` seconds, queued or running.

    Unlike an executor's, its threads are daemons, so one stuck in a hung database cannot prevent exit.
    Each calls `prepare` once, at its start.
    """

    def __init__(self, count: int, timeout: float, prepare: Callable[[], object] = lambda: None) -> None:
        self._count, self._timeout, self._prepare = count, timeout, prepare
        self._queued: OrderedDict[asyncio.Future[Any], _Job] = OrderedDict()
        """Not a queue, since a job must leave it when its request ends, though the threads may be stuck."""
        self._wake_ups: SimpleQueue[bool] = SimpleQueue()

    def __enter__(self) -> Self:
        for _ in range(self._count):
            threading.Thread(target=self._work, daemon=True).start()
        return self

    def __exit__(self, *_: object) -> None:
        for _thread in range(self._count):
            self._wake_ups.put(False)

    async def run(self, function: Callable[..., _Result], *arguments: Any) -> _Result:
        future: asyncio.Future[_Result] = asyncio.get_running_loop().create_future()
        self._queued[future] = future, self.deadline(), function, arguments
        self._wake_ups.put(True)
        try:
            return await self.with_timeout(future)
        finally:
            self._queued.pop(future, None)
            del future  # An error's traceback would close a cycle through it, and keep an old snapshot.

    async def run_inline_or_in_thread(self, read: Callable[..., _Result], *arguments: Any) -> _Result:
        """Try `read` on the event loop, and again in a thread if it would block. So it may run twice."""
        try:
            return call_nonblocking(read, *arguments)
        except WouldBlock:
            pass
        return await self.run(read, *arguments)

    def deadline(self) -> float:
        """When a job that is submitted now times out, by `time.monotonic`."""
        return time.monotonic() + self._timeout

    async def with_timeout(self, future: asyncio.Future[_Result]) -> _Result:
        timer = future.get_loop().call_later(self._timeout, self._expire, future)
        try:
            return await future
        finally:
            timer.cancel()
            del future

    def _expire(self, future: asyncio.Future[Any]) -> None:
        cause = f"no answer in {self._timeout:g} s: the event store is slow or the service is overloaded"
        settle(future, NotReadyError(cause))

    def _work(self) -> None:
        self._prepare()
        while self._wake_ups.get():
            with suppress(KeyError):  # Its job has been dropped.
                _perform(*self._queued.popitem(last=False)[1])


def _perform(
    future: asyncio.Future[Any], deadline: float, function: Callable[..., Any], arguments: tuple[Any, ...]
) -> None:
    if future.done():
        return
    write_deadline.set(deadline)
    with suppress(RuntimeError):  # The loop has closed.
        try:
            result = function(*arguments)
        except Exception as error:
            future.get_loop().call_soon_threadsafe(settle, future, error)
            del future
        else:
            future.get_loop().call_soon_threadsafe(settle, future, result)


def settle(future: asyncio.Future[Any], outcome: object) -> None:
    if future.done():
        return
    if isinstance(outcome, Exception):
        future.set_exception(outcome)
    else:
        future.set_result(outcome)
