"""The nightly job: read a log, fit, solve, check and publish. `fit` and `backtest` are its public names."""

from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from requited_offline.library import backtest, fit

__all__ = ["backtest", "fit"]


def __getattr__(name: str) -> Any:
    """Import on first use, so that a command which only reads files loads no solver."""
    if name not in __all__:
        raise AttributeError(f"module 'requited_offline' has no attribute {name!r}")
    from requited_offline import library

    return getattr(library, name)
