"""Lets a caller that must not wait, such as an event loop, try a read and learn that it would have had to.

Most requests take less time than handing them to a thread would.
"""

import threading
from collections.abc import Callable
from contextvars import ContextVar
from typing import Any, TypeVar

_Result = TypeVar("_Result")

_hasty = ContextVar("hasty", default=False)


class WouldWait(BaseException):
    """No error, so no handler of errors takes it. The call may be made again without haste."""


def in_haste(function: Callable[..., _Result], *arguments: Any) -> _Result:
    token = _hasty.set(True)
    try:
        return function(*arguments)
    finally:
        _hasty.reset(token)


def is_hasty() -> bool:
    return _hasty.get()


def before_waiting() -> None:
    """Call it before the network, a lock, or more than a few milliseconds of work."""
    if _hasty.get():
        raise WouldWait


class Lock:
    """Re-entrant. A hasty caller takes it only if it is free."""

    def __init__(self) -> None:
        self._lock = threading.RLock()

    def __enter__(self) -> None:
        if not self._lock.acquire(blocking=not _hasty.get()):
            raise WouldWait

    def __exit__(self, *_: object) -> None:
        self._lock.release()
