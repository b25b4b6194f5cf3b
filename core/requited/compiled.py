"""Numba, set up once for every kernel."""

from collections.abc import Callable
from typing import Any, TypeVar, cast

import numba

_Function = TypeVar("_Function", bound=Callable[..., Any])


def compiled(function: _Function) -> _Function:
    """Compile on first use and cache on disk.

    Kernels release the GIL and run on ordinary threads: Numba's own thread pool does not survive a fork.
    """
    return cast(_Function, numba.njit(cache=True, nogil=True, error_model="numpy")(function))
