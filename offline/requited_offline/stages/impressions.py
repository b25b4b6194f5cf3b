"""What a build learns from recorded impressions: implied negatives, and the position bias."""

from dataclasses import replace
from typing import get_args

import numpy as np
import polars as pl

from requited.data.experiments import APPLICANTS
from requited.data.names import Examination
from requited.evaluation.examination import attention
from requited.model.relations import pair_numbers, pair_users
from requited.model.report import ExaminationReport
from requited.model.sides import LIST_LENGTH
from requited.numerics.arrays import are_in
from requited.store import Store, impressions
from requited_offline.fitting.examples import lacks_passes
from requited_offline.inputs import Log, ShownPairs

_MOST_LISTS = 100_000
_FEWEST_IMPRESSIONS, _FEWEST_AT_THE_TOP = 100, 30


def with_shown_pairs(log: Log, store: Store) -> Log:
    """Adds who was shown to whom, for each direction that has likes alone."""

    def of_side(side: int) -> ShownPairs | None:
        if not lacks_passes(log, side):
            return None
        batches = [np.empty(0, np.int64)]
        for rows in impressions.shown_pairs(store, log.sides[side].name):
            batch = pl.DataFrame(list(map(tuple, rows)), ["viewer", "person"], orient="row")
            batches.append(_with_pair_numbers(log, side, batch)["pair"].to_numpy())
        pairs = np.sort(np.concatenate(batches))
        return ShownPairs(*pair_users(pairs)) if len(pairs) else None

    forward = of_side(0)
    return replace(log, shown=(forward, forward if log.one_pool else of_side(1)))


def measure_examination(log: Log, store: Store, assumed: Examination) -> ExaminationReport | None:
    """The chance that each position is looked at, relative to the first. None without enough impressions.

    It is the share of a position's impressions that were rated or, with likes alone, likes ÷ predicted likes.
    """
    schema = pl.Schema(
        {"viewer": pl.String, "side": pl.String, "skipped": pl.Int64}
        | {"person": pl.List(pl.String), "predicted": pl.List(pl.Float64)}
    )
    rows = [
        (one.viewer, one.side, one.skipped, one.people, one.predicted or [None] * len(one.people))
        for one in impressions.newest_first(store, most=_MOST_LISTS)
        if one.people and one.policy != APPLICANTS
    ]
    shown = (
        pl.DataFrame(rows, schema, orient="row")
        .with_columns(place=pl.int_ranges("skipped", pl.col("skipped") + pl.col("person").list.len()))
        .explode("person", "predicted", "place")
    )
    seen, expected, counts = np.zeros((3, LIST_LENGTH))
    for side, ratings in enumerate(log.ratings[: len(log.own_sides)]):
        own = _with_pair_numbers(log, side, shown.filter(side=log.sides[side].name))
        # Nobody is listed again once rated, so the rating belongs to the pair's newest impression.
        was_rated = are_in(own["pair"].to_numpy(), pair_numbers(ratings.actor, ratings.target))
        own = own.with_columns(
            rated=pl.col("pair").is_first_distinct() & pl.Series(was_rated),
            chance=pl.col("predicted") if lacks_passes(log, side) else pl.lit(1.0),
        ).filter(pl.col("place") < LIST_LENGTH, pl.col("chance").is_not_null())
        for total, weights in ((seen, own["rated"]), (expected, own["chance"]), (counts, None)):
            total += np.bincount(own["place"], weights, LIST_LENGTH)
    length = int(np.argmin(np.append((counts >= _FEWEST_IMPRESSIONS) & (expected > 0), False)))
    if length < 2 or seen[0] < _FEWEST_AT_THE_TOP:
        return None
    measured = seen[:length] / expected[:length] / (seen[0] / expected[0])
    curves = {name: attention(name, length) / attention(name, 1) for name in get_args(Examination)}
    # `log` and `log2` have one shape, so the assumed one goes first.
    closest = min([assumed, *curves], key=lambda name: round(np.square(curves[name] - measured).sum(), 9))
    return ExaminationReport(
        cards=counts[:length].astype(int).tolist(),
        measured=measured.round(3).tolist(),
        assumed=curves[assumed].round(3).tolist(),
        closest=closest,
    )


def _with_pair_numbers(log: Log, side: int, shown: pl.DataFrame) -> pl.DataFrame:
    """The rows whose `viewer` and `person` the log knows, in order, with a `pair` as `pair_numbers` gives."""
    for column, population in (("viewer", log.sides[side]), ("person", log.sides[1 - side])):
        indices = population.ids.rename(column).to_frame().with_row_index(f"{column}_index")
        shown = shown.join(indices, on=column, maintain_order="left")
    return shown.with_columns(pair=pl.col("viewer_index").cast(pl.Int64) * 2**32 + pl.col("person_index"))
