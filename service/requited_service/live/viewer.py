"""One user, and what has passed between them and the other side up to this request."""

from collections.abc import Iterable
from dataclasses import dataclass

from requited.snapshot import Model
from requited.snapshot.relations import HIDDEN, Relation
from requited.store import Pair

# Plain integers: arithmetic on enum members is many times slower.
LIKED, DISLIKED, BLOCKED, LIKED_BY, DISLIKED_BY, BLOCKED_BY = map(int, Relation)
RATED, RATED_BY = LIKED | DISLIKED, LIKED_BY | DISLIKED_BY
HIDDEN_AT_BUILD = int(HIDDEN)

_EFFECTS = {
    # (action, whether the viewer did it): (bits cleared, bit set)
    ("like", True): (RATED, LIKED),
    ("dislike", True): (RATED, DISLIKED),
    ("block", True): (BLOCKED, BLOCKED),
    ("unblock", True): (BLOCKED, 0),
    ("like", False): (RATED_BY, LIKED_BY),
    ("dislike", False): (RATED_BY, DISLIKED_BY),
    ("block", False): (BLOCKED_BY, BLOCKED_BY),
    ("unblock", False): (BLOCKED_BY, 0),
}


@dataclass(slots=True)
class Viewer:
    id: str
    side: int
    index: int | None
    """None for a newcomer."""
    at_build: dict[int, int]
    """Relation bits by the other's index, as in the snapshot."""
    relations: dict[int, int]
    """The same, now."""
    with_newcomers: dict[str, int]

    @classmethod
    def of(cls, model: Model, user_id: str, side: int, pairs: Iterable[Pair]) -> "Viewer":
        own, others = model.sides[side], model.sides[1 - side]
        index = own.ids.find(user_id)
        at_build: dict[int, int] = {}
        if index is not None:
            people, bits = own.relations.row(index)
            at_build = dict(zip(people.tolist(), bits.tolist(), strict=True))
        relations = at_build.copy()
        with_newcomers: dict[str, int] = {}
        for actor_side, other_id, action, outgoing in pairs:
            if actor_side != (own.name if outgoing else others.name):
                continue  # It concerns a namesake on the other side.
            cleared, bit = _EFFECTS[action, outgoing]
            other = others.ids.find(other_id)
            if other is None:
                with_newcomers[other_id] = with_newcomers.get(other_id, 0) & ~cleared | bit
            else:
                relations[other] = relations.get(other, 0) & ~cleared | bit
        return cls(user_id, side, index, at_build, relations, with_newcomers)

    def ratings(self) -> tuple[tuple[int, bool], ...]:
        """Whom in the snapshot the viewer has rated, and whether with a like."""
        return tuple(
            sorted((other, bool(bits & LIKED)) for other, bits in self.relations.items() if bits & RATED)
        )

    def has_only_new_ratings(self) -> bool:
        return (
            self.relations != self.at_build
            and not any(bits & RATED for bits in self.at_build.values())
            and any(bits & RATED for bits in self.relations.values())
        )
