"""Requests that read."""

from typing import Annotated

from pydantic import (
    AfterValidator,
    BaseModel,
    BeforeValidator,
    ConfigDict,
    Field,
    StringConstraints,
    WithJsonSchema,
)

from requited.data.attributes import MAX_VALUE_LENGTH
from requited.data.ids import MAX_AMONG, MAX_ID_LENGTH, id_text
from requited.policies import check_policy, policy_names
from requited_service.limits import MAX_BATCH_USERS, MAX_EXCLUDED, MAX_FILTERS, MAX_K

WITHOUT_NUL = r"^[^\x00]*$"
Name = Annotated[str, StringConstraints(min_length=1, max_length=MAX_ID_LENGTH, pattern=WITHOUT_NUL)]


def _as_id(given: object) -> object:
    """Text is not trimmed here: the serving state first looks for the id as it was sent."""
    return given if isinstance(given, str) else id_text(given)


Id = Annotated[Name, BeforeValidator(_as_id, json_schema_input_type=Name | int)]


class Strict(BaseModel):
    """A misspelt `filter` or `timestamp` must not pass in silence."""

    model_config = ConfigDict(extra="forbid", frozen=True)


class AboutUser(Strict):
    side: Name | None = Field(None, description="Needed only for an id that is on both sides or on neither.")


class UserQuery(AboutUser):
    history: bool = Field(False, description="Add every event and impression that is held on the user.")


class ExplainQuery(AboutUser):
    other: Name = Field(description="A person on the other side.", examples=["j5"])


class _Sized(AboutUser):
    k: int = Field(10, ge=1, le=MAX_K, description="How many people to list.")
    record: bool = Field(True, description="False for a list that no user will see: it leaves no impression.")


class PageQuery(_Sized):
    cursor: str | None = Field(None, description="The `next_cursor` of the page before.")


_Policy = Annotated[
    Annotated[str, AfterValidator(check_policy)] | None,
    WithJsonSchema({"type": "string"}),
    Field(json_schema_extra=lambda schema: schema.update(enum=[*policy_names()])),
]


_Ids = tuple[Annotated[str, BeforeValidator(_as_id)], ...]
_Texts = tuple[Annotated[str, StringConstraints(max_length=MAX_VALUE_LENGTH)], ...]


class _Filtered(Strict):
    filter: tuple[str, ...] = Field(
        (),
        max_length=MAX_FILTERS,
        description="Conditions such as `region=north`, `region!=south` and `age>=25 or age is unknown`. "
        "All must hold, except that several `=` on one attribute are alternatives.",
    )


class _Narrowed(_Filtered):
    exclude: _Ids = Field((), max_length=MAX_EXCLUDED, description="Ids to leave out.")
    max_per: _Texts = Field((), description="Such as `company:2`: at most so many with one value, on a page.")


class ApplicantsQuery(_Filtered, PageQuery):
    policy: _Policy = Field(None, description="How to rank. By default, by the user's own preference.")
    rules: bool = Field(False, description="Apply both people's wishes too, and not only fixed values.")
    matched: bool = Field(False, description="List the user's matches instead.")
    all_arms: bool = Field(False, description="Ignore an experiment's split of the market.")


class SimilarQuery(_Narrowed, AboutUser):
    viewer: Name | None = Field(None, description="List only those whom this user may be shown.")
    k: int = Field(10, ge=1, le=MAX_K, description="How many people to list.")
    cursor: str | None = Field(None, description="The `next_cursor` of the page before.")


class ListQuery(_Narrowed, _Sized):
    policy: _Policy = Field(
        None, description="How to rank. By default, as the user's arm or else `serve --policy` says."
    )
    admirers: bool = Field(False, description="Have each item say whether that person has liked the user.")
    among: _Ids | None = Field(
        None, max_length=MAX_AMONG, description="Rank only these ids. `left_out` says why any is missing."
    )
    wish: _Texts = Field(
        (),
        max_length=MAX_FILTERS,
        description="The user's own wishes under the rules, for this request alone: `max_km=200`, or "
        "`age_max=` for no bound. The other person's wishes always hold.",
    )


class RecommendQuery(ListQuery, PageQuery):
    model_config = ConfigDict(json_schema_extra={"examples": [{"k": 5, "among": ["j2", "j5", "j9"]}]})


class BatchQuery(ListQuery):
    model_config = ConfigDict(json_schema_extra={"examples": [{"user_ids": ["c7", "c8"], "k": 5}]})

    user_ids: list[Id] = Field(max_length=MAX_BATCH_USERS)
