"""The flags that say who is hidden: `--only-listed`, `--closes` and `--pass-days`."""

from dataclasses import replace

import numpy as np

from requited.data.names import side_name
from requited.data.times import DAY
from requited.errors import InputError, listed, quoted
from requited.model import Model, Side
from requited.model.relations import Relations, with_expired_passes
from requited_offline.inputs import Log
from requited_offline.settings import BuildSettings


def with_hidden_users(log: Log, settings: BuildSettings) -> Log:
    """Fills in `unlisted` and `successes` on the sides that the flags apply to."""
    sides, counts, warnings = list(log.own_sides), dict(log.counts), list(log.warnings)
    if settings.closes is not None:
        names = [side.name for side in sides]
        if side_name(settings.closes) not in names:
            raise InputError(f"--closes: there is no side {quoted(settings.closes)}, only {listed(names)}")
        number = names.index(side_name(settings.closes))
        sides[number] = replace(sides[number], successes=log.successes[number])
        counts["users_at_capacity"] = int((log.successes[number] >= sides[number].capacity).sum())
    if settings.only_listed:
        assert log.users_table is not None
        for number, has_row in enumerate(log.users_table.has_row):
            # A table of jobs alone is not meant to hide every candidate.
            if has_row.any() or not log.users_table.fields:
                sides[number] = replace(sides[number], unlisted=~log.listed[number])
            else:
                name = quoted(sides[number].name)
                warnings.append(
                    f"--only-listed hides nobody on side {name}, as the users table has none of it"
                )
    return replace(log, sides=(sides[0], sides[-1]), counts=counts, warnings=tuple(warnings))


def pass_cutoff(settings: BuildSettings, now: float) -> float:
    """The time before which a pass has expired."""
    return -np.inf if settings.pass_days is None else now - settings.pass_days * DAY


def count_passes(log: Log, cutoff: float) -> tuple[int, int]:
    """How many have expired, and how many have no time."""
    expired = untimed = 0
    for ratings in log.ratings[: len(log.own_sides)]:
        times = (np.full(len(ratings), np.nan) if ratings.time is None else ratings.time)[~ratings.liked]
        expired, untimed = expired + int((times < cutoff).sum()), untimed + int(np.isnan(times).sum())
    return expired, untimed


def with_pass_days(model: Model, days: float | None, cutoff: float) -> Model:
    """The passes from before `cutoff` expire now, so that shortlists and prices take those people in."""
    if days is None:
        return model

    def relations(own: Side, others: Side) -> Relations:
        users, people = own.relations.users(), own.relations.others
        times = own.rating_times.find_all(users, people), others.rating_times.find_all(people, users)
        return replace(own.relations, bits=with_expired_passes(own.relations.bits, *times, cutoff))

    expired = list(map(relations, model.own_sides, model.sides[::-1]))
    return replace(model, pass_days=days).with_sides(relations=expired)
