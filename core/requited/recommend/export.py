"""The lists that the service would give, as tables."""

from collections.abc import Callable, Iterator
from contextlib import suppress
from functools import partial

import numpy as np
import polars as pl

from requited.errors import UnknownUserError
from requited.numerics.workers import blocks
from requited.pipeline.query import ListRequest, Query
from requited.pipeline.retrieve import Source, search, shortlist
from requited.policies.base import Policy
from requited.recommend.lists import recommendations
from requited.state.serving import ServingState

COLUMNS = pl.Schema({"user": pl.String(), "rank": pl.Int32(), "id": pl.String(), "score": pl.Float64()})
_USERS_PER_FRAME = 512
_USERS_PER_SEARCH = 16 * _USERS_PER_FRAME
"""FAISS multiplies matrices only for a large batch, and scans query by query otherwise."""
_SPARE_DEPTH = 256


def list_frames(
    state: ServingState,
    side: int,
    policy: Policy,
    request: ListRequest,
    progress: Callable[[int, int], None] | None,
) -> Iterator[pl.DataFrame]:
    """For the side's active users, newcomers last."""
    table = state.users[side]
    active = np.flatnonzero(table.active)
    built, new = (
        table.ids(rows.tolist()) for rows in np.split(active, [active.searchsorted(table.built_count)])
    )
    users, searched = built + sorted(new), dict[str, Source]()

    def queries(ids: list[str]) -> Iterator[Query]:
        for user_id in ids:
            with suppress(UnknownUserError):  # Erased since the export began.
                viewer = state.viewer(user_id, table.built.name)
                yield Query.of(state, viewer, request, policy.name, policy.uses_drawn_vectors)

    for some in blocks(len(users), _USERS_PER_FRAME):
        if some.start % _USERS_PER_SEARCH == 0 and not state.model.rules:
            searched = _search_ahead(queries(built[some.start : some.start + _USERS_PER_SEARCH]), policy)
        rows = []
        for query in queries(users[some]):
            plan = policy.plan(query)
            if query.viewer.id in searched and not query.cursor.is_folded_in:
                plan = plan._replace(sources=[*plan.sources[:-1], searched[query.viewer.id]])
            items = recommendations(query, plan).items
            rows += [(query.viewer.id, rank, item.id, item.score) for rank, item in enumerate(items, 1)]
        if progress:
            progress(some.stop, len(users))
        yield pl.DataFrame(rows, COLUMNS, orient="row")


def _search_ahead(queries: Iterator[Query], policy: Policy) -> dict[str, Source]:
    """Where every list will need a search of the whole side, make them at once: it is far quicker."""
    vectors = {}
    for query in queries:
        sources, scorer, _ = policy.plan(query)
        shortlists = query.state.model.sides[query.viewer.side].shortlists
        if sources[-1] is not search or (shortlist in sources and query.request.k < shortlists.shape[1]):
            return {}
        if not query.cursor.is_folded_in:
            vectors[query.viewer.id] = scorer.search_vector
    if not vectors:
        return {}
    found = query.index.nearest_for_many(np.array(list(vectors.values())), query.request.k + _SPARE_DEPTH)
    return {user: partial(search, hits=hits) for user, hits in zip(vectors, found, strict=True)}
