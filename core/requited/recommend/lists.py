"""A page of recommendations, applicants or similar people: the pipeline, and its answer."""

from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from requited.answers import Applicants, Recommendations, Similar, Source
from requited.data.experiments import APPLICANTS, OWN
from requited.errors import UnknownUserError
from requited.model.relations import SUPERLIKED_BY, is_waiting
from requited.numerics.arrays import NOBODY
from requited.pipeline import filter, retrieve
from requited.pipeline.query import Among, ListRequest, Query
from requited.pipeline.run import Plan, run
from requited.pipeline.select import Page
from requited.policies.base import Policy
from requited.recommend.similar import plan_for_similar
from requited.state.serving import ServingState
from requited.state.viewer import Viewer


class ApplicantOptions(NamedTuple):
    """As `Recommender.applicants` describes them."""

    rules: bool = False
    matched: bool = False
    all_arms: bool = False


def recommendations(query: Query, plan: Plan, with_admirers: bool = False) -> Recommendations:
    page = run(query, plan)
    rows, scores = page.rows, page.scores
    if query.viewer.frequency_capped and not query.request.cursor and len(rows) < query.request.k:
        # Better someone who has been seen often than a first page that is short.
        rest = _past_frequency_cap(query, plan, rows)
        rows, scores = rows + rest.rows, scores + rest.scores
    items = _items(query, rows, scores)
    if query.boosts:
        for at in np.flatnonzero(query.boosts.factors_of(np.array(rows, np.intp)) > 1):
            items[at]["boosted"] = True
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
        left_out=_left_out(query, plan, query.among, page.eligible + rows) if query.among else None,
    )


def applicants(
    state: ServingState, viewer: Viewer, request: ListRequest, policy: Policy, options: ApplicantOptions
) -> Applicants:
    """The viewer's admirers, or their matches, in that policy's order."""
    name = "matches" if options.matched else APPLICANTS
    name = name if policy.name == "naive" else f"{name} by {policy.name}"
    query = Query.of(state, viewer, request._replace(with_boosts=False), name, policy.uses_drawn_vectors)
    filters = filter.some_filters("inactive", "filter", "oneself")
    if not options.all_arms:
        filters["arm"] = filter.same_arm
    filters["rule"] = filter.rules_for_applicants(with_wishes=options.rules)
    source = retrieve.matches if options.matched else retrieve.admirers
    page = run(query, Plan([source], policy.applicants_scorer(query), filters))
    items = _items(query, page.rows, page.scores)
    for item, bits in zip(items, _bits(query, page.rows), strict=True):
        item["superlike"] = bits & SUPERLIKED_BY != 0
    return Applicants(
        **_about(state, viewer), items=items, next_cursor=page.next_cursor(), skipped=query.cursor.rank
    )


def similar(state: ServingState, user_id: str, viewer: Viewer, request: ListRequest) -> Similar:
    """People like that user, from the side that `viewer` chooses from."""
    side = 1 - viewer.side
    table = state.users[side]
    if user_id not in table or user_id in table.erased:
        raise UnknownUserError(f"unknown user {user_id!r} on side {table.built.name!r}")
    request = request._replace(exclude=[*request.exclude, user_id], with_boosts=False)
    vector = state.vectors_of_row(side, table.row_or_add(user_id)).expected
    query = Query.of(state, viewer, request, f"similar to {user_id}", vector=vector)
    page = run(query, plan_for_similar(query))
    return Similar(
        user_id=user_id,
        side=table.built.name,
        viewer=viewer.id or None,
        model=state.snapshot.name,
        items=_items(query, page.rows, page.scores),
        next_cursor=page.next_cursor(),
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
    filters = {name: one for name, one in plan.filters.items() if one is not filter.frequency_cap}
    query = replace(query, request=request, cursor=replace(query.cursor, rank=len(shown)), on_page=shown)
    return run(query, plan._replace(filters=filters))


def _left_out(query: Query, plan: Plan, among: Among, eligible: list[int]) -> dict[str, str]:
    """`eligible` are rows that are known to pass the filters, and need no second test."""
    ids, rows, ascending = among
    untested = np.array(list({*ascending.tolist()}.difference(eligible)), np.intp)
    reasons = filter.Filters(plan.filters, query).first_reasons(untested) if len(untested) else {}
    reasons[NOBODY] = "unknown"
    return {
        user_id: "unknown" if user_id in query.others.erased else reasons[row]
        for user_id, row in zip(ids, rows.tolist(), strict=True)
        if row in reasons
    }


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
