"""Progress reports from long loops, to a listener that the caller may set."""

from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import contextmanager
from contextvars import ContextVar
from itertools import accumulate
from typing import TypeVar

T = TypeVar("T")

Listener = Callable[[str, float], None]
"""Takes what is being done, and the share of it that is over: 0 first, and 1 last, however the loop ends."""

_listener: ContextVar[Listener | None] = ContextVar("listener", default=None)


@contextmanager
def listening(listener: Listener | None) -> Iterator[None]:
    before = _listener.get()
    _listener.set(listener)
    try:
        yield
    finally:
        _listener.set(before)


def tracked(steps: Iterable[T], work: int | Sequence[float], doing: str) -> Iterator[T]:
    """Yield `steps` and report progress. `work` is their number, or their sizes. Inner loops are silent."""
    listener, sizes = _listener.get(), [1.0] * work if isinstance(work, int) else work
    if listener is None or not (total := sum(sizes)):
        yield from steps
        return
    with listening(None):
        try:
            listener(doing, 0)
            for step, done in zip(steps, accumulate(sizes), strict=True):
                yield step
                if done < total:
                    listener(doing, done / total)
        finally:
            listener(doing, 1)
