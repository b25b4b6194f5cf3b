"""The chosen model, fitted again on the log as it stood at an earlier time."""

from dataclasses import replace

import numpy as np

from requited.model.relations import LIKED, RATED
from requited.numerics.arrays import Ints
from requited_offline.fitting.examples import examples_of
from requited_offline.fitting.factor_model import Fit
from requited_offline.fitting.spec import ModelSpec
from requited_offline.fitting.weighting import weighting_of
from requited_offline.inputs import BITS, History, Log, Ratings, is_of_kind


def refit(spec: ModelSpec, log: Log, half_life_days: float | None, time: float) -> Fit:
    """`spec` on the events before that epoch second, and on those without a time. Every user keeps their row.

    `spec` must have no warm start. Impressions have no time in a `Log`, so none serves as a negative.
    """
    events = [_history_before(history, time) for history in log.events[: len(log.own_sides)]]
    ratings = list(map(_ratings, events))
    past = replace(log, events=(events[0], events[-1]), ratings=(ratings[0], ratings[-1]), shown=(None, None))
    targets = _appeared(past, 1), _appeared(past, 0)
    examples = examples_of(past, half_life_days, np.random.default_rng(spec.seed), targets)
    if chosen := spec.weighting:
        weighting = weighting_of(past, half_life_days, spec.seed, targets)
        spec = replace(spec, weighting=replace(weighting, view=chosen.view, superlike=chosen.superlike))
    return spec.fit(examples)


def _history_before(history: History, time: float) -> History:
    """The ratings and views. Where the current one came later, the one that it superseded is current."""
    rows = np.flatnonzero(is_of_kind(history.codes, "rating", "view") & ~(history.seconds >= time))
    pairs, codes, is_current = history.pairs[rows], history.codes[rows], history.is_current[rows]
    for kind in ("rating", "view"):
        own = np.flatnonzero(is_of_kind(codes, kind))
        starts = np.flatnonzero(np.diff(pairs[own], prepend=-1))
        lasts = np.flatnonzero(np.diff(pairs[own], append=-1))
        is_current[own[lasts]] |= ~np.logical_or.reduceat(is_current[own], starts)
    return History(pairs, codes, history.seconds[rows], is_current)


def _ratings(history: History) -> Ratings:
    rated = history.having(RATED)
    return Ratings(*history.users(rated), BITS[history.codes[rated]] & LIKED != 0, history.seconds[rated])


def _appeared(log: Log, side: int) -> Ints:
    """Those of a side who are the actor or the target of any event, ascending."""
    own, others = log.events[side], log.events[1 - side]
    users = np.append(own.users(own.is_current)[0], others.users(others.is_current)[1])
    return np.flatnonzero(np.bincount(users))
