"""The responses that only the service gives."""

from datetime import datetime
from typing import Any, Literal

from pydantic import BaseModel, Field

from requited.answers import Recommendations


class BatchRecommendations(BaseModel):
    results: list[Recommendations]
    errors: dict[str, str] = Field(description="The cause, for each id that has no list.")


class SideInfo(BaseModel):
    name: str
    users: int
    attributes: list[str]
    examples: list[str] = Field([], description="A few active users, to try requests on.")


class ModelInfo(BaseModel):
    name: str
    created: datetime
    age_seconds: float
    format: int
    sides: list[SideInfo] = Field(description="One, `people`, for a one-pool market.")
    rules: list[str] = []
    policy: str = Field("tu", description="Of requests that name none.")
    better_policy: str | None = Field(None, description="One that clearly won the build's simulated days.")
    beta: float
    d: int
    report: dict[str, Any] = Field(description="What the build measured and chose.")


class Status(BaseModel):
    status: Literal["ok"] = "ok"


class Failure(BaseModel):
    detail: str = Field(description="The cause.")
