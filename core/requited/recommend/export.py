"""The lists that the service would give, as tables."""

from collections.abc import Callable, Iterator, Sequence

import numpy as np
import polars as pl

from requited.errors import UnknownUserError
from requited.recommend.lists import ListRequest, recommendations
from requited.recommend.search import Probe, probe
from requited.state.serving import ServingState

COLUMNS = pl.Schema({"user": pl.String(), "rank": pl.Int32(), "id": pl.String(), "score": pl.Float64()})
_USERS_PER_FRAME = 512
_USERS_PER_SEARCH = 16 * _USERS_PER_FRAME
"""FAISS multiplies matrices only for a large batch, and scans query by query otherwise."""
_SPARE_DEPTH = 256


def list_frames(
    state: ServingState, side: int, request: ListRequest, progress: Callable[[int, int], None] | None
) -> Iterator[pl.DataFrame]:
    """For the side's active users, newcomers last."""
    roster = state.rosters[side]
    users = roster.ids(np.flatnonzero(roster.active).tolist())
    users += sorted(filter(roster.is_active_newcomer, list(roster.newcomers)))
    for start in range(0, len(users), _USERS_PER_FRAME):
        some = users[start : start + _USERS_PER_FRAME]
        if start % _USERS_PER_SEARCH == 0:
            probes = _probes(state, side, users[start : start + _USERS_PER_SEARCH], request)
        rows = []
        for user in some:
            try:
                viewer = state.viewer(user, roster.built.name)
            except UnknownUserError:
                continue  # Erased since the export began.
            items = recommendations(state, viewer, request, probes.get(user)).items
            rows += [(user, rank, item.id, item.score) for rank, item in enumerate(items, 1)]
        if progress:
            progress(start + len(some), len(users))
        yield pl.DataFrame(rows, COLUMNS, orient="row")


def _probes(state: ServingState, side: int, users: Sequence[str], request: ListRequest) -> dict[str, Probe]:
    """Where shortlists will not do, search for all of the users at once: far quicker than one by one."""
    own, order = state.model.sides[side], request.policy.order
    built = {user: index for user in users if (index := own.ids.find(user)) is not None}
    if (
        request.policy.follows_prices
        or state.model.rules
        or not built
        or (order.follows_shortlist and request.k < own.shortlists.shape[1])
    ):
        return {}
    queries = np.stack(
        [order(state.model.scoring, side, own.vectors[index]).query for index in built.values()]
    )
    found = probe(
        state.snapshot.indexes[1 - side],
        queries,
        min(request.k + _SPARE_DEPTH, len(state.model.sides[1 - side]) + 1),
    )
    return dict(zip(built, found, strict=True))
