"""From a query to a page."""

from collections.abc import Mapping, Sequence
from typing import NamedTuple

from requited.pipeline.filter import FILTERS, Filter, Filters
from requited.pipeline.max_per import CappedPage
from requited.pipeline.query import Query
from requited.pipeline.retrieve import Retrieval, Source, named
from requited.pipeline.score import Scorer
from requited.pipeline.select import Page


class Plan(NamedTuple):
    """The parts that make one kind of list."""

    sources: Sequence[Source]
    """The last finds anyone whom the others have not. A request's `among` takes its place."""
    scorer: Scorer
    filters: Mapping[str, Filter] = FILTERS


def run(query: Query, plan: Plan) -> Page:
    """Sources give their candidates in batches, and each watches the page to see whether more are needed.

    So most requests are one pass of this loop, over a list that the build stored.
    """
    filters, scorer = Filters(plan.filters, query), plan.scorer
    page = (CappedPage if query.request.max_per else Page)(query, scorer)
    sources = plan.sources if query.among is None else [*plan.sources[:-1], named]
    for rows, tier in Retrieval(query, filters, scorer, page).batches(sources):  # retrieve
        rows = filters.apply(rows)  # filter
        scores = scorer.scores(rows, query.vectors_of(rows))  # score
        if query.boosts:
            scores = scorer.boosted(scores, query.boosts.factors_of(rows))
        page.add(rows, scores, tier)  # select
    return page
