"""A user's record, and how a later one overrides an earlier one."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace

from requited.data.names import attribute_name
from requited.data.values import value_text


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

    def laid_over(self, earlier: "UserRecord") -> "UserRecord":
        """This record, with its gaps filled from `earlier`: a `PUT` over the store, or that over a file."""
        return replace(
            self,
            capacity=earlier.capacity if self.capacity is None else self.capacity,
            active=earlier.active if self.active is None else self.active,
            attributes={**earlier.attributes, **self.attributes},
        )


def stored_attributes(attributes: Mapping[str, object]) -> dict[str, str | None]:
    """Names and values as a users table would give them."""
    return {attribute_name(name) or name: value_text(value) for name, value in attributes.items()}
