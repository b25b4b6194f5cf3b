"""The Choo-Siow equilibrium: μ = exp(surplus / 2β)·A·B, with margins A² + Σμ and B² + Σμ at capacity."""

from requited.equilibrium.problem import Equilibrium, Factors
from requited.equilibrium.solve import solve_equilibrium

__all__ = ["Equilibrium", "Factors", "solve_equilibrium"]
