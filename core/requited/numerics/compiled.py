"""The decorators that compile kernels with Numba, and their disk cache.

A first build spends much of its time compiling, so a kernel should be cheap to compile: give it one
signature, mark its helpers `in_kernel`, and leave allocation, sorting and array expressions to NumPy outside
it. `benchmarks/first_build.py` measures the result.
"""

import gc
import hashlib
import sys
from collections.abc import Callable
from contextlib import suppress
from functools import cache
from pathlib import Path
from typing import Any, TypeVar, cast

import numba
from llvmlite import ir
from numba.core import caching, cgutils, event
from numba.extending import intrinsic, register_jitable

_Function = TypeVar("_Function", bound=Callable[..., Any])
_OPTIONS = {"nogil": True, "error_model": "numpy", "no_cfunc_wrapper": True}


def compiled(function: _Function) -> _Function:
    """Compile on first use and cache on disk.

    Kernels release the GIL and run on ordinary threads: Numba's own thread pool does not survive a fork.
    """
    return _cached_if_possible(function)


def vectorised(function: _Function) -> _Function:
    """As `compiled`, but free to reorder sums, which lets them vectorise. NaN must not occur."""
    return _cached_if_possible(function, fastmath={"nnan", "nsz", "arcp", "contract", "reassoc"})


def in_kernel(function: _Function) -> _Function:
    """A helper of kernels. It is compiled with its caller's options, and stays plain Python for others."""
    return cast(_Function, register_jitable(**_OPTIONS)(function))


def _cached_if_possible(function: _Function, **options: Any) -> _Function:
    kernel = numba.njit(**_OPTIONS, **options)(function)
    with suppress(RuntimeError):  # Numba found no folder to write in: a read-only install, and no home.
        # What `cache=True` does. Numba's only setting for this would change every other library's cache too.
        kernel._cache = _VersionedCache(function)
    return cast(_Function, kernel)


@cache
def _source_digest(package: str) -> str:
    """Of all that a kernel of `package` can import from Requited: that package and the core."""
    digest = hashlib.sha256()
    for name in sorted({"requited", package}):
        for folder in getattr(sys.modules[name], "__path__", ()):
            for path in sorted(Path(folder).rglob("[!.]*.py")):
                digest.update(path.read_bytes())
    return digest.hexdigest()[:16]


class _VersionedFiles(caching.CompileResultCacheImpl):  # type: ignore[misc]
    def __init__(self, function: Callable[..., Any]) -> None:
        self.digest = _source_digest(function.__module__.partition(".")[0])
        super().__init__(function)

    def get_filename_base(self, fullname: str, abiflags: str) -> str:
        return f"{self.digest}-{super().get_filename_base(fullname, abiflags)}"


class _VersionedCache(caching.FunctionCache):  # type: ignore[misc]
    """Numba's disk cache, with a digest of the source in every file's name.

    Numba checks only the kernel's own file, but compiles in the constants and helpers that it imports. With
    names of their own, two versions cannot read each other's files even while both are running.
    """

    _impl_class = _VersionedFiles

    def load_overload(self, signature: Any, context: Any) -> Any:
        result = super().load_overload(signature, context)
        # Two processes that save different signatures at once may number their files alike.
        return result if result and result.signature.args == tuple(signature) else None

    def save_overload(self, signature: Any, result: Any) -> None:
        for path in Path(self.cache_path).glob("*.nb[ic]*"):
            if not path.name.startswith(self._impl.digest):
                with suppress(OSError):
                    path.unlink()
        super().save_overload(signature, result)


class _CollectorPause(event.Listener):  # type: ignore[misc]
    """Holds off Python's cycle collector while Numba compiles, which saves about a sixth of the time.

    The events nest, and Numba's compiler lock keeps them to one thread at a time.
    """

    def __init__(self) -> None:
        self._was_enabled: list[bool] = []

    def on_start(self, _: Any) -> None:
        self._was_enabled.append(gc.isenabled())
        gc.disable()

    def on_end(self, _: Any) -> None:
        if self._was_enabled and self._was_enabled.pop():
            gc.enable()


event.register("numba:compile", _CollectorPause())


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
