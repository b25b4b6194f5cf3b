"""A user's record, and how a later one overrides an earlier one."""

from collections.abc import Collection, Mapping
from dataclasses import dataclass, field, replace
from typing import NamedTuple

from requited.data.cells import flattened
from requited.data.names import attribute_name
from requited.data.values import value_text
from requited.errors import InputError

ATTRIBUTE_FIELD = "attributes."
"""Before an attribute's name, where fields go by name: the others are `capacity`, `active` and `listed`."""


MAX_BOOST = 100


class Boost(NamedTuple):
    """Lifts a user in others' recommendations, until a time in epoch seconds."""

    factor: float
    until: float
    revision: int = 0
    """The store's, when it was set. A list that began before then goes on without it."""


NO_BOOST = Boost(1, 0)


@dataclass(frozen=True)
class UserRecord:
    """A partial update of a user. A field of None, or a missing attribute, leaves the earlier value."""

    id: str
    side: str
    capacity: float | None = None
    """Someone with a capacity of 0 is hidden, whether active or not."""
    active: bool | None = None
    attributes: Mapping[str, str | None] = field(default_factory=dict)
    """A value of None makes the attribute unknown, whatever was said before."""
    erased: bool = False
    departed: bool = False
    """They have left this side for the other."""
    revision: int = field(default=0, compare=False)
    """The revision at which the store wrote this record; 0 for one from elsewhere."""
    listed: bool | None = field(default=None, compare=False)
    """Whether a `PUT` or the users table names them. An event alone does not."""
    set_at: Mapping[str, int] = field(default_factory=dict, compare=False)
    """By field, the revision of the `PUT` that set it. A field from before schema 0003 has none."""
    discoverable: bool | None = None
    """If false, only those whom they have liked are shown them."""
    boost: Boost | None = None

    def fields(self) -> dict[str, object]:
        """The values that it sets, by field, of those that a users table can set too."""
        own = {"capacity": self.capacity, "active": self.active, "listed": self.listed}
        attributes = {ATTRIBUTE_FIELD + name: value for name, value in self.attributes.items()}
        return {**{name: value for name, value in own.items() if value is not None}, **attributes}

    def without(self, fields: Collection[str]) -> "UserRecord":
        """As if no `PUT` had set those."""
        return replace(
            self,
            capacity=None if "capacity" in fields else self.capacity,
            active=None if "active" in fields else self.active,
            listed=None if "listed" in fields else self.listed,
            attributes={k: v for k, v in self.attributes.items() if ATTRIBUTE_FIELD + k not in fields},
        )

    def laid_over(self, earlier: "UserRecord") -> "UserRecord":
        """This record, with its gaps filled from `earlier`: a `PUT` over the store, or that over a file."""
        return replace(
            self,
            capacity=earlier.capacity if self.capacity is None else self.capacity,
            active=earlier.active if self.active is None else self.active,
            attributes={**earlier.attributes, **self.attributes},
            listed=earlier.listed if self.listed is None else self.listed,
            set_at={**earlier.set_at, **self.set_at},
            discoverable=earlier.discoverable if self.discoverable is None else self.discoverable,
            boost=self.boost or earlier.boost,
        )


def stored_attributes(attributes: Mapping[str, object]) -> dict[str, str | None]:
    """Names and values as a users table would give them, with an object's fields as `prefs.max_km`."""
    try:
        return {attribute_name(name) or name: value_text(one) for name, one in flattened(attributes).items()}
    except (ValueError, RecursionError):
        raise InputError("an attribute is a duration, or is nested too deep") from None
