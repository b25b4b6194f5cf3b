"""Puts each pair's events in order, drops repeats, and finds the current one of each kind."""

import time
from typing import Any

import numpy as np
import polars as pl
from numpy.typing import NDArray

from requited.data.actions import ACTIONS, CODES, EFFECTS, TICK, overrules_log
from requited.model.relations import BLOCKED, LIKED, RATED, PairTimes, StrayEvent, pair_numbers
from requited.numerics.arrays import Bools, Floats, Ints
from requited_offline.inputs import BITS, Blocks, History, Ratings, is_of_kind
from requited_offline.reading.findings import Findings
from requited_offline.reading.sides import NumberedEvents

_KINDS = np.unique([effect.kind for effect in EFFECTS.values()], return_inverse=True)[1].astype(np.uint8)
"""By code, a number for the action's kind."""


def one_direction(
    events: NumberedEvents, side: int, index: Ints, findings: Findings
) -> tuple[Ratings, Blocks, History]:
    """What `side` did to the other. `index` is (side, id) → position in the population."""
    timed, rows = not np.isnan(events.time).all(), np.flatnonzero(events.side == side)
    if timed and (untimed := np.isnan(events.time[rows]).sum()):
        findings.count("events_without_time", untimed)
    history, stored = _history(
        events, rows, pair_numbers(index[side][events.actor[rows]], index[1 - side][events.target[rows]])
    )
    findings.count("duplicates", len(rows) - len(stored))
    if superseded := (~history.is_current & is_of_kind(history.codes, "rating", "block")).sum():
        findings.count("superseded", superseded)

    rated = history.having(RATED)
    liked, times = BITS[history.codes[rated]] & LIKED != 0, history.seconds[rated] if timed else None
    blocking = history.is_current & is_of_kind(history.codes, "block")
    block_times = _trusted_times(history.codes[blocking], history.seconds[blocking], stored[blocking])
    return (
        Ratings(*history.users(rated), liked, times),
        Blocks(*history.users(history.having(BLOCKED)), PairTimes.of(*history.users(blocking), block_times)),
        history,
    )


def stray_events(
    read: NumberedEvents, kept: NumberedEvents, changed_side: Bools, ids: pl.Series
) -> tuple[StrayEvent, ...]:
    """The current events, by ids, of each pair that lost one of that kind to a cleaning rule.

    Every such block, unmatch and success is kept, and the ratings of those who have changed side, since they
    may change back.
    """
    strays: list[StrayEvent] = []
    for kind in ("block", "unmatch", "success", "rating"):
        events, used = (
            some[
                is_of_kind(some.code, kind)
                & (kind != "rating" or changed_side[some.actor] | changed_side[some.target])
            ]
            for some in (read, kept)
        )
        pairs = pair_numbers(events.actor, events.target)
        history, stored = _history(events, np.arange(len(pairs)), pairs)
        distinct, times_read = np.unique(pairs, return_counts=True)
        used_pairs = np.sort(pair_numbers(used.actor, used.target))
        times_used = used_pairs.searchsorted(distinct, "right") - used_pairs.searchsorted(distinct)
        lost = np.flatnonzero(history.is_current)[times_used < times_read]
        actors, targets = map(ids.gather, history.users(lost))
        times = _trusted_times(history.codes[lost], history.seconds[lost], stored[lost])
        actions = [ACTIONS[code] for code in history.codes[lost].tolist()]
        strays += map(StrayEvent, actors, targets, actions, pl.Series(times).fill_nan(None))
    return tuple(strays)


def _history(events: NumberedEvents, rows: Ints, pairs: Ints) -> tuple[History, Bools]:
    """Of those `rows`, whose `pairs` are given. Also gives which of its events come from the store."""
    order = np.argsort(pairs)
    pairs, rows = pairs[order], rows[order]
    del order
    times, (is_current, is_kept) = events.time[rows], np.ones((2, len(rows)), bool)
    # Most pairs have one event, and need none of the sorting that follows.
    is_first = _starts(pairs)
    if len(shared := np.flatnonzero(~(is_first & np.roll(is_first, -1)))):
        rows[shared], times[shared], is_current[shared], is_kept[shared] = _in_order(
            events, rows[shared], pairs[shared]
        )
        pairs, rows, times, is_current = pairs[is_kept], rows[is_kept], times[is_kept], is_current[is_kept]
    return History(pairs, events.code[rows], times, is_current), events.stored[rows]


def _in_order(events: NumberedEvents, rows: Ints, pairs: Ints) -> tuple[Ints, Floats, Bools, Bools]:
    """The rows of ascending `pairs`, oldest first; their times; which are current; which are no repeat."""
    # The files and the store each have a current event of each kind, as the service meets them apart.
    kind_and_source = 2 * _KINDS[events.code[rows]] + events.stored[rows]
    order = np.lexsort((rows, _comparable(events.time[rows]), kind_and_source, pairs))
    rows, series = rows[order], np.cumsum(_starts(pairs, kind_and_source[order])) - 1
    codes, times, stored = events.code[rows], events.time[rows], events.stored[rows]

    # In files, the order of rows breaks a tie, as that of a batch does in the store.
    is_new_time = _starts(series, _comparable(times))
    is_new_action = is_new_time | _starts(codes)
    changes = np.cumsum(is_new_action)
    times += TICK * ~stored * (changes - np.maximum.accumulate(changes * is_new_time))
    # Events of one time go by code. A file's untimed ones go by the row at which their action began.
    ranks = np.where(np.isnan(times) & ~stored, len(ACTIONS) + rows[is_new_action][changes - 1], codes)
    order = np.lexsort((ranks, _comparable(times), pairs))
    rows, series, times, ranks = rows[order], series[order], times[order], ranks[order]
    codes, stored = events.code[rows], events.stored[rows]

    # A stored event has no time only if it was timed centuries ahead, so it is the store's latest.
    latest = np.zeros(series.max() + 1, np.int64)
    np.maximum.at(latest, series, np.arange(len(rows)) + len(rows) * (stored & np.isnan(times)))
    latest %= len(rows)
    has_rival = np.flatnonzero(~_starts(pairs[latest], _KINDS[codes[latest]]))
    logged, sent = latest[has_rival - 1], latest[has_rival]
    logged_times = _trusted_times(codes[logged], times[logged], stored[logged])
    is_current = np.zeros(len(rows), bool)
    is_current[latest] = True
    is_current[
        np.where(overrules_log(codes[sent], times[sent], codes[logged], logged_times), logged, sent)
    ] = False

    # Of an event's copies, the one that is current stays, or else the first.
    is_first_copy = _starts(pairs, _comparable(times), ranks)
    event = np.cumsum(is_first_copy) - 1
    return rows, times, is_current, is_current | is_first_copy & (np.bincount(event, is_current)[event] == 0)


def _trusted_times(codes: Ints, times: Floats, stored: Bools) -> Floats:
    """A file's unblock that is yet to happen has a wrong time, and must not outlast blocks until then."""
    return np.where(~stored & (codes == CODES["unblock"]) & (times > time.time()), np.nan, times)


def _comparable(times: Floats) -> Floats:
    """Any time is later than none."""
    return np.where(np.isnan(times), -np.inf, times)


def _starts(*columns: NDArray[Any]) -> Bools:
    """Whether each row differs from the one before it in any column."""
    starts = np.ones(len(columns[0]), bool)
    starts[1:] = np.any([column[1:] != column[:-1] for column in columns], axis=0)
    return starts
