"""Impressions and experiments."""

from typing import Annotated, Self

from pydantic import AfterValidator, BaseModel, ConfigDict, Field, model_validator

from requited.data.experiments import APPLICANTS, BY_ATTRIBUTE, MARKET, OWN, VIEWER, Arm, Experiment
from requited.data.names import attribute_name
from requited.policies import check_policy
from requited_service.limits import MAX_ARMS, MAX_BATCH_USERS, MAX_K, MAX_OUTCOME_DAYS
from requited_service.schemas.queries import AboutUser, Id, Name, Strict
from requited_service.schemas.writes import Timed

ExperimentName = Annotated[str, Field(pattern=r"^[A-Za-z0-9][A-Za-z0-9_.-]*$", max_length=64)]


def _policy_or_own(name: str) -> str:
    return name if name == OWN else check_policy(name)


def _any_listing(name: str) -> str:
    return name if name == APPLICANTS else _policy_or_own(name)


def _split(text: str) -> str:
    if text in (MARKET, VIEWER):
        return text
    if text.startswith(BY_ATTRIBUTE) and (name := attribute_name(text.removeprefix(BY_ATTRIBUTE))):
        return BY_ATTRIBUTE + name
    raise ValueError(f"should be {MARKET}, {VIEWER} or {BY_ATTRIBUTE}NAME")


class Shown(Timed):
    """One list, as the platform really showed it."""

    model_config = ConfigDict(json_schema_extra={"examples": [{"viewer": "c7", "people": ["j5", "j2"]}]})

    viewer: Id
    people: list[Id] = Field(max_length=MAX_K, description="From the top.")
    boosted: list[Id] = Field([], max_length=MAX_K, description="Those of them whose item said so.")
    side: Name | None = Field(None, description="The viewer's. Needed only where the id does not tell it.")
    skipped: int = Field(0, ge=0, le=10**6, description="How many people came before the first.")
    request_id: Name | None = Field(None, description="With it, a list that is sent twice counts once.")
    policy: Annotated[str, AfterValidator(_any_listing)] | None = Field(
        None, description="Or `own` or `applicants`. By default, what `/recommend` uses for the viewer."
    )


class ShownReceipt(BaseModel):
    accepted: int
    dropped: int = Field(description="Lists for which there was no room, as the store is down or behind.")


class OutcomesQuery(Strict):
    days: int = Field(7, ge=1, le=MAX_OUTCOME_DAYS, description="With today.")


class ExperimentPlan(Strict):
    model_config = ConfigDict(
        json_schema_extra={"examples": [{"arms": {"old": "tu", "new": "live"}, "split": MARKET}]}
    )

    arms: dict[Name, Annotated[str, AfterValidator(_policy_or_own)]] = Field(
        min_length=2,
        max_length=MAX_ARMS,
        description="Each one's policy, or `own`. The first is the control.",
    )
    split: Annotated[Name, AfterValidator(_split)] = Field(
        MARKET, description="`market`, `viewer` or `attribute:NAME`."
    )
    shares: dict[Name, Annotated[float, Field(ge=0.001, le=1)]] | None = Field(
        None, description="Of the users, or of the groups. By default, equal. Any rest takes no part."
    )

    @model_validator(mode="after")
    def _shares_fit(self) -> Self:
        if self.shares is not None and self.shares.keys() != self.arms.keys():
            raise ValueError("shares should name each arm, and nothing else")
        if self.shares and sum(self.shares.values()) > 1 + 1e-9:
            raise ValueError("shares should add up to at most 1")
        return self

    def experiment(self, name: str) -> Experiment:
        shares = self.shares or dict.fromkeys(self.arms, 1 / len(self.arms))
        return Experiment(
            name, tuple(Arm(arm, policy, shares[arm]) for arm, policy in self.arms.items()), self.split
        )


class ArmsQuery(AboutUser):
    model_config = ConfigDict(json_schema_extra={"examples": [{"user_ids": ["c7", "j5"]}]})

    user_ids: list[Id] = Field(max_length=MAX_BATCH_USERS)


class UserArm(BaseModel):
    arm: str | None = Field(description="Null for someone who takes no part.")
    policy: str | None = Field(description="The arm's while the experiment runs, and otherwise null.")


class UserArms(BaseModel):
    arms: dict[str, str | None]
