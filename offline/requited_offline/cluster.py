"""Runs the quadratic stages on Dask distributed, with the kernels that run locally."""

from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import CancelledError
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from typing import Any, TypeVar, cast

from requited.errors import RequitedError
from requited.numerics.tracking import tracked
from requited.numerics.workers import LOCAL, Workers, one_blas_thread

T = TypeVar("T")

_WAIT_SECONDS = 30
_ATTEMPTS = 4


@contextmanager
def workers_at(address: str | None) -> Iterator[Workers]:
    """The cluster whose scheduler is at `address`, or this machine's cores."""
    if address is None:
        yield LOCAL
        return
    try:
        from distributed import Client
    except ImportError as error:
        raise RequitedError("--cluster needs Dask: install Requited with its `cluster` extra") from error
    try:
        client = Client(address, timeout=10, set_as_default=False)
    except (OSError, ValueError) as error:
        raise RequitedError(f"cannot reach a Dask scheduler at {address}: {error}") from error
    with client, _keeping_copies(client):
        yield DaskWorkers(client)


@contextmanager
def _keeping_copies(client: Any) -> Iterator[None]:
    """Dask's memory manager would drop each worker's copy of the factors in any pause between sweeps."""
    was_running = client.amm.running()
    client.amm.stop()
    try:
        yield
    finally:
        if was_running and client.status == "running":
            with suppress(OSError):
                client.amm.start()


@dataclass
class _Shared:
    value: Any
    """Kept here, to be sent again if the last worker that held it dies."""
    future: Any = None


class DaskWorkers:
    def __init__(self, client: Any) -> None:
        self._client = client

    def share(self, value: T) -> T:
        return cast(T, _Shared(value))

    def map(self, function: Callable[..., T], jobs: Sequence[tuple[Any, ...]]) -> Iterator[T]:
        return tracked(self._results(function, jobs), len(jobs), "this pass")

    def _results(self, function: Callable[..., T], jobs: Sequence[tuple[Any, ...]]) -> Iterator[T]:
        from distributed import KilledWorker
        from distributed.client import ClosedClientError

        done = 0
        for attempt in range(1, _ATTEMPTS + 1):
            try:
                futures = self._submit(function, jobs[done:])
                while futures:
                    yield futures.pop(0).result()
                    done += 1
                return
            except (CancelledError, KilledWorker, OSError, ClosedClientError) as error:
                if self._client.status != "running":
                    raise RequitedError("the Dask scheduler has stopped, or cannot be reached") from error
                if attempt == _ATTEMPTS:
                    raise RequitedError(f"the cluster keeps losing work: {error}") from error

    def _submit(self, function: Callable[..., T], jobs: Sequence[tuple[Any, ...]]) -> list[Any]:
        try:
            self._client.wait_for_workers(1, timeout=_WAIT_SECONDS)
        except TimeoutError as error:
            raise RequitedError(f"the cluster has had no worker for {_WAIT_SECONDS} seconds") from error
        return [self._client.submit(_run, function, *map(self._sent, job), pure=False) for job in jobs]

    def _sent(self, argument: Any) -> Any:
        if not isinstance(argument, _Shared):
            return argument
        if argument.future is None or argument.future.status in ("lost", "cancelled", "error"):
            [argument.future] = self._client.scatter([argument.value], broadcast=True, hash=False)
        return argument.future


def _run(function: Callable[..., T], *arguments: Any) -> T:
    # Not a context: Dask's other threads would undo the limit while this one still works.
    one_blas_thread()
    return function(*arguments)
