"""Holds back a build that looks like the result of a broken export."""

import math
from collections.abc import Collection
from statistics import fmean

import numpy as np

from requited.data.actions import FEWEST_DISLIKES
from requited.errors import RequitedError
from requited.model import Model
from requited.model.relations import LIKED, LIKED_BY, RATED, RATED_BY
from requited.model.report import BuildReport, FitReport, RulesReport
from requited.snapshot import Snapshot
from requited_offline.inputs import Log

SMALLEST_SHARE = 0.5
LARGEST_AUC_DROP = 0.05
FEWEST_TO_COMPARE = 10
"""Dislikes, matches or users. A few ordinary writes could halve a smaller number."""
RISE_WITH_NOBODY = 0.02, 0.1
"""A rise by half is a jump, but never one under the first share of a side, always one over the second."""


class HeldBackError(RequitedError):
    def __init__(self, reason: str) -> None:
        super().__init__(f"build held back: {reason}. The current model stays; --force publishes anyway")


def check_log(log: Log, current: Snapshot, departed: Collection[str]) -> None:
    """Raises if half of a side's ratings or dislikes are gone, beyond those of erased or moved users."""
    fit = current.report.fit if current.report else None
    # Two sides and one pool do not compare.
    if not (fit and len(fit.directions) == len(log.own_sides)):
        return
    for side, (ratings, old) in enumerate(zip(log.ratings, fit.directions, strict=False)):
        lost_likes, lost_dislikes = _ratings_of(departed, current.model, side)
        if len(ratings) < SMALLEST_SHARE * (old.ratings - lost_likes - lost_dislikes):
            raise HeldBackError(
                f"the log has shrunk from {old.ratings:,} ratings by side {old.side!r} to {len(ratings):,}"
            )
        # A report of format 1 does not count them, but says whether there were this many.
        before = (FEWEST_DISLIKES * old.ratings if old.dislikes is None else old.dislikes) - lost_dislikes
        dislikes = int((~ratings.liked).sum())
        if not old.likes_only and before >= FEWEST_TO_COMPARE and dislikes < SMALLEST_SHARE * before:
            raise HeldBackError(f"side {old.side!r} has lost most of its dislikes, and has {dislikes:,} left")


def _ratings_of(ids: Collection[str], model: Model, direction: int) -> tuple[int, int]:
    """The likes and the dislikes in one direction that those people gave or got."""
    likes = dislikes = 0
    for side, like, dislike in (
        (model.sides[direction], LIKED, RATED & ~LIKED),
        (model.sides[1 - direction], LIKED_BY, RATED_BY & ~LIKED_BY),
    ):
        for user in map(side.ids.find, ids):
            if user is not None:
                _, bits = side.relations.row(user)
                likes += int(np.count_nonzero(bits & like))
                dislikes += int(np.count_nonzero(bits & dislike))
    return likes, dislikes


def check_rules(new: RulesReport | None, current: RulesReport | None) -> None:
    """Raises if the same rules leave a much larger share of a side with nobody."""
    if not (new and current and new.excluded.keys() == current.excluded.keys()):
        return
    before = {side.side: side for side in current.sides}
    for side in new.sides:
        old = before.get(side.side)
        if not (old and old.active and old.with_nobody is not None and side.active and side.with_nobody):
            continue
        expected = old.with_nobody / old.active * side.active
        least, most = (share * side.active for share in RISE_WITH_NOBODY)
        if side.with_nobody - expected >= max(FEWEST_TO_COMPARE, np.clip(expected / 2, least, most)):
            raise HeldBackError(
                f"the rules leave {side.with_nobody:,} of the {side.active:,} active users of side "
                f"{side.side!r} with nobody, against {old.with_nobody:,} of {old.active:,}; "
                "`requited check` with the same inputs says why"
            )


def check_fit(fit: FitReport, current: BuildReport) -> None:
    """Raises if a direction's held-out AUC has fallen by over LARGEST_AUC_DROP and two standard errors."""
    if not (current.fit and len(current.fit.directions) == len(fit.directions)):
        return
    for new, old in zip(fit.directions, current.fit.directions, strict=True):
        # An AUC against passes and one against people drawn at random do not compare.
        if new.model.auc is None or old.model.auc is None or new.likes_only != old.likes_only:
            continue
        # 1 / √n is the standard error of an AUC near one half, with a tenth of the rarer kind of rating.
        error = math.hypot(1 / math.sqrt(new.held_out), 1 / math.sqrt(old.held_out))
        if old.model.auc - new.model.auc > LARGEST_AUC_DROP + 2 * error:
            raise HeldBackError(
                f"it predicts the likes of side {new.side!r} much worse than the current model "
                f"(held-out AUC {new.model.auc:.3f} against {old.model.auc:.3f})"
            )


def check_matches(report: BuildReport, current: BuildReport) -> None:
    """Raises if the simulated matches a user under `tu` have halved."""
    if not (current.fit and report.fit and _conditions(current) == _conditions(report)):
        return
    new, old = (
        fmean(run.policies["tu"].matches / run.proactive_users for run in one.simulations)
        for one in (report, current)
    )
    in_all = sum(run.policies["tu"].matches for run in current.simulations)
    if new < SMALLEST_SHARE * old and in_all >= FEWEST_TO_COMPARE:
        raise HeldBackError(
            f"it is much worse than the current model ({new:.3g} simulated matches a user against {old:.3g})"
        )


def _conditions(report: BuildReport) -> object:
    """Simulated matches are on another scale if any of these changes."""
    rules = set(report.rules.excluded if report.rules else ())
    # Without passes the level of a like is an assumption, which terms for who is in demand now will move.
    with_demand = {one.side for one in report.second_stage if one.outcome == "like" and "users" in one.kept}
    directions = report.fit.directions if report.fit else []
    assumed = {one.side: one.side in with_demand for one in directions if one.likes_only}
    return report.examination, len(report.simulations), rules, report.experiment, assumed
