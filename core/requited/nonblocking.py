"""Non-blocking calls, for the event loop: they raise `WouldBlock` where they would have had to wait.

Most requests take less time than handing them to a thread would. So the service tries each on the event loop
first, and makes the same call again on a thread if it raises.
"""

import threading
from collections.abc import Callable
from contextvars import ContextVar
from typing import Any, TypeVar

_Result = TypeVar("_Result")

_nonblocking = ContextVar("nonblocking", default=False)


class WouldBlock(BaseException):
    """Not an `Exception`, so that no handler of errors takes it."""


def call_nonblocking(function: Callable[..., _Result], *arguments: Any) -> _Result:
    token = _nonblocking.set(True)
    try:
        return function(*arguments)
    finally:
        _nonblocking.reset(token)


def is_nonblocking() -> bool:
    return _nonblocking.get()


def about_to_block() -> None:
    """Call it before the network, a lock, or more than a few milliseconds of work."""
    if _nonblocking.get():
        raise WouldBlock


class Lock:
    """A re-entrant lock, which a non-blocking call takes only if it is free."""

    def __init__(self) -> None:
        self._lock = threading.RLock()

    def __enter__(self) -> None:
        if not self._lock.acquire(blocking=not _nonblocking.get()):
            raise WouldBlock

    def __exit__(self, *_: object) -> None:
        self._lock.release()
