"""What a build may take over from the current snapshot, so that a small change of input is a cheap build."""

import hashlib
from collections.abc import Mapping
from dataclasses import fields, is_dataclass
from datetime import UTC, datetime, timedelta
from importlib.metadata import version

import numpy as np
import polars as pl

from requited.model import Model, Side
from requited.model.report import TuningReport
from requited.numerics.arrays import NOBODY, Ints
from requited.snapshot import Snapshot
from requited_offline.inputs import Log
from requited_offline.settings import BuildSettings
from requited_offline.stages import sizes

_MOST_CHANGE = 0.2
_LONGEST = timedelta(days=30)
"""Settings are searched for again once the number of ratings has changed by that share, or at this age."""
_FLAGS = "rule learn_from age_from beta factors tune_seconds half_life examination solver seed"
"""Those that bear on the model."""


def is_worth_reusing(log: Log) -> bool:
    """A smaller market takes seconds, and owes nothing to earlier builds."""
    return len(log.sides[0]) * len(log.sides[1]) / (2 if log.one_pool else 1) > sizes.SMALL_PAIRS


def tuning_of(log: Log, settings: BuildSettings, previous: Snapshot | None) -> TuningReport:
    """The earlier search, marked as kept, if its choices still hold. Otherwise that of this build."""
    ratings = sum(len(ratings) for ratings, _ in zip(log.ratings, log.own_sides, strict=False))
    market = [side.name for side in log.sides], settings.attributes_to_learn(log.attribute_names)
    own = TuningReport(searched=datetime.now(UTC), ratings=ratings, flags=input_digest(market, settings))
    earlier = previous.report.tuning if previous and previous.report else None
    holds = (
        earlier is not None
        and is_worth_reusing(log)
        and earlier.flags == own.flags
        and abs(ratings - earlier.ratings) <= _MOST_CHANGE * earlier.ratings
        and own.searched - earlier.searched <= _LONGEST
    )
    return earlier.model_copy(update={"kept": True}) if earlier and holds else own


def input_digest(read: object, settings: BuildSettings) -> str:
    """A hash of the release, the flags and every field of what was `read`, so that none can be forgotten."""
    digest = hashlib.sha256()

    def add(part: object) -> None:
        if isinstance(part, np.ndarray):
            digest.update(repr((part.dtype, part.shape)).encode())
            digest.update(np.ascontiguousarray(part).data)
        elif isinstance(part, pl.Series):
            add(part.hash().to_numpy())
        elif is_dataclass(part):
            add([getattr(part, field.name) for field in fields(part)])
        elif isinstance(part, Mapping):
            add(list(part.items()))
        elif isinstance(part, list | tuple):
            digest.update(b"[%d]" % len(part))
            for member in part:
                add(member)
        else:
            digest.update(f"{part!r},".encode(errors="backslashreplace"))

    add([version("requited"), read, [getattr(settings, name) for name in _FLAGS.split()]])
    return digest.hexdigest()[:32]


def unchanged_indices(model: Model, own: Side, earlier: Side) -> Ints:
    """Each user's index in the earlier model; NOBODY if they are new, or the rules now see them otherwise."""
    indices = own.ids.positions_in(earlier.ids)
    for name in {name for rule in model.rules for name in rule.attributes}:
        now, before = own.attributes.get(name), earlier.attributes.get(name)
        if now and before:
            as_before = now.values.positions_in(before.values)
            as_before = np.append(np.where(as_before == NOBODY, len(before.values), as_before), NOBODY)
            indices[as_before[now.codes] != before.codes[indices]] = NOBODY
        elif now or before:
            indices[:] = NOBODY
    return indices


def with_earlier_lists(model: Model, earlier: Model) -> Model:
    """The policies' stored lists, in today's numbering and without those who have changed or gone."""
    indices = [
        unchanged_indices(model, *pair) for pair in zip(model.own_sides, earlier.own_sides, strict=True)
    ]

    def lists(side: int) -> dict[str, Ints]:
        now = present_indices(indices[side - 1], len(earlier.sides[1 - side]))
        own, old = indices[side], earlier.sides[side].policy_lists
        return {name: np.where(own[:, None] == NOBODY, NOBODY, now[rows[own]]) for name, rows in old.items()}

    return model.with_sides(policy_lists=list(map(lists, range(len(indices)))))


def present_indices(earlier_indices: Ints, earlier_users: int) -> Ints:
    """The inverse of `unchanged_indices`. One more entry maps NOBODY to itself."""
    now = np.full(earlier_users + 1, NOBODY, np.int32)
    now[earlier_indices] = np.arange(len(earlier_indices))
    now[NOBODY] = NOBODY
    return now
