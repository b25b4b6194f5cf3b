"""What a build can be told."""

from pathlib import Path
from typing import Annotated, Literal, Self

from pydantic import BaseModel, ConfigDict, Field, model_validator

from requited.names import Examination

Solver = Literal["auto", "exact", "sampled"]


class BuildSettings(BaseModel):
    """The fields are the flags of `requited build`, where each is described."""

    model_config = ConfigDict(frozen=True, extra="forbid", allow_inf_nan=False)

    models: Path
    events: list[Path] = []
    database: str | None = Field(None, repr=False)
    embeddings: Path | None = None
    preferences: tuple[Path, Path] | None = None
    users: Path | None = None
    beta: Annotated[float, Field(ge=1e-3, le=1e3)] | Literal["auto"] | None = None
    factors: Annotated[int, Field(ge=0, le=256)] | Literal["auto"] = "auto"
    tune_seconds: float = Field(60, ge=0)
    half_life: float | None = Field(None, gt=0)
    examination: Examination = "inv"
    solver: Solver = "auto"
    cluster: str | None = None
    seed: int = Field(0, ge=0)
    force: bool = False

    @model_validator(mode="after")
    def _has_one_source(self) -> Self:
        sources = sum(map(bool, (self.events, self.embeddings, self.preferences)))
        if sources > 1:
            raise ValueError("give only one of --events, --embeddings and --preferences")
        if not sources and not self.database:
            raise ValueError(
                "nothing to build from: give --events, --database, --embeddings or --preferences"
            )
        return self

    @property
    def fixed_beta(self) -> float | None:
        """None for a choice by simulation. Embeddings need not be probabilities, so they default to 1."""
        if self.beta is None:
            return 1.0 if self.embeddings else None
        return None if self.beta == "auto" else self.beta
