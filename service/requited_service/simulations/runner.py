"""Starts, watches and kills the worker processes."""

import asyncio
import json
import multiprocessing
import os
import sys
import tempfile
from asyncio.subprocess import PIPE, Process
from collections.abc import Awaitable, Callable
from contextlib import suppress
from http import HTTPStatus
from pathlib import Path
from typing import Any, NamedTuple

from fastapi import HTTPException
from filelock import BaseFileLock, FileLock, Timeout

from requited_service.simulations.request import Job

_NICENESS = 10


class Update(NamedTuple):
    status: int | None
    """None for progress. The last update has the status of the answer."""
    body: dict[str, Any]


class SimulationRunner:
    """Runs each job in a process that can be killed. File locks hold `max_concurrent` across workers."""

    def __init__(self, timeout_seconds: float, max_concurrent: int) -> None:
        self._timeout_seconds = timeout_seconds
        self._max_concurrent = max_concurrent
        self._tasks: set[asyncio.Task[None]] = set()
        self._processes: set[Process] = set()
        self._closed = False

    def start(self, job: Job, abandoned: Callable[[], Awaitable[None]]) -> asyncio.Queue[Update]:
        """Run `job` until it ends, its time runs out or `abandoned` returns, whether or not it is read."""
        slot = self._free_slot()
        updates: asyncio.Queue[Update] = asyncio.Queue()

        async def run() -> None:
            last = Update(HTTPStatus.INTERNAL_SERVER_ERROR, {"detail": "the simulation could not be run"})
            try:
                last = await self._supervise(job, updates, abandoned)
            finally:
                slot.release()  # before the answer, so that the client's next request finds it free
                updates.put_nowait(last)

        task = asyncio.create_task(run())
        self._tasks.add(task)
        task.add_done_callback(self._tasks.discard)
        return updates

    def close(self) -> None:
        self._closed = True
        for process in list(self._processes):
            _kill(process)

    def _free_slot(self) -> BaseFileLock:
        # The workers of one server have one parent, and the system frees the lock of a worker that dies.
        server = (multiprocessing.parent_process() or multiprocessing.current_process()).pid
        for number in range(self._max_concurrent):
            path = Path(tempfile.gettempdir()) / f"requited-{os.getuid()}-{server}-simulation-{number}.lock"
            slot = FileLock(path, thread_local=False)
            with suppress(Timeout):
                slot.acquire(blocking=False)
                return slot
        detail = f"too many simulations: this server runs {self._max_concurrent} at a time"
        raise HTTPException(HTTPStatus.TOO_MANY_REQUESTS, detail, {"Retry-After": "5"})

    async def _supervise(
        self, job: Job, updates: asyncio.Queue[Update], abandoned: Callable[[], Awaitable[None]]
    ) -> Update:
        command = (sys.executable, "-P", "-m", f"{__package__}.worker")
        process = await asyncio.create_subprocess_exec(*command, stdin=PIPE, stdout=PIPE)
        self._processes.add(process)
        answer = asyncio.ensure_future(_relay(process, job, updates))
        gone = asyncio.ensure_future(abandoned())
        try:
            with suppress(ProcessLookupError):
                os.setpriority(os.PRIO_PROCESS, process.pid, max(_NICENESS, os.nice(0)))
            timeout = 0 if self._closed else self._timeout_seconds
            await asyncio.wait((answer, gone), timeout=timeout, return_when=asyncio.FIRST_COMPLETED)
            if answer.done() and (last := answer.result()):
                return last
            if self._closed:
                return Update(HTTPStatus.SERVICE_UNAVAILABLE, {"detail": "the server is shutting down"})
            if answer.done():
                detail = "the simulation's process died, perhaps for want of memory"
                return Update(HTTPStatus.INTERNAL_SERVER_ERROR, {"detail": detail})
            cause = "its client left" if gone.done() else f"it took over {self._timeout_seconds:g} seconds"
            return Update(HTTPStatus.REQUEST_TIMEOUT, {"detail": f"the simulation was stopped: {cause}"})
        finally:
            answer.cancel()
            gone.cancel()
            _kill(process)
            self._processes.discard(process)
            await process.wait()


async def _relay(process: Process, job: Job, updates: asyncio.Queue[Update]) -> Update | None:
    """Pass on progress, and return the last update unless the process dies first."""
    assert process.stdin is not None
    assert process.stdout is not None
    process.stdin.write(job.model_dump_json().encode() + b"\n")
    updates.put_nowait(Update(None, {"progress": 0.0}))
    async for line in process.stdout:
        update = Update(*json.loads(line))
        if update.status is not None:
            return update
        updates.put_nowait(update)
    return None


def _kill(process: Process) -> None:
    with suppress(ProcessLookupError):
        process.kill()
