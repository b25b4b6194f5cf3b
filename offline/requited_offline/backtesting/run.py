"""At each cut: build on the past, and note what the lists and the chances made of each like that followed."""

from collections.abc import Iterator
from contextlib import nullcontext
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
import polars as pl

from requited.data.actions import CODES
from requited.data.locations import Location
from requited.data.times import DAY
from requited.errors import InputError
from requited.model import Model
from requited.numerics.arrays import Ints
from requited.numerics.tracking import tracked
from requited.numerics.workers import one_blas_thread
from requited.policies import policy_names
from requited.recommend import Recommender
from requited.snapshot.catalogue import unpublished
from requited.state.serving import ServingState
from requited.store import existing_store
from requited_offline.backtesting.baseline import Baseline
from requited_offline.backtesting.cuts import IS_LIKE, CutSettings, Plan, plan_cuts
from requited_offline.backtesting.figures import MATCHES_AT, RECALL_AT, RULE, Backtest, summarise
from requited_offline.build import build_model
from requited_offline.progress import Progress
from requited_offline.reading import ReadOptions
from requited_offline.reading.timeline import Past, Timeline
from requited_offline.settings import BuildSettings

_MOST_USERS, _MOST_LIKES = 5_000, 50_000
"""Judged at one cut."""
_TIME, _PAIR = pl.col("time"), ["actor", "target"]
_PUTS_LEFT_OUT = "profiles from PUT are left out, as a later one replaces the earlier: give them with --users"


def run_backtest(
    models: Location | None,
    settings: BuildSettings,
    reading: ReadOptions,
    cuts: CutSettings,
    progress: Progress,
) -> Backtest:
    """`models` only says where the event store is."""
    if settings.embeddings or settings.preferences:
        raise InputError(
            "a backtest needs a log with times: --embeddings and --preferences may have learnt from "
            "the days that it judges. Give --events or --database instead"
        )
    with progress.stage("read", "reading the input"):
        store = existing_store(models or Path(), settings.database) if models or settings.database else None
        with store or nullcontext():
            reading = reading.for_build(settings.rule, settings.age_from)
            timeline = Timeline(settings.events, settings.users, reading, store)
        plan, likes = plan_cuts(timeline.events, cuts), _likes(timeline.events)
    warnings, of_puts = timeline.warnings, [_PUTS_LEFT_OUT] * timeline.has_puts
    if settings.only_listed:
        warnings.append("--only-listed is ignored: today's users table would give away who left after a cut")
        settings = settings.model_copy(update={"only_listed": False})
    judged: list[pl.DataFrame] = []
    likes_in_windows = 0
    for number, day in enumerate(plan.cuts, 1):
        name = f"cut {number} of {len(plan.cuts)}"
        with progress.stage(name, f"building on the log before day {day:g}, and judging what followed"):
            try:
                past = timeline.before(plan.start + day * DAY)
                state = _state_at(past, settings, reading, Progress(bar=progress.bar))
            except InputError as error:
                raise InputError("; ".join([f"before day {day:g}: {error}", *of_puts])) from None
            rows = _rows(state.model, timeline.ids)
            coming = likes.filter(_TIME.is_between(past.cut, past.cut + plan.window * DAY, "left"))
            coming = coming.filter((rows[coming["actor"]] >= 0) & (rows[coming["target"]] >= 0))
            likes_in_windows += len(coming)
            with one_blas_thread():
                sample = _sample(coming, np.random.default_rng([settings.seed, number]))
                judged.append(pl.DataFrame(_judged(sample, state, rows, timeline, likes, past.cut, plan)))
    if not likes_in_windows:
        raise InputError(
            "nothing to judge: after no cut did a user like someone, both being known by then. "
            "Try other --cuts or a longer --window"
        )
    frame = pl.concat(one for one in judged if len(one))
    return summarise(frame, plan, len(frame) / likes_in_windows, warnings + of_puts, settings.seed)


