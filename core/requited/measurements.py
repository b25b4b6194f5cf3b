"""What a platform's own traffic shows. The service sends these as they are, and the client parses them."""

from datetime import date, datetime

from pydantic import BaseModel, Field


class DayOutcome(BaseModel):
    """A rating counts for the policy that showed that person, a match for its second like's.

    A success counts for the policy of the pair's match.
    """

    day: date = Field(description="In UTC.")
    policy: str = Field(description="Or `applicants`, `own`, or `unrecorded` if no impression was recorded.")
    cards: int = Field(description="Impressions: the people shown.")
    likes: int
    replies: int = Field(description="Ratings, of either kind, of someone whose like was waiting.")
    matches: int
    successes: int = 0
    visitors: int = Field(description="Users who got a list, or rated or viewed someone.")
    visitors_matched: float = Field(description="The share of them who had a match that day.")
    gini: float | None = Field(description="Of the impressions, over the active people of the sides shown.")
    top_tenth_share: float | None = Field(description="Of the impressions, for the most shown tenth of them.")
    predicted_like_rate: float | None = Field(description="By the model of the time, on sampled impressions.")
    real_like_rate: float | None = Field(description="On the same sample.")


class _Dated(BaseModel):
    as_of: datetime = Field(description="All that the store held by then is counted.")
    counting: bool = Field(default=False, description="Whether a backlog from after that is being counted.")


class Outcomes(_Dated):
    days: list[DayOutcome] = Field(description="Oldest first.")
    experiment: str | None = Field(description="The name of the newest, running or not.")


class Lift(BaseModel):
    """In matches or successes a user, against the control: 1 is a doubling. Null with too little to go on."""

    estimate: float | None = None
    low: float | None = Field(default=None, description="Of the 95% interval.")
    high: float | None = None


class ArmTerms(BaseModel):
    policy: str
    share: float


class ArmOutcome(ArmTerms):
    users: int
    groups: int | None = Field(description="Under a split by attribute.")
    visitors: int = Field(description="Users who have rated or viewed someone since the start.")
    likes: int
    matches: float = Field(description="One between two arms counts half in each.")
    successes: float = Field(default=0, description="Likewise.")
    lift: Lift | None = Field(description="In matches. Null for the control.")
    success_lift: Lift | None = Field(default=None, description="The same in successes.")


class _Experiment(BaseModel):
    name: str
    split: str
    started: datetime
    stopped: datetime | None


class ExperimentInfo(_Experiment):
    arms: dict[str, ArmTerms] = Field(description="The first is the control.")


class ExperimentReport(_Dated, _Experiment):
    arms: dict[str, ArmOutcome]
    lift: Lift = Field(description="Of the second arm.")
    success_lift: Lift = Field(default=Lift(), description="The same in successes.")
    warnings: list[str]
