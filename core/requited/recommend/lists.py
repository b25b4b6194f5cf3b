"""A page of recommendations or of applicants: the pipeline, run with the right plan, and its answer."""

from dataclasses import replace
from typing import Any

import numpy as np

from requited.answers import Applicants, Recommendations, Source
from requited.data.experiments import APPLICANTS, OWN
from requited.model.relations import SUPERLIKED_BY, is_waiting
from requited.pipeline import filter, retrieve
from requited.pipeline.query import ListRequest, Query
from requited.pipeline.run import Plan, run
from requited.pipeline.select import Page
from requited.policies.base import Policy
from requited.state.serving import ServingState
from requited.state.viewer import Viewer

_APPLICANT_FILTERS = (
    filter.active,
    filter.same_arm,
    filter.fixed_rules,
    filter.not_oneself,
    filter.not_on_earlier_pages,
)


def recommendations(query: Query, plan: Plan, with_admirers: bool = False) -> Recommendations:
    page = run(query, plan)
    rows, scores = page.rows, page.scores
    if query.viewer.frequency_capped and not query.request.cursor and len(rows) < query.request.k:
        # Better someone who has been seen often than a first page that is short.
        rest = _past_frequency_cap(query, plan, rows)
        rows, scores = rows + rest.rows, scores + rest.scores
    items = _items(query, rows, scores)
    if with_admirers:
        for item, bits in zip(items, _bits(query, rows), strict=True):
            item.update(admirer=is_waiting(bits), superlike=is_waiting(bits) and bits & SUPERLIKED_BY != 0)
    return Recommendations(
        **_about(query.state, query.viewer),
        items=items,
        next_cursor=page.next_cursor(),
        skipped=query.cursor.rank,
        policy=query.list_name,
        source=_source(query, page),
    )


def unanswered_likes(state: ServingState, viewer: Viewer, request: ListRequest, policy: Policy) -> Applicants:
    """The viewer's admirers, in that policy's order. Nobody's wishes hide an applicant."""
    name = APPLICANTS if policy.name == "naive" else f"{APPLICANTS} by {policy.name}"
    query = Query.of(state, viewer, request, name, policy.uses_drawn_vectors)
    page = run(query, Plan([retrieve.admirers], policy.applicants_scorer(query), _APPLICANT_FILTERS))
    items = _items(query, page.rows, page.scores)
    for item, bits in zip(items, _bits(query, page.rows), strict=True):
        item["superlike"] = bits & SUPERLIKED_BY != 0
    return Applicants(
        **_about(state, viewer), items=items, next_cursor=page.next_cursor(), skipped=query.cursor.rank
    )


def left_to_the_platform(state: ServingState, viewer: Viewer) -> Recommendations:
    """The empty list for someone whose arm of an experiment is the platform's own ranking."""
    return Recommendations(
        **_about(state, viewer), items=[], next_cursor=None, policy=OWN, source="shortlist"
    )


def _past_frequency_cap(query: Query, plan: Plan, shown: list[int]) -> Page:
    """The rest of a page that began with the rows `shown`."""
    request = query.request._replace(
        k=query.request.k - len(shown), exclude=[*query.request.exclude, *query.others.ids(shown)]
    )
    filters = [one for one in plan.filters if one is not filter.frequency_cap]
    query = replace(query, request=request, cursor=replace(query.cursor, rank=len(shown)))
    return run(query, plan._replace(filters=filters))


def _items(query: Query, rows: list[int], scores: list[float]) -> list[Any]:
    """As dictionaries: Pydantic makes a page's items in one call, which is quicker than a call for each."""
    return [{"id": user, "score": score} for user, score in zip(query.others.ids(rows), scores, strict=True)]


def _bits(query: Query, rows: list[int]) -> list[int]:
    return list(query.viewer.relations.of(np.array(rows, np.intp)).tolist())


def _about(state: ServingState, viewer: Viewer) -> dict[str, Any]:
    side, arm = state.model.sides[viewer.side].name, viewer.arm.name if viewer.arm else None
    return {"user_id": viewer.id, "side": side, "model": state.snapshot.name, "arm": arm}


def _source(query: Query, page: Page) -> Source:
    if not query.cursor.is_folded_in:
        return "index" if page.is_from_search else "shortlist"
    viewer = query.viewer
    return "fold_in" if viewer.in_snapshot or len(viewer.relations.newest_ratings) else "cold_start"