def _state_at(past: Past, settings: BuildSettings, reading: ReadOptions, progress: Progress) -> ServingState:
    model, report = build_model(settings, reading, progress, store=None, previous=None, past=past)
    # The build has expired passes and dates as of the cut. Serving must not go on by today's clock.
    return ServingState(unpublished(replace(model, pass_days=None), report), store=None, follows_clock=False)


def _likes(events: pl.DataFrame) -> pl.DataFrame:
    """Each pair's earliest like, whether it came `first`, the time of any like `back`, and `succeeded`."""
    likes = events.filter(IS_LIKE).unique(_PAIR, keep="first", maintain_order=True).with_row_index("row")
    back = likes.select(actor="target", target="actor", back="time", back_row="row")
    won = events.filter(code=CODES["success"]).select(_PAIR)
    won = pl.concat([won, won.select(actor="target", target="actor")]).unique().with_columns(succeeded=True)
    for other in (back, won):
        likes = likes.join(other, on=_PAIR, how="left", maintain_order="left")
    is_first = (pl.col("back_row") > pl.col("row")).fill_null(True)
    return likes.select(*_PAIR, "time", "back", pl.col("succeeded").fill_null(False), first=is_first)


def _rows(model: Model, ids: pl.Series) -> Ints:
    """By the `Timeline`'s number for a user: their row on their side of the model, or −1."""
    rows = np.full(2 * len(ids), -1)
    for number, side in enumerate(model.own_sides):
        rows[2 * ids.search_sorted(pl.Series(list(side.ids))) + number] = np.arange(len(side))
    return rows


def _sample(likes: pl.DataFrame, rng: np.random.Generator) -> pl.DataFrame:
    """All the likes of as many users, drawn at random, as the limits allow."""
    users, counts = np.unique(likes["actor"].to_numpy(), return_counts=True)
    order = rng.permutation(len(users))[:_MOST_USERS]
    chosen = users[order[np.cumsum(counts[order]) - counts[order] < _MOST_LIKES]]
    return likes.filter(np.isin(likes["actor"].to_numpy(), chosen))


def _judged(
    coming: pl.DataFrame,
    state: ServingState,
    rows: Ints,
    timeline: Timeline,
    likes: pl.DataFrame,
    cut: float,
    plan: Plan,
) -> Iterator[dict[str, Any]]:
    """A row for each like that is `coming`, with the columns that `summarise` takes."""
    recommender, ids, patience = Recommender(state), timeline.ids, plan.patience * DAY
    past, asked = timeline.events.filter(cut > _TIME), likes.filter("first", cut > _TIME)
    baseline = Baseline(past, asked, state.model, rows, coming["actor"], cut, plan.window * DAY, patience)
    by_user = coming.partition_by("actor")
    for theirs in tracked(by_user, len(by_user), "judging"):
        user = theirs["actor"].item(0)
        user_id, side = ids[user // 2], state.model.sides[user % 2].name
        lists = {
            policy: [item.id for item in recommender.recommend(user_id, RECALL_AT, side, policy).items]
            for policy in policy_names()
        }
        for_matches, for_likes = baseline.admirers_first(user, MATCHES_AT), baseline.busiest(user, RECALL_AT)
        for _, target, time, back, succeeded, first in theirs.rows():
            target_id = ids[target // 2]
            live = recommender.explain(user_id, target_id, side).live if first else None
            yield {
                "user": user,
                "first": first,
                # An answer counts if the like that it answers was waiting at the cut.
                "matched": back is not None and back < (time + patience if first else cut),
                "succeeded": succeeded,
                **{f"matches {name}": target_id in shown[:MATCHES_AT] for name, shown in lists.items()},
                **{f"recall {name}": target_id in shown for name, shown in lists.items()},
                f"matches {RULE}": target in for_matches,
                f"recall {RULE}": target in for_likes,
                "reply live": live.p_liked_back * live.returning if live else 0.0,
                f"reply {RULE}": baseline.reply.item(target),
                "success": (live.p_success or 0.0) if live else 0.0,
            }
