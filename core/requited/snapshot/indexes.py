"""The FAISS indexes over one side's (users, 2d+2) vectors."""

import math

import faiss
import numpy as np

from requited.model.cosines import ROWS_AT_ONCE, Cosines
from requited.model.scoring import Scoring
from requited.numerics.arrays import Floats, evenly_spaced
from requited.numerics.workers import blocks

MOST_SCANNED = 65_536
"""Up to so many people, an exact search for the most similar is quick enough."""
_ROWS_PROBED, _SAMPLED_PER_CLUSTER = 16_384, 80


def flat_index(vectors: Floats) -> faiss.Index:
    index = faiss.IndexFlatIP(vectors.shape[1])
    index.add(vectors)
    return index


def cosine_index(vectors: Floats, scoring: Scoring) -> faiss.Index:
    """An inverted file of `Cosines.directions`, at a byte a column. Its search is approximate."""
    cosines, clusters = Cosines(vectors, scoring), round(math.sqrt(len(vectors)))
    index = faiss.index_factory(len(cosines.columns), f"IVF{clusters},SQ8", faiss.METRIC_INNER_PRODUCT)
    index.cp.min_points_per_centroid = 1  # Or FAISS prints a warning for a small side.
    index.nprobe = math.ceil(clusters * min(_ROWS_PROBED / len(vectors), 1))
    sample = evenly_spaced(vectors, _SAMPLED_PER_CLUSTER * clusters)
    index.train(cosines.directions(sample).astype(np.float32))
    for rows in blocks(len(vectors), ROWS_AT_ONCE):
        index.add(cosines.directions(vectors[rows]).astype(np.float32))
    return index
