"""Requests that write."""

import time
from collections.abc import Callable
from datetime import UTC, date, datetime
from typing import Annotated

from pydantic import (
    BeforeValidator,
    ConfigDict,
    Field,
    FiniteFloat,
    JsonValue,
    field_validator,
)

from requited.data.actions import ACTIONS
from requited.data.ids import MAX_ID_LENGTH
from requited.data.times import MAX_SECONDS_AHEAD, parse_time
from requited.data.users import MAX_BOOST
from requited.data.values import NO_VALUE, parse_flag, parse_number, value_text
from requited_service.limits import MAX_ATTRIBUTES
from requited_service.schemas.queries import Id, Name, Strict

AttributeValue = JsonValue


def _as_word(given: object) -> object:
    """A platform's words for actions may be ratings, or true and false."""
    return value_text(given) if isinstance(given, int | float) else given


def _read(given: object, parse: Callable[[str], object]) -> object:
    """Text as a users table would read it. Anything else is left for pydantic to take or refuse."""
    if not isinstance(given, str):
        return given
    if given.strip().lower() in NO_VALUE:
        return None
    value = parse(given)
    return given if value is None else value


def _as_in_a_file(given: object) -> datetime | None:
    while isinstance(given, dict) and len(given) == 1:  # such as MongoDB's {"$date": …}
        [given] = given.values()
    if isinstance(given, date):
        given = given.isoformat()
    if isinstance(given, bool) or not isinstance(given, str | int | float | None):
        raise ValueError("should be text or a number")
    seconds = None if given is None else parse_time(str(given).strip())
    if isinstance(given, float) and seconds is None:
        raise ValueError("is not a time")
    return None if seconds is None else datetime.fromtimestamp(seconds, UTC)


class Timed(Strict):
    timestamp: datetime | None = Field(
        None, description="Any spelling that a file takes; UTC unless stated. By default, now."
    )

    @field_validator("timestamp", mode="before", json_schema_input_type=datetime | str | float | None)
    @classmethod
    def _has_come(cls, given: object) -> datetime | None:
        moment = _as_in_a_file(given)
        if moment and moment.timestamp() > time.time() + MAX_SECONDS_AHEAD:
            raise ValueError("is more than a day in the future")
        return moment


class Feedback(Timed):
    model_config = ConfigDict(
        json_schema_extra={"examples": [{"actor": "c7", "target": "j5", "action": "like"}]}
    )

    actor: Id
    target: Id
    action: Annotated[str, BeforeValidator(_as_word)] = Field(
        max_length=MAX_ID_LENGTH,
        description=f"One of {', '.join(ACTIONS)}, or of the words that the build was given.",
        examples=list(ACTIONS),
    )
    side: Name | None = Field(None, description="The actor's. Needed only where the ids do not tell it.")


class Boost(Strict):
    factor: FiniteFloat = Field(
        ge=1, le=MAX_BOOST, description="How much the user is lifted. 1 ends a boost."
    )
    until: Annotated[datetime, BeforeValidator(_as_in_a_file, json_schema_input_type=datetime | str | float)]


class UserChange(Strict):
    """A field or attribute that is left out keeps its value."""

    model_config = ConfigDict(
        json_schema_extra={"examples": [{"active": True, "attributes": {"region": "north", "experience": 6}}]}
    )

    active: bool | None = Field(None, description="An inactive user is shown to nobody.")
    capacity: FiniteFloat | None = Field(
        None,
        ge=0,
        le=1e9,
        description="How many matches the user can take, from the next build. 0 hides them at once.",
    )
    attributes: dict[Name, AttributeValue] = Field(
        default_factory=dict,
        max_length=MAX_ATTRIBUTES,
        description="For filters, rules and profiles. A list is a set or an embedding, and an object's "
        "fields are attributes such as prefs.max_km. Null removes a value.",
    )
    discoverable: bool | None = Field(None, description="If false, only those whom they have liked see them.")
    boost: Boost | None = Field(None, description="Lifts them in others' recommendations. Null ends one.")

    @field_validator("active", "discoverable", mode="before")
    @classmethod
    def _as_flag(cls, given: object) -> object:
        return _read(given, parse_flag)

    @field_validator("capacity", mode="before")
    @classmethod
    def _as_number(cls, given: object) -> object:
        return _read(given, parse_number)
