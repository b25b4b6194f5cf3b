"""Deduplication: of all the events on a pair, the one rating and the one block or unblock that count."""

import time

import numpy as np
import polars as pl

from requited.data.actions import overrules_log
from requited.model.relations import PairTimes, StrayEvent, pair_numbers
from requited.numerics.arrays import Bools, Floats, Ints
from requited_offline.inputs import Blocks, Ratings
from requited_offline.reading.findings import Findings
from requited_offline.reading.sides import NumberedEvents


def one_direction(
    events: NumberedEvents, side: int, index: Ints, findings: Findings
) -> tuple[Ratings, Blocks]:
    """What `side` did to the other. `index` is (side, id) → position in the population."""

    def deciding(is_rating: bool) -> Ratings:
        rows = np.flatnonzero((events.is_rating == is_rating) & (events.side == side))
        actor, target = index[side][events.actor[rows]], index[1 - side][events.target[rows]]
        kept, times = _deciding(events, rows, pair_numbers(actor, target))
        findings.count("duplicates", len(rows) - len(kept))
        return Ratings(actor[kept], target[kept], events.positive[rows[kept]], times if timed else None)

    timed = not np.isnan(events.time).all()
    if timed and (untimed := np.isnan(events.time[events.side == side]).sum()):
        findings.count("events_without_time", untimed)
    blocking = deciding(is_rating=False)
    in_force = blocking[blocking.liked]
    times = PairTimes.of(blocking.actor, blocking.target, blocking.time)
    return deciding(is_rating=True), Blocks(in_force.actor, in_force.target, times)


def stray_events(
    read: NumberedEvents, kept: NumberedEvents, changed_side: Bools, ids: pl.Series
) -> tuple[StrayEvent, ...]:
    """The deciding event, by ids, of each pair that lost one of its `read` events to a cleaning rule.

    Every such block is kept, and the ratings of those who have changed side, since they may change back.
    """

    def of_kind(events: NumberedEvents, is_rating: bool) -> NumberedEvents:
        if not is_rating:
            return events[~events.is_rating]
        return events[events.is_rating & (changed_side[events.actor] | changed_side[events.target])]

    strays: list[StrayEvent] = []
    for is_rating, (yes, no) in ((False, ("block", "unblock")), (True, ("like", "dislike"))):
        events, used = of_kind(read, is_rating), of_kind(kept, is_rating)
        pairs = pair_numbers(events.actor, events.target)
        used_pairs = np.sort(pair_numbers(used.actor, used.target))
        rows, times = _deciding(events, np.arange(len(pairs)), pairs)
        _, times_read = np.unique(pairs, return_counts=True)
        times_used = used_pairs.searchsorted(pairs[rows], "right") - used_pairs.searchsorted(pairs[rows])
        lost = times_used < times_read
        actors, targets = (ids.gather(users[rows[lost]]) for users in (events.actor, events.target))
        actions = np.where(events.positive[rows[lost]], yes, no).tolist()
        strays += map(StrayEvent, actors, targets, actions, pl.Series(times[lost]).fill_nan(None))
    return tuple(strays)


def _deciding(events: NumberedEvents, rows: Ints, pairs: Ints) -> tuple[Ints, Floats]:
    """For each distinct pair, ascending: the position in `rows` of the event that counts, and its time.

    `rows` are all ratings or all blocks and unblocks. `overrules_log` decides between store and files.
    """
    times, stored = events.time[rows], events.stored[rows]
    is_blocking = ~events.is_rating[rows]
    hides = events.positive[rows] == is_blocking
    # The files and the store are each put in order by themselves, as the service meets them apart.
    logged, live = (
        part[_latest(pairs[part], times[part])] for part in map(np.flatnonzero, (~stored, stored))
    )
    # An unblock that is yet to happen has a wrong time, and must not outlast every block until that day.
    times[~stored & is_blocking & ~hides & (times > time.time())] = np.nan
    if not len(live):
        return logged, times[logged]
    _, in_logged, in_live = np.intersect1d(
        pairs[logged], pairs[live], assume_unique=True, return_indices=True
    )
    rivals = live[in_live]
    wins = overrules_log(is_blocking[rivals], hides[rivals], times[rivals], times[logged[in_logged]])
    kept = np.concatenate([np.delete(logged, in_logged[wins]), np.delete(live, in_live[~wins])])
    kept = kept[np.argsort(pairs[kept], kind="stable")]
    return kept, times[kept]


def _latest(pairs: Ints, times: Floats) -> Ints:
    """One position for each pair, in order. Any time beats none; the later position breaks a tie."""
    order = np.argsort(pairs)
    starts = np.flatnonzero(np.diff(pairs[order], prepend=-1))
    if len(starts) == len(order):
        return order
    when = np.nan_to_num(times[order], nan=-np.inf, copy=False)
    newest = np.repeat(np.maximum.reduceat(when, starts), np.diff(starts, append=len(order)))
    positions: Ints = np.maximum.reduceat(np.where(when == newest, order, -1), starts)
    return positions
