"""`POST /simulate`, run outside the serving process."""

from requited_service.simulations.router import simulation_router
from requited_service.simulations.runner import SimulationRunner

__all__ = ["SimulationRunner", "simulation_router"]
