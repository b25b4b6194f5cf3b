"""A min-heap per query that keeps its best candidates while tiles of scores stream past."""

import numpy as np

from requited.numerics.arrays import Floats, Ints
from requited.numerics.compiled import compiled, vectorised
from requited.numerics.workers import TILE_COLUMNS

_RUN = 64


@compiled
def keep_best(
    queries: Floats, pool: Floats, labels: Ints, users: Ints, starts: Ints, hidden: Ints, best: Ints
) -> None:
    """Fill each row of `best` with the labels of its query's best in `pool`. Of equals, the first stays.

    Row i belongs to `users[i]`, who may not see `hidden[starts[user] : starts[user + 1]]` (ascending).
    """
    scores, room = np.full(best.shape, -np.inf, np.float32), np.empty(len(queries) * TILE_COLUMNS, np.float32)
    for start in range(0, len(pool), TILE_COLUMNS):
        width = min(TILE_COLUMNS, len(pool) - start)
        tile = room[: len(queries) * width].reshape(len(queries), width)
        np.dot(queries, pool[start : start + width].T, tile)
        _offer(tile, labels[start : start + width], users, starts, hidden, scores, best)


@compiled
def offer_allowed(
    tile: Floats,
    allowed: Ints,
    labels: Ints,
    users: Ints,
    starts: Ints,
    hidden: Ints,
    scores: Floats,
    best: Ints,
) -> None:
    """One step of `keep_best`, for the allowed entries of `tile` (users, labels), which it overwrites.

    `scores` holds the heaps' scores, and starts at −∞.
    """
    for i in range(len(users)):
        for j in range(np.uint64(len(labels))):
            tile[i, j] = tile[i, j] if allowed[i, j] else np.float32(-np.inf)
    _offer(tile, labels, users, starts, hidden, scores, best)


@compiled
def _offer(
    tile: Floats, labels: Ints, users: Ints, starts: Ints, hidden: Ints, scores: Floats, best: Ints
) -> None:
    for i in range(tile.shape[0]):
        floor = scores[i, 0]
        for start in range(0, tile.shape[1], _RUN):
            stop = min(start + _RUN, tile.shape[1])
            # Nearly every run holds no contender, and this test of it vectorises.
            contender = False
            for j in range(np.uint64(start), np.uint64(stop)):
                contender |= tile[i, j] > floor
            if not contender:
                continue
            for j in range(np.uint64(start), np.uint64(stop)):
                if tile[i, j] > floor and not _holds(
                    hidden, starts[users[i]], starts[users[i] + 1], labels[j]
                ):
                    replace_worst(scores, best, i, tile[i, j], labels[j])
                    floor = scores[i, 0]


@compiled
def _holds(ascending: Ints, low: int, high: int, value: int) -> bool:
    end = high
    while low < high:
        middle = (low + high) // 2
        if ascending[middle] < value:
            low = middle + 1
        else:
            high = middle
    return bool(low < end and ascending[low] == value)


@compiled
def replace_worst(scores: Floats, best: Ints, row: int, score: float, label: int) -> None:
    """Put `label` in the heap of that row, in place of its lowest."""
    size, parent = scores.shape[1], 0
    while 2 * parent + 1 < size:
        child = 2 * parent + 1
        if child + 1 < size:
            left, right = scores[row, child], scores[row, child + 1]
            child += (right < left) | ((right == left) & (best[row, child + 1] > best[row, child]))
        if scores[row, child] >= score:
            break
        scores[row, parent], best[row, parent] = scores[row, child], best[row, child]
        parent = child
    scores[row, parent], best[row, parent] = score, label


@vectorised
def pair_products(
    queries: Floats, candidates: Floats, lists: Ints, start: int, stop: int, out: Floats
) -> None:
    """Each query's product with each entry of its list, over columns `start:stop`; −∞ for padding."""
    for i in range(lists.shape[0]):
        for position in range(lists.shape[1]):
            other, total = lists[i, position], 0.0
            for k in range(np.uint64(start), np.uint64(stop)):
                total += np.float64(queries[i, k]) * candidates[other, k]
            out[i, position] = total if other >= 0 else -np.inf


@compiled
def nth_highest(values: Floats, n: int) -> float:
    """Several times quicker than `np.partition` where n is a small share of them."""
    heap, labels = np.full((1, n), -np.inf, np.float32), np.zeros((1, n), np.int32)
    for value in values:
        if value > heap[0, 0]:
            replace_worst(heap, labels, 0, value, 0)
    return float(heap[0, 0])
