"""Reciprocal recommendations from the transferable-utility matching equilibrium.

The names here are the public Python interface. The modules beneath are internal and may change.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from requited.errors import InputError, RequitedError

if TYPE_CHECKING:
    from requited.equilibrium import Equilibrium, Factors, solve_equilibrium
    from requited.simulation import Market, Simulation, compare, simulate

__all__ = [
    "Equilibrium",
    "Factors",
    "InputError",
    "Market",
    "RequitedError",
    "Simulation",
    "compare",
    "simulate",
    "solve_equilibrium",
]


def __getattr__(name: str) -> Any:
    """Import on first use, so that the client and `requited --help` load no compiler."""
    if name not in __all__:
        raise AttributeError(f"module 'requited' has no attribute {name!r}")
    solver = name in ("Equilibrium", "Factors", "solve_equilibrium")
    return getattr(import_module("requited.equilibrium" if solver else "requited.simulation"), name)
