"""Numba, set up once for every kernel."""

from collections.abc import Callable
from typing import Any, TypeVar, cast

import numba
from llvmlite import ir
from numba.core import cgutils
from numba.extending import intrinsic

_Function = TypeVar("_Function", bound=Callable[..., Any])
_OPTIONS = {"nogil": True, "error_model": "numpy"}


def compiled(function: _Function) -> _Function:
    """Compile on first use and cache on disk.

    Kernels release the GIL and run on ordinary threads: Numba's own thread pool does not survive a fork.
    """
    return _cached_if_possible(function)


def vectorised(function: _Function) -> _Function:
    """As `compiled`, but free to reorder sums, which lets them vectorise. NaN must not occur."""
    return _cached_if_possible(function, fastmath={"nnan", "nsz", "arcp", "contract", "reassoc"})


def _cached_if_possible(function: _Function, **options: Any) -> _Function:
    try:
        return cast(_Function, numba.njit(cache=True, **_OPTIONS, **options)(function))
    except RuntimeError:  # Numba found no folder to write in: a read-only install, and no home.
        return cast(_Function, numba.njit(**_OPTIONS, **options)(function))


def _prefetch(_: Any, array: Any, row: Any, offset: Any) -> tuple[Any, Callable[..., None]]:
    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> None:
        held = context.make_array(signature.args[0])(context, builder, arguments[0])
        start = builder.ptrtoint(held.data, ir.IntType(64))
        skipped = builder.add(builder.mul(arguments[1], builder.extract_value(held.strides, 0)), arguments[2])
        address = builder.inttoptr(builder.add(start, skipped), cgutils.voidptr_t)
        kind = ir.FunctionType(ir.VoidType(), [cgutils.voidptr_t, *[cgutils.int32_t] * 3])
        hint = cgutils.get_or_insert_function(builder.module, kind, "llvm.prefetch.p0")
        builder.call(hint, [address, *map(cgutils.int32_t, (0, 3, 1))])  # to read, to keep, and as data

    return numba.void(array, numba.int64, numba.int64), emit


prefetch: Callable[[Any, int, int], None] = intrinsic(_prefetch)
"""In a kernel, begins to load the cache line that lies so many bytes into a row of an array."""
