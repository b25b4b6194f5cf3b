"""From a query to a page."""

from collections.abc import Sequence
from typing import NamedTuple

from requited.pipeline.filter import FILTERS, Filter, Filters
from requited.pipeline.query import Query
from requited.pipeline.retrieve import Retrieval, Source
from requited.pipeline.score import Scorer
from requited.pipeline.select import Page


class Plan(NamedTuple):
    """The parts that make one kind of list."""

    sources: Sequence[Source]
    scorer: Scorer
    filters: Sequence[Filter] = FILTERS


def run(query: Query, plan: Plan) -> Page:
    """Sources give their candidates in batches, and each watches the page to see whether more are needed.

    So most requests are one pass of this loop, over a list that the build stored.
    """
    filters, page = Filters(plan.filters, query), Page(query, plan.scorer)
    retrieval = Retrieval(query, filters, plan.scorer, page)
    for rows, tier in retrieval.batches(plan.sources):  # retrieve
        rows = filters.apply(rows)  # filter
        scores = plan.scorer.scores(rows, query.vectors_of(rows))  # score
        page.add(rows, scores, tier)  # select
    return page
