"""People like a given one: the pipeline, with a cosine for its score."""

from collections.abc import Iterator

import numpy as np

from requited.numerics.arrays import Floats, Ints
from requited.numerics.nearby import ZONE_ROWS
from requited.pipeline.filter import FILTERS, some_filters
from requited.pipeline.query import Query
from requited.pipeline.retrieve import Candidates, Retrieval, in_order_of_bound, scan
from requited.pipeline.run import Plan
from requited.pipeline.score import Scorer
from requited.pipeline.select import SHORTLIST, Tier

MOST_SCANNED, CLUSTER_ROWS = 65_536, 2048
"""With more people within reach than the first, a list begins with so many from the nearest clusters."""
_WITHOUT_VIEWER = some_filters("inactive", "filter", "rule", "not_discoverable", "excluded")


def plan_for_similar(query: Query) -> Plan:
    """`query.vector` is that of the person whom the others should be like."""
    scorer = _CosineScorer(query)

    def nearest_clusters(retrieval: Retrieval) -> Iterator[Candidates]:
        zones = query.zones
        within_reach = query.others.built_count if zones is None else len(zones) * ZONE_ROWS
        if within_reach > MOST_SCANNED and not query.request.conditions:
            rows = scorer.cosines.near(scorer.direction, CLUSTER_ROWS)
            products = query.index.products_of(scorer.search_vector, rows)
            yield from in_order_of_bound(retrieval, rows, products, query.vectors.rows, Tier(SHORTLIST))

    return Plan([nearest_clusters, scan], scorer, FILTERS if query.viewer.id else _WITHOUT_VIEWER)


class _CosineScorer(Scorer):
    """cos = (v − mean) · direction / ‖v − mean‖, as `CosineIndex` defines them."""

    def __init__(self, query: Query) -> None:
        super().__init__(query.state.model.scoring, query.viewer.side, query.vector)
        self.cosines = query.index.cosines(self.scoring)
        [self.direction] = self.cosines.directions(self.vector[None])

    def scores(self, rows: Ints, vectors: Floats) -> Floats:
        cosines: Floats = np.vecdot(self.cosines.directions(vectors), self.direction)
        return cosines

    @property
    def search_vector(self) -> Floats:
        vector = np.zeros(self.scoring.width, np.float32)
        vector[self.cosines.columns] = self.direction
        return vector

    def upper_bounds(self, rows: Ints, products: Floats) -> Floats:
        bounds: Floats = (products - float(self.cosines.mean @ self.direction)) / self.cosines.norms.take(
            rows
        )
        return bounds + 1e-5  # For float32's rounding.
