"""One page of recommendations or of applicants."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from requited.answers import Applicants, Recommendations, Source
from requited.data.experiments import APPLICANTS, OWN
from requited.policies.base import Policy
from requited.policies.naive import NaiveOrder
from requited.recommend.eligibility import Eligibility
from requited.recommend.pages import Pager, Scored
from requited.recommend.priced import PRICED_ENTRIES, PricedList
from requited.recommend.screen import Screen
from requited.recommend.search import Probe
from requited.recommend.tiers import INDEX, NO_ONE, SHORTLIST, Tiers, unpadded
from requited.recommend.viewer import ANSWERED, LIKED_BY, Viewer, is_waiting
from requited.state.serving import ServingState


@dataclass(slots=True)
class ListRequest:
    policy: Policy
    k: int
    exclude: Sequence[str] = ()
    filters: Sequence[str] = ()
    cursor: str | None = None
    wishes: Sequence[str] = ()
    admirers: bool = False


def recommendations(
    state: ServingState, viewer: Viewer, request: ListRequest, probe: Probe | None = None
) -> Recommendations:
    """`probe` is a search that was made beforehand, for the viewer's vector in the snapshot."""
    if viewer.resting:
        answer = _listed(state, viewer, replace(request, exclude=[*request.exclude, *viewer.resting]), probe)
        if request.cursor or len(answer.items) == request.k:
            return answer
        # Better someone who has been seen often than a first page that is short.
        shown = [*request.exclude, *(item.id for item in answer.items)]
        rest = _listed(state, viewer, replace(request, exclude=shown, k=request.k - len(answer.items)), probe)
        for rank, item in enumerate(rest.items, len(answer.items) + 1):
            item.score = 1 / rank if request.policy.follows_prices else item.score
        answer.items += rest.items
        return answer
    return _listed(state, viewer, request, probe)


def _listed(
    state: ServingState, viewer: Viewer, request: ListRequest, probe: Probe | None
) -> Recommendations:
    own, others, policy = state.model.sides[viewer.side], 1 - viewer.side, request.policy
    eligibility = Eligibility.of(state.rosters, viewer, request.wishes)
    screen = Screen(
        state.rosters[others], viewer, state.hiding, request.exclude, request.filters, eligibility
    )
    pager = Pager(state, viewer, policy.order, policy.name, request.cursor)
    if eligibility and not request.cursor:
        pager.cursor.without_nightly_lists = not eligibility.is_as_built
    rank = pager.cursor.rank
    if policy.follows_prices and rank < PRICED_ENTRIES:
        ids, cursor, searched = PricedList(state, viewer, screen, pager.cursor).page(request.k)
        next_cursor = pager.encode(cursor) if cursor else None
        items = _by_rank(ids, rank)
    else:
        items, next_cursor, searched = _ordered_page(state, viewer, request, screen, pager, probe)
        if policy.follows_prices:
            items = _by_rank([user for user, _ in items], rank)
    source: Source = "index" if searched else "shortlist"
    if pager.cursor.vector is not None:
        source = "fold_in" if viewer.index is not None or viewer.ratings() else "cold_start"
    answer = Recommendations(
        user_id=viewer.id,
        side=own.name,
        model=state.snapshot.name,
        items=_as_items(items),
        next_cursor=next_cursor,
        policy=policy.name,
        source=source,
        skipped=rank,
        arm=viewer.arm.name if viewer.arm else None,
    )
    for item in answer.items if request.admirers else ():
        item.admirer = is_waiting(viewer.bits(screen.roster.index(item.id), item.id))
    return answer


def left_to_the_platform(state: ServingState, viewer: Viewer) -> Recommendations:
    """For the arm that is `own`."""
    return Recommendations(
        user_id=viewer.id,
        side=state.model.sides[viewer.side].name,
        model=state.snapshot.name,
        items=[],
        next_cursor=None,
        policy=OWN,
        source="shortlist",
        arm=viewer.arm.name if viewer.arm else None,
    )


def _as_items(scored: list[Scored]) -> list[Any]:
    """Pydantic makes a page's items from these in one call, which is quicker than one call each."""
    return [{"id": user, "score": score} for user, score in scored]


def _by_rank(ids: list[str], before: int) -> list[Scored]:
    """A card's worth would give away an admirer, so the score says no more than the position does."""
    return [(user, 1 / rank) for rank, user in enumerate(ids, before + 1)]


def _ordered_page(
    state: ServingState,
    viewer: Viewer,
    request: ListRequest,
    screen: Screen,
    pager: Pager,
    probe: Probe | None,
) -> tuple[list[Scored], str | None, bool]:
    """The items, the next cursor, and whether the whole side was searched."""
    own, policy, nightly = state.model.sides[viewer.side], request.policy, pager.cursor.has_nightly_lists
    stored, shortlist = NO_ONE, NO_ONE
    if nightly and policy.order.follows_shortlist:
        shortlist = unpadded(own.shortlists[viewer.index])
    if nightly and policy.name in own.policy_lists:
        stored = unpadded(own.policy_lists[policy.name][viewer.index])
    as_built = screen.without(pager.set_aside)
    probe = probe if pager.cursor.vector is None else None
    tiers = Tiers(viewer, as_built, pager.search, state.hiding, stored, shortlist, probe)
    found = tiers.read(pager.cursor.tier, pager.cursor.after, request.k + 1)
    newcomers = state.newcomers(1 - viewer.side)
    if INDEX not in found:
        newcomers = newcomers.share_of(viewer.id)
    return *pager.page(found, newcomers, screen, request.k), INDEX in found


def unanswered_likes(state: ServingState, viewer: Viewer, k: int, cursor: str | None) -> Applicants:
    others = 1 - viewer.side
    screen = Screen(state.rosters[others], viewer, ANSWERED)
    pager = Pager(state, viewer, NaiveOrder, APPLICANTS, cursor)
    people = np.array([other for other, bits in viewer.relations.items() if bits & LIKED_BY], np.int32)
    ranked = pager.search.among(screen.without(pager.set_aside).admitted(people), pager.cursor.after, k + 1)
    new = sorted(other for other, bits in viewer.with_newcomers.items() if is_waiting(bits))
    newcomers = state.newcomers_among(others, new)
    items, next_cursor = pager.page({SHORTLIST: ranked}, newcomers, screen, k, people)
    return Applicants(
        user_id=viewer.id,
        side=state.model.sides[viewer.side].name,
        model=state.snapshot.name,
        items=_as_items(items),
        next_cursor=next_cursor,
        skipped=pager.cursor.rank,
        arm=viewer.arm.name if viewer.arm else None,
    )
