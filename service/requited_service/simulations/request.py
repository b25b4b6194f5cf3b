"""The body of a request, and how much work one may ask for."""

from pathlib import Path
from typing import Literal

from pydantic import BaseModel, ConfigDict, Field

from requited.errors import InputError
from requited.model.sides import LIST_LENGTH, SHORTLIST_LENGTH
from requited.policies import simulated_policy
from requited.shortlists.welfare import STEPS
from requited.simulation import Simulation
from requited.simulation.synthetic import synthetic_shape

MOST_PAIRS = 9_000_000  # In one market. It bounds memory.
MOST_WORK = 400_000_000  # It bounds time. The unit, here and below, is one step of `welfare` on one pair.

_RANKING_COST = 2
_EVALUATION_COST = 8
_PLAY_COST = 0.2
_SETTING_UP_COST, _DAY_COST = 2, 0.6


class SimulationRequest(Simulation):
    model_config = ConfigDict(
        json_schema_extra={
            "examples": [
                {"n": 100, "crowding": 0.5, "examination": "inv", "repeats": 10},
                {"market": "model"},
                {"market": "model", "days": 10, "sample": 1000},
            ]
        }
    )

    market: Literal["synthetic", "model"] = Field(
        "synthetic", description="The paper's markets, or the served model judged by its own estimates."
    )

    def check_work(self) -> None:
        """Refuse a simulation whose estimated memory or time is past the limit.

        A model counts as `sample` users on both sides, so the answer does not change with the snapshot.
        """
        synthetic = self.market == "synthetic"
        n_a, n_b = synthetic_shape(self.n) if synthetic else (self.sample, self.sample)
        listed = min(self.list_length or (n_b if synthetic else LIST_LENGTH), n_b)
        shortlisted = n_b if synthetic else min(max(SHORTLIST_LENGTH, listed), n_b)
        judging = _EVALUATION_COST + _PLAY_COST * (self.monte_carlo_runs or 0)
        per_user = sum(
            _RANKING_COST * n_b
            + (shortlisted * (STEPS + judging) if policy.stores_lists else listed * judging)
            for policy in map(simulated_policy, set(self.methods))
        )
        if self.days:
            per_user = len(set(self.compared)) * n_b * (_SETTING_UP_COST + self.days * _DAY_COST)
        work = self.markets(synthetic) * n_a * per_user
        size = "n" if synthetic else "sample"
        length = "days" if self.days else "monte_carlo_runs"
        _check_limit(n_a * n_b, MOST_PAIRS, "pairs", size)
        _check_limit(work, MOST_WORK, "units of work", f"{size}, repeats or {length}")


def _check_limit(amount: float, limit: int, unit: str, settings: str) -> None:
    if amount > limit:
        raise InputError(
            f"this simulation takes {amount:,.0f} {unit} and the limit is {limit:,}: "
            f"lower {settings}, or run `requited simulate`, which has no such limit"
        )


class Job(BaseModel):
    """What the worker process is sent."""

    request: SimulationRequest
    snapshot: Path | None
