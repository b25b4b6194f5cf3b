"""People like a given one: the pipeline, with a cosine for its score."""

from collections.abc import Iterator

import numpy as np

from requited.numerics.arrays import Floats, Ints
from requited.numerics.nearby import ZONE_ROWS
from requited.pipeline.filter import FILTERS, some_filters
from requited.pipeline.query import Query
from requited.pipeline.retrieve import Candidates, Retrieval, scan
from requited.pipeline.run import Plan
from requited.pipeline.score import Scorer
from requited.pipeline.select import SHORTLIST, Tier
from requited.snapshot.indexes import MOST_SCANNED

_HITS, _HITS_TO_FILTER = 100, 600
"""From the approximate index. If too few of them pass the filters, an exact scan follows."""
_WITH_VIEWER = some_filters(*(name for name in FILTERS if name != "frequency_cap"))
_WITHOUT_VIEWER = some_filters("inactive", "filter", "rule", "not_discoverable", "excluded")


def plan_for_similar(query: Query) -> Plan:
    """`query.vector` is that of the person whom the others should be like."""
    scorer, index = _CosineScorer(query), query.state.snapshot.cosine_indexes[1 - query.viewer.side]

    def approximate_search(retrieval: Retrieval) -> Iterator[Candidates]:
        zones = None if query.viewer.is_anonymous else query.zones
        if index and (zones is None or len(zones) * ZONE_ROWS > MOST_SCANNED):
            conditions, direction = retrieval.filters.conditions, scorer.direction.astype(np.float32)
            _, [rows] = index.search(direction[None], _HITS_TO_FILTER if conditions else _HITS)
            yield Candidates(conditions(rows) if conditions else rows, Tier(SHORTLIST))

    filters = _WITHOUT_VIEWER if query.viewer.is_anonymous else _WITH_VIEWER
    return Plan([approximate_search, scan], scorer, filters)


class _CosineScorer(Scorer):
    """cos = (v − mean) · direction / ‖v − mean‖, as `Cosines` defines them."""

    def __init__(self, query: Query) -> None:
        super().__init__(query.state.model.scoring, query.viewer.side, query.vector)
        self._cosines = query.state.cosines[1 - query.viewer.side]
        [self.direction] = self._cosines.directions(self.vector[None])

    def scores(self, rows: Ints, vectors: Floats) -> Floats:
        cosines: Floats = np.vecdot(self._cosines.directions(vectors), self.direction)
        return cosines

    @property
    def search_vector(self) -> Floats:
        vector = np.zeros(self.scoring.width, np.float32)
        vector[self._cosines.columns] = self.direction
        return vector

    def upper_bounds(self, rows: Ints, products: Floats) -> Floats:
        centred = products - float(self._cosines.mean @ self.direction)
        bounds: Floats = centred / self._cosines.norms.take(rows) + 1e-5  # For float32's rounding.
        return bounds
