"""What a file cannot say about itself."""

import io
from collections.abc import Mapping, Sequence
from typing import Literal, TypeVar
from zoneinfo import available_timezones

import polars as pl
from pydantic import Field, FiniteFloat, InstanceOf, field_validator

from requited.data.actions import Action, Meaning
from requited.data.attributes import AttributeType
from requited.data.names import attribute_name, header_key, word_key
from requited.data.places import AXES
from requited.data.rules import Rule
from requited.data.times import DateOrder
from requited.errors import quoted
from requited_offline.flags import Flags, as_list

Role = Literal["actor", "target", "action", "side", "timestamp", "id", "capacity", "active", "lat", "lon"]
_OF_LOG: tuple[Role, ...] = ("actor", "target", "action", "side", "timestamp")
_OF_USERS: tuple[Role, ...] = ("id", "side", "capacity", "active")
_Name = TypeVar("_Name", bound=str)


class ReadOptions(Flags):
    """The flags for reading files. `requited_cli.reading_options` describes each."""

    columns: dict[Role, tuple[str, ...]] = Field(default={}, validation_alias="column")
    actions: dict[Meaning, tuple[str, ...]] = Field(default={}, validation_alias="action")
    attribute_types: dict[str, AttributeType] = Field(default={}, validation_alias="attribute_type")
    one_pool: bool = False
    default_action: Action | None = None
    like_from: FiniteFloat | None = None
    date_order: DateOrder | None = None
    timezone: str = "UTC"
    encoding: str | None = None
    rules: tuple[InstanceOf[Rule], ...] = Field(default=(), exclude=True)
    birth_date: str | None = Field(default=None, exclude=True)
    """This and the last are the build's flags. They show what some attributes are meant to be."""

    def for_build(self, rules: Sequence[Rule], age_from: str | None) -> "ReadOptions":
        return self.model_copy(update={"rules": tuple(rules), "birth_date": age_from})

    @property
    def needs_places(self) -> bool:
        return bool(self.columns.keys() & AXES) or any(rule.uses_distance for rule in self.rules)

    def position(self, role: Role, of_users: bool) -> int | None:
        """The role's column in a file with no header, counted from 1."""
        return _position(self.columns.get(role, ()), of_users)

    @field_validator("columns", "actions", mode="before")
    @classmethod
    def _as_mapping(cls, given: object) -> object:
        """From `ours=yours,more` entries, or from a mapping whose values are one word or several."""
        if isinstance(given, Mapping):
            return {
                ours: list(map(str, yours if isinstance(yours, list | tuple | set) else [yours]))
                for ours, yours in given.items()
            }
        mapping: dict[str, list[str]] = {}
        for entry in map(str, as_list(given)):
            ours, equals, yours = entry.partition("=")
            if not equals:
                raise ValueError(f"{quoted(entry)} needs our name, then =, then yours")
            mapping.setdefault(ours.strip().lower(), []).extend(yours.split(","))
        return mapping

    @field_validator("attribute_types", mode="before")
    @classmethod
    def _by_attribute_name(cls, given: object) -> object:
        if not isinstance(given, Mapping):
            entries = map(str, as_list(given))
            given = {name: kind for name, _, kind in (entry.rpartition("=") for entry in entries)}
        if "" in given:
            raise ValueError("write the attribute's name, then =, then its type")
        return {attribute_name(str(name)): str(kind).strip().lower() for name, kind in given.items()}

    @field_validator("columns")
    @classmethod
    def _one_role_each(cls, columns: dict[Role, tuple[str, ...]]) -> dict[Role, tuple[str, ...]]:
        # `id` belongs to the users table alone, so it may share a name with a column of the log. A point
        # is both `lat` and `lon`.
        named = {role: [name for name in names if not _is_position(name)] for role, names in columns.items()}
        keys = {role: list(map(header_key, names)) for role, names in named.items()}
        _refuse_clashes({role: names for role, names in keys.items() if role not in ("id", "lon")})
        for roles in (_OF_LOG, _OF_USERS):
            positions = {role: _position(columns.get(role, ()), roles is _OF_USERS) for role in roles}
            # Only a table whose ids are given by position is read so.
            _refuse_clashes({role: [str(at)] for role, at in positions.items() if at and positions[roles[0]]})
        return columns

    @field_validator("actions")
    @classmethod
    def _one_meaning_each(cls, actions: dict[Meaning, tuple[str, ...]]) -> dict[Meaning, tuple[str, ...]]:
        _refuse_clashes({meaning: list(map(word_key, words)) for meaning, words in actions.items()})
        return actions

    @field_validator("timezone")
    @classmethod
    def _known_zone(cls, name: str) -> str:
        if name.lower() in ("localtime", "local"):
            raise ValueError(
                f"{name!r} differs from machine to machine; name the zone of the data, such as Europe/Paris"
            )
        if name != "UTC" and not (name in available_timezones() and _is_known_to_polars(name)):
            raise ValueError(f"{name!r} is not a time zone; use a name such as Europe/Paris")
        return name

    @field_validator("encoding")
    @classmethod
    def _known_encoding(cls, name: str | None) -> str | None:
        try:
            io.TextIOWrapper(io.BytesIO(), encoding=name)
        except LookupError:
            raise ValueError(f"{name!r} is not an encoding; use a name such as cp1252") from None
        return name


def _is_position(name: str) -> bool:
    return name.strip().isdecimal() and len(name) < 10


def _position(names: Sequence[str], of_users: bool) -> int | None:
    """Both tables have a side, so of two positions the first is the log's and the last the users'."""
    numbers = [int(name) for name in names if _is_position(name)]
    return numbers[-1 if of_users else 0] if numbers else None


def _is_known_to_polars(zone: str) -> bool:
    """The system's list has entries, such as Factory, that are no zones."""
    try:
        pl.Series([0], dtype=pl.Datetime).dt.replace_time_zone(zone)
    except pl.exceptions.PolarsError:
        return False
    return True


def _refuse_clashes(words_of: Mapping[_Name, Sequence[str]]) -> None:
    taken: dict[str, str] = {}
    for name, words in words_of.items():
        for word in words:
            if taken.setdefault(word, name) != name:
                raise ValueError(f"{word!r} stands for both {taken[word]} and {name}")


DEFAULTS = ReadOptions()
