"""What a simulation can be asked, in Python, on the command line and over HTTP."""

from typing import Any, Literal, Self

from pydantic import BaseModel, ConfigDict, Field, ValidationError, field_validator

from requited.data.ids import MAX_ID_LENGTH
from requited.data.names import Examination
from requited.errors import InputError, describe_invalid
from requited.policies import policy_names, simulated_policy

PAPERS_METHODS = ("naive", "reciprocal", "sw", "tu")
_MOST_METHODS = 32
_MOST_SAMPLED_FOR_DAYS = 3_000
_PAPERS_REPEATS = 10


class Simulation(BaseModel):
    """The settings of `simulate`. The defaults are those of the paper, and each field has a description.

    >>> import requited
    >>> requited.Simulation(n=50, methods=["tu", "naive"]).crowding
    0.5
    """

    model_config = ConfigDict(frozen=True, extra="forbid", allow_inf_nan=False)

    n: int = Field(100, ge=2, le=5_000, description="Synthetic market: n reactive and 1.5n proactive users.")
    crowding: float = Field(
        0.5, ge=0, le=1, description="Synthetic market: the weight of popularity against personal taste."
    )
    side: str | None = Field(
        None, max_length=MAX_ID_LENGTH, description="Model: the proactive side. By default, the first."
    )
    sample: int = Field(3_000, ge=2, le=10_000, description="Model: the most users to take from a side.")
    days: int | None = Field(
        None,
        ge=1,
        le=60,
        description="Model: play this many days of visits and answers, in place of one round. "
        "`methods` is then every policy by default.",
    )
    examination: Examination = Field("inv", description="How attention falls down a list, on both sides.")
    sw_examination: Examination | None = Field(
        None, description="The examination function that SW assumes. By default, the true one."
    )
    list_length: int | None = Field(
        None, ge=1, le=10_000, description="By default, 20 on a model and otherwise everyone."
    )
    beta: float | None = Field(
        None, ge=0.01, le=10, description="TU's β. By default, the model's own and otherwise 1."
    )
    methods: tuple[str, ...] = Field(
        PAPERS_METHODS,
        min_length=1,
        max_length=_MOST_METHODS,
        description="The policies to compare. `sw` is the paper's name for `welfare`.",
    )
    repeats: int | None = Field(
        None, ge=1, le=100, description="Markets to average. By default, 10 if synthetic and otherwise 1."
    )
    monte_carlo_runs: int | None = Field(
        None, ge=1, le=1_000_000, description="Estimate matches from this many plays, instead of exactly."
    )
    seed: int = Field(0, ge=0, le=2**32 - 1)

    @field_validator("methods")
    @classmethod
    def _are_policies(cls, methods: tuple[str, ...]) -> tuple[str, ...]:
        for method in methods:
            simulated_policy(method)
        return methods

    @classmethod
    def of(cls, **settings: Any) -> Self:
        """Takes None for a setting that was not given, and raises InputError for a bad one."""
        try:
            return cls(**{name: value for name, value in settings.items() if value is not None})
        except ValidationError as error:
            raise InputError(describe_invalid(error.errors())) from None

    def check_fits(self, market: Literal["synthetic", "model", "given"]) -> None:
        """Refuse a setting that this kind of market would ignore."""
        owners = {
            "n": "synthetic",
            "crowding": "synthetic",
            "side": "model",
            "sample": "model",
            "days": "model",
        }
        for name, owner in owners.items():
            if market != owner and getattr(self, name) != Simulation.model_fields[name].default:
                raise InputError(f"{name} applies only to a {owner} market")
        for name in ("side", "sw_examination", "list_length", "beta", "monte_carlo_runs"):
            if self.days and getattr(self, name) is not None:
                raise InputError(f"{name} applies only to one round, not with days")
        if self.days and self.sample > _MOST_SAMPLED_FOR_DAYS:
            raise InputError(f"sample: should be at most {_MOST_SAMPLED_FOR_DAYS:,} with days")

    @property
    def compared(self) -> tuple[str, ...]:
        return tuple(policy_names()) if self.days and "methods" not in self.model_fields_set else self.methods

    def markets(self, synthetic: bool) -> int:
        return self.repeats or (_PAPERS_REPEATS if synthetic else 1)
