"""Ways to search the people within one user's reach: FAISS's selectors and indexes by place, and our scan.

    python benchmarks/search.py [--people 500000]

The market is that of serving.py. Each way finds the best 50 for 1,000 users, on one thread, and the ways take
turns. A FAISS index by place is an inverted file whose lists are the zones of `ZoneMap`.
"""

import argparse
import math
import time

import faiss
import numpy as np
from serving import synthetic_model
from towns import RULES

from requited.model.rulebook import market_mask
from requited.numerics.arrays import reached_by
from requited.numerics.nearby import ZONE_ROWS, MaskRow, ZoneMap, rows_in
from requited.numerics.quantised import QuantisedVectors
from requited.snapshot.indexes import flat_index
from requited.state.index import MOST_SELECTED

DEPTH, USERS, ROUNDS = 50, 1000, 5


def by_place(vectors: np.ndarray, quantised: bool):
    """A search of some zones for their best, or with no depth for every product."""
    vectors = np.pad(vectors, ((0, 0), (0, -vectors.shape[1] % 16 * quantised)))  # for FAISS's SIMD
    users, width = vectors.shape
    shape, metric = (
        (faiss.IndexFlatIP(width), width, math.ceil(users / ZONE_ROWS)),
        faiss.METRIC_INNER_PRODUCT,
    )
    if quantised:
        index = faiss.IndexIVFScalarQuantizer(*shape, faiss.ScalarQuantizer.QT_8bit, metric, False)
        index.sq.train(vectors)
    else:
        index = faiss.IndexIVFFlat(*shape, metric)
    index.is_trained, zone_of_row = True, np.arange(users) // ZONE_ROWS
    index.add_core(users, faiss.swig_ptr(vectors), None, faiss.swig_ptr(zone_of_row))

    def search(query, zones, depth=DEPTH):
        index.nprobe, padded = len(zones), np.zeros((1, width), np.float32)
        padded[0, : len(query)] = query
        if depth:
            return index.search_preassigned(padded, depth, zones[None], None)
        return index.range_search_preassigned(padded, -math.inf, zones[None], None)

    return search


def ways(vectors: np.ndarray) -> dict:
    flat, own, people = flat_index(vectors), QuantisedVectors(vectors), len(vectors)
    quantised = by_place(vectors, True)

    def scan(query, zones):
        rows, products = own.upper_products(query, zones, 0.0)
        return rows.compress(products >= reached_by(products, DEPTH))

    def selected(query, selector):
        return flat.search(query[None], DEPTH, params=faiss.SearchParameters(sel=selector))

    def by_array(query, zones):
        rows = rows_in(zones, people)
        return selected(query, faiss.IDSelectorArray(rows))

    def by_ranges(query, zones):
        runs = np.split(zones, np.flatnonzero(np.diff(zones) > 1) + 1)
        ends = [(int(run[0]) * ZONE_ROWS, int(run[-1] + 1) * ZONE_ROWS) for run in runs]
        return [selected(query, faiss.IDSelectorRange(*pair)) for pair in ends]

    def by_bitmap(query, zones):
        bitmap = np.zeros((math.ceil(people / ZONE_ROWS), ZONE_ROWS // 8), np.uint8)
        bitmap[zones] = 255
        return selected(query, faiss.IDSelectorBitmap(bitmap.ravel()))

    return {
        "own int8 scan": scan,
        "flat, IDSelectorArray": by_array,
        "flat, IDSelectorRange for each run": by_ranges,
        "flat, IDSelectorBitmap": by_bitmap,
        "by place, float32": by_place(vectors, False),
        "by place, int8": quantised,
        "by place, int8, every product": lambda query, zones: quantised(query, zones, None),
    }


def main(people: int) -> None:
    faiss.omp_set_num_threads(1)
    model = synthetic_model(people, RULES)
    (a, b), mask = model.sides, market_mask(model)
    zone_map, users = ZoneMap(mask.columns), np.random.default_rng(0).permutation(len(a))[:USERS]
    cases = [
        (a.vectors[user], zone_map.within_reach(MaskRow(mask.rows, user, mask.columns))) for user in users
    ]
    cases = [(query, zones) for query, zones in cases if len(zones)]
    rows, searches = np.array([len(zones) * ZONE_ROWS for _, zones in cases]), ways(b.vectors)
    seconds = np.empty((len(searches), ROUNDS, len(cases)))
    for turn in range(ROUNDS):
        for number, search in enumerate(searches.values()):
            for at, case in enumerate(cases):
                started = time.perf_counter()
                search(*case)
                seconds[number, turn, at] = time.perf_counter() - started
    for group in (rows <= MOST_SELECTED, rows > MOST_SELECTED):
        print(f"{group.sum()} users with a median of {np.median(rows[group]):,.0f} people within reach")
        medians = np.median(seconds[:, :, group], axis=(1, 2))
        for name, median in zip(searches, medians, strict=True):
            print(f"  {name:36}{median * 1e6:6.0f} µs: {median / medians[0]:.1f}×")


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("--people", type=int, default=500_000)
    main(parser.parse_args().people)
