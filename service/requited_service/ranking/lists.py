"""Recommendations and applicants, as plain dictionaries: models would cost more than the ranking."""

from typing import Any

import numpy as np

from requited_service.live.market import Market
from requited_service.live.newcomers import Newcomers
from requited_service.live.viewer import BLOCKED, BLOCKED_BY, LIKED_BY, RATED, Viewer
from requited_service.ranking.pages import Pager
from requited_service.ranking.screen import Screen
from requited_service.ranking.search import Probe
from requited_service.ranking.tiers import INDEX, NO_ONE, SHORTLIST, Tiers, unpadded
from requited_service.schemas import ListQuery, PageQuery, Source

_ANSWERED = RATED | BLOCKED | BLOCKED_BY


def recommend(
    market: Market, user_id: str, query: ListQuery, cursor: str | None = None, probe: Probe | None = None
) -> dict[str, Any]:
    """The fields of `schemas.Recommendations`. `probe` is a search made for the user's snapshot vector."""
    viewer = market.viewer(user_id, query.side)
    own, others = market.model.sides[viewer.side], 1 - viewer.side
    screen = Screen(market.rosters[others], viewer, market.hiding, query.exclude, query.filter)
    pager = Pager(market, viewer, query.policy, query.policy, cursor)
    folded = pager.cursor.vector is not None
    drawn, shortlist = NO_ONE, NO_ONE
    if not folded and query.policy in ("tu", "welfare"):
        shortlist = unpadded(own.shortlists[viewer.index])
        drawn = unpadded(own.welfare[viewer.index]) if query.policy == "welfare" else NO_ONE
    tiers = Tiers(viewer, screen, pager.search, market.hiding, drawn, shortlist, None if folded else probe)
    found = tiers.read(pager.cursor.tier, pager.cursor.after, query.k + 1)
    source: Source = "index" if INDEX in found else "shortlist"
    if folded:
        source = "fold_in" if viewer.ratings() else "cold_start"
    newcomers = market.newcomers(others)
    page = pager.page(found, newcomers if INDEX in found else newcomers.share_of(user_id), screen, query.k)
    return _about(market, viewer) | {"policy": query.policy, "source": source} | page


def applicants(market: Market, user_id: str, query: PageQuery) -> dict[str, Any]:
    """The fields of `schemas.Applicants`."""
    viewer = market.viewer(user_id, query.side)
    others = 1 - viewer.side
    screen = Screen(market.rosters[others], viewer, _ANSWERED)
    pager = Pager(market, viewer, "naive", "applicants", query.cursor)
    people = np.array([other for other, bits in viewer.relations.items() if bits & LIKED_BY], np.int32)
    ranked = pager.search.among(screen.admitted(people), pager.cursor.after, query.k + 1)
    new = sorted(
        other for other, bits in viewer.with_newcomers.items() if bits & (LIKED_BY | _ANSWERED) == LIKED_BY
    )
    newcomers = Newcomers.of(
        {other: market.profile(others, other) for other in new}, market.model.scoring.width
    )
    return _about(market, viewer) | pager.page({SHORTLIST: ranked}, newcomers, screen, query.k)


def _about(market: Market, viewer: Viewer) -> dict[str, Any]:
    return {"user_id": viewer.id, "side": market.model.sides[viewer.side].name, "model": market.snapshot.name}
