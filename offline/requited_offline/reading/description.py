"""What a log holds, and whether it is enough to learn from."""

from dataclasses import dataclass
from datetime import UTC, datetime

import numpy as np
import polars as pl

from requited.data.attributes import AttributeType
from requited.errors import quoted
from requited.model.relations import pair_numbers
from requited_offline.inputs import Log, Ratings
from requited_offline.reading.attributes import inferred_type

_ENOUGH_RATINGS = 200
_ENOUGH_PER_USER = 5


@dataclass(frozen=True)
class SideDescription:
    name: str
    users: int
    inactive: int
    acting: int
    """Users who have liked or disliked someone."""
    without_events: int
    """Users who have neither given nor received a like or dislike."""
    likes: int
    dislikes: int
    blocks: int
    successes: int
    capacity: float
    median_ratings: float
    """Among acting users."""


@dataclass(frozen=True)
class Description:
    sides: tuple[SideDescription, ...]
    attribute_types: dict[str, AttributeType]
    matches: int
    period: tuple[datetime, datetime] | None
    warnings: tuple[str, ...]
    """Where the log is thin. Those of reading are in `Log.warnings`."""


def describe(log: Log) -> Description:
    sides = tuple(_describe_side(log, side) for side in range(len(log.own_sides)))
    matches = _matches(*log.ratings) // (2 if log.one_pool else 1)
    warnings = tuple(warning for side in sides for warning in _sparsity_warnings(side))
    return Description(sides, _attribute_types(log), matches, _period(log), warnings)


def _describe_side(log: Log, side: int) -> SideDescription:
    users, ratings = log.sides[side], log.ratings[side]
    given = np.bincount(ratings.actor, minlength=len(users))
    received = np.bincount(log.ratings[1 - side].target, minlength=len(users))
    likes = int(ratings.liked.sum())
    return SideDescription(
        name=users.name,
        users=len(users),
        inactive=int((~users.active).sum()),
        acting=int((given > 0).sum()),
        without_events=int((given + received == 0).sum()),
        likes=likes,
        dislikes=len(ratings) - likes,
        blocks=len(log.blocks[side].actor),
        successes=int(log.successes[side].sum()) // (2 if log.one_pool else 1) if log.successes else 0,
        capacity=float(users.capacity[~users.closed].sum()),
        median_ratings=float(np.median(given[given > 0])) if len(ratings) else 0.0,
    )


def _attribute_types(log: Log) -> dict[str, AttributeType]:
    a, b = (side.attributes for side in log.sides)
    return {name: log.attribute_types.get(name) or inferred_type(pl.concat([a[name], b[name]])) for name in a}


def attribute_summary(log: Log, name: str, kind: AttributeType) -> str:
    """For how many users it is known, and the range of a number or a date, by which a misreading shows."""
    values = pl.concat([side.attributes[name] for side in log.own_sides]).drop_nulls()
    known = f"known for {len(values):,}"
    if kind == "number" and len(numbers := values.cast(pl.Float64, strict=False).drop_nulls().to_numpy()):
        return f"{known}, from {numbers.min():,.8g} to {numbers.max():,.8g}"
    if kind == "date" and len(days := values.str.extract(r"^(\d{4}-\d\d-\d\d)").drop_nulls().sort()):
        return f"{known}, from {days[0]} to {days[-1]}"
    return known


def _matches(forth: Ratings, back: Ratings) -> int:
    asked = pair_numbers(forth.actor[forth.liked], forth.target[forth.liked])
    answered = pair_numbers(back.target[back.liked], back.actor[back.liked])
    return len(np.intersect1d(asked, answered, assume_unique=True))


def _period(log: Log) -> tuple[datetime, datetime] | None:
    times = np.concatenate([[], *(ratings.time for ratings in log.ratings if ratings.time is not None)])
    if np.isnan(times).all():
        return None
    return datetime.fromtimestamp(np.nanmin(times), UTC), datetime.fromtimestamp(np.nanmax(times), UTC)


def _sparsity_warnings(side: SideDescription) -> list[str]:
    who, ratings = f"side {quoted(side.name)}", side.likes + side.dislikes
    if not ratings:
        return []
    if not side.likes:
        return [f"{who} has no likes to learn from; check --action and --like-from"]
    if ratings < _ENOUGH_RATINGS:
        return [f"the log is too thin to learn from: {who} has {ratings} ratings, under {_ENOUGH_RATINGS}"]
    if side.median_ratings < _ENOUGH_PER_USER:
        return [
            f"the log is too thin to learn personal taste: on {who} the median is {side.median_ratings:g} "
            f"ratings a user, under {_ENOUGH_PER_USER}; without profiles to learn from, "
            "lists will mostly follow popularity and congestion"
        ]
    return []
