"""Who is on one side now."""

from collections.abc import Iterable, Mapping, Sequence
from functools import lru_cache

import numpy as np

from requited.data.attributes import AttributeType
from requited.data.names import attribute_name
from requited.data.users import UserRecord
from requited.model import Side
from requited.model.rulebook import Rulebook
from requited.numerics.arrays import Ints, evenly_spaced
from requited.numerics.nearby import Gathered
from requited.recommend.attributes import UNKNOWN, LiveAttribute
from requited.recommend.criteria import LiveCriteria

_CACHED_IDS = 2**15


class Roster:
    """One thread at a time may `apply`, while any number read."""

    def __init__(
        self,
        built: Side,
        attribute_types: Mapping[str, AttributeType],
        rulebook: Rulebook | None,
        learnt_from: Sequence[str] = (),
    ) -> None:
        """`learnt_from` names the attributes that make up a profile."""
        self.built = built
        self.index = lru_cache(_CACHED_IDS)(built.ids.find)
        """An id's position in the snapshot. A user's requests name the same people again and again."""
        self.active = built.active.copy()
        self.unlisted: Ints = np.empty(0, np.intp)
        """Ascending: those whom shortlists may miss, as they were inactive at the build or have changed."""
        self.attributes = {
            attribute_name(name): LiveAttribute(attribute, attribute_types.get(name))
            for name, attribute in built.attributes.items()
        }
        self.newcomers: dict[str, bool] = {}
        """Whether each is active."""
        self.erased: set[str] = set()
        self.departed: set[str] = set()
        """Those who have left for the other side."""
        self.criteria = LiveCriteria(built, rulebook) if rulebook else None
        self.revised: set[int] = set()
        """The built users whose profiles are no longer those of the build."""
        self._attribute_types, self._learnt_from = attribute_types, learnt_from
        self._utf8, self._offsets = built.ids.utf8.data, built.ids.offsets.data

    def __contains__(self, user_id: str) -> bool:
        if user_id in self.newcomers or user_id in self.erased:
            return True
        return self.index(user_id) is not None and user_id not in self.departed

    def ids(self, indices: Iterable[int]) -> list[str]:
        """Through memory views, which index several times faster than arrays."""
        utf8, offsets = self._utf8, self._offsets
        return [str(utf8[offsets[index] : offsets[index + 1]], "utf-8") for index in indices]

    def examples(self) -> list[str]:
        return self.ids(evenly_spaced(np.flatnonzero(self.active), 6).tolist())

    def is_active_newcomer(self, user_id: str) -> bool:
        return self.newcomers.get(user_id, False)

    def rule_values(self, user: int | str) -> dict[str, str | None]:
        """The attributes that the rules read, for an index in the snapshot or a newcomer's id."""
        return self._values(user, self.criteria.rulebook.attributes if self.criteria else ())

    def profile(self, user: int | str) -> dict[str, str | None]:
        """Likewise, those that the model has learnt from."""
        return self._values(user, self._learnt_from)

    def _values(self, user: int | str, names: Iterable[str]) -> dict[str, str | None]:
        attributes = self.attributes
        return {name: attributes[name].value_of(user) if name in attributes else None for name in names}

    def as_built(self, user_id: str) -> UserRecord | None:
        """What the snapshot says of a user."""
        built, index = self.built, self.built.ids.find(user_id)
        if index is None:
            return None
        attributes = {
            attribute_name(name): attribute.values[code]
            for name, attribute in built.attributes.items()
            if (code := attribute.codes.item(index)) != UNKNOWN
        }
        capacity = 0 if built.closed.item(index) else built.capacity.item(index)
        return UserRecord(user_id, built.name, capacity, not built.deactivated.item(index), attributes)

    def apply(self, users: Iterable[UserRecord]) -> None:
        """Each record says all that is known of its user."""
        any_unlisted = False
        for user in users:
            if user.id in self.erased:
                continue
            index, has_left = self.built.ids.find(user.id), user.erased or user.departed
            values = dict.fromkeys(self.attributes) if has_left else user.attributes
            key = user.id if index is None else index
            before = self.rule_values(key)
            for name, value in values.items():
                self.attribute(name).put(key, value)
            if self.criteria and (after := self.rule_values(key)) != before:
                self.criteria.put(key, after)
                any_unlisted |= index is not None
            is_active = not has_left and user.active is not False and user.capacity != 0
            if index is not None:
                self.active[index] = is_active
                as_built = all(self.attribute(name).is_as_built(index) for name in self._learnt_from)
                (self.revised.discard if as_built else self.revised.add)(index)
                any_unlisted |= is_active and not self.built.active.item(index)
            elif has_left:
                self.newcomers.pop(user.id, None)
            else:
                self.newcomers[user.id] = is_active
            if user.erased:
                self.erased.add(user.id)
            elif user.departed:
                self.departed.add(user.id)
            else:
                self.departed.discard(user.id)
        if any_unlisted:
            missed = self.active > self.built.active
            self.unlisted = np.flatnonzero(missed | self.criteria.changed if self.criteria else missed)
            if self.criteria:
                self.criteria.unlisted = Gathered(self.criteria.of_built, self.unlisted)

    def attribute(self, name: str) -> LiveAttribute:
        """Added, with every value unknown, if it is new."""
        if name not in self.attributes:
            # A new dictionary, since other threads may be going through the old one.
            empty = LiveAttribute.empty(len(self.built), self._attribute_types.get(name))
            self.attributes = self.attributes | {name: empty}
        return self.attributes[name]
