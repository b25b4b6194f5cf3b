"""Impressions, likes, matches and successes, by day and policy."""

from collections import Counter, defaultdict
from datetime import UTC, datetime
from typing import Any

import numpy as np
from pydantic import TypeAdapter

from requited.data.actions import FEWEST_DISLIKES
from requited.data.times import DAY
from requited.evaluation.fairness import gini, lorenz_curve
from requited.evidence.counting import catch_up
from requited.measurements import DayOutcome, Outcomes
from requited.numerics.arrays import Floats
from requited.state.serving import ServingState
from requited.store import Store, experiments, totals
from requited.store.totals import KEPT_DAYS

_SUMMARY = TypeAdapter(list[DayOutcome])


def outcomes(store: Store, state: ServingState, days: int) -> Outcomes:
    """Of today and the days before it, `days` in all. A clock that is ahead may add tomorrow."""
    today, freshness = totals.today(), catch_up(store, state)
    summaries = [
        row.summary if row.summarised == row.changes else _summarise(store, state, row)
        for row in totals.summaries(store, today - days + 1, today + 1)
    ]
    newest = experiments.newest_first(store, 1)
    return Outcomes(
        **freshness._asdict(),
        days=[outcome for summary in summaries for outcome in _SUMMARY.validate_json(summary)],
        experiment=newest[0].name if newest else None,
    )


def summarise_past_day(store: Store, state: ServingState) -> bool:
    """Make one outdated summary again, so that no request has to. Returns whether there are more."""
    outdated = totals.summaries(store, totals.today() - KEPT_DAYS, totals.today() - 1, outdated=True)
    if outdated:
        _summarise(store, state, outdated[0])
    return len(outdated) > 1


def _summarise(store: Store, state: ServingState, row: Any) -> str:
    """Store and give the outcomes of a row of `days`, as JSON."""
    population = row.population if row.day < totals.today() else None  # A past day's Gini must not drift.
    if population is None:
        state.follow_users()
        population = {table.built.name: int(table.active.sum()) for table in state.users}
    sums = defaultdict[str, Counter[str]](Counter)
    exposure = defaultdict[str, dict[str, list[tuple[int, int]]]](dict)
    for part in totals.of_day(store, row.day):
        counts = dict(part)
        policy, side, shown = map(counts.pop, ("policy", "side", "shown"))
        sums[policy].update(counts)
        if shown:
            exposure[policy].setdefault(side, []).append((shown, counts["users"]))
    ratings, likes = (sum(own[name] for own in sums.values()) for name in ("ratings", "likes"))
    # Where passes go unrecorded, an impression that got no like is one.
    sample = "cards" if ratings - likes < FEWEST_DISLIKES * ratings else "ratings"
    rows = [
        _outcome(row.day, policy, own, _times_shown(exposure[policy], population), sample)
        for policy, own in sorted(sums.items())
        if own["visitors"] or own["successes"]
    ]
    summary = _SUMMARY.dump_json(rows).decode()
    totals.keep_summary(store, row.day, row.changes, population, summary)
    return summary


def _times_shown(by_side: dict[str, list[tuple[int, int]]], population: dict[str, int]) -> Floats:
    """For each person of the sides that were shown, from pairs of (times, how many people)."""
    parts = [np.empty(0)]
    for side, histogram in by_side.items():
        times, people = np.array(histogram).T
        parts += [np.repeat(times, people), np.zeros(max(population.get(side, 0) - people.sum(), 0))]
    return np.concatenate(parts)


def _outcome(day: int, policy: str, sums: Counter[str], shown: Floats, sample: str) -> DayOutcome:
    sampled = sums[f"predicted_{sample}"]
    return DayOutcome(
        day=datetime.fromtimestamp(day * DAY, UTC).date(),
        policy=policy,
        **{name: sums[name] for name in ("cards", "likes", "replies", "matches", "successes", "visitors")},
        visitors_matched=sums["visitors_matched"] / max(sums["visitors"], 1),
        gini=gini(shown) if shown.any() else None,
        top_tenth_share=1 - lorenz_curve(shown, 11)[9] if shown.any() else None,
        predicted_like_rate=sums[f"chances_of_{sample}"] / sampled if sampled else None,
        real_like_rate=min(sums["predicted_likes"] / sampled, 1) if sampled else None,
    )
