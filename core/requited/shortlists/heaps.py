"""A min-heap per query that keeps its best candidates while tiles of scores stream past."""

import numpy as np

from requited.numerics.arrays import NOBODY, Bools, Floats, Ints
from requited.numerics.compiled import compiled, in_kernel, vectorised
from requited.numerics.workers import TILE_COLUMNS

_RUN = 64
_LANES = 384
_Heaps = tuple[Ints, Ints, Ints, Floats, Floats, Ints]


def keep_best(
    queries: Floats, pool: Floats, labels: Ints, users: Ints, starts: Ints, hidden: Ints, best: Ints
) -> None:
    """Fill each row of `best` with the labels of its query's best in `pool`. Of equals, the first stays.

    Row i belongs to `users[i]`, who may not see `hidden[starts[user] : starts[user + 1]]` (ascending).
    """
    scores, floors = np.full(best.shape, -np.inf, np.float32), np.full(len(queries), -np.inf, np.float32)
    buffer = np.empty(len(queries) * TILE_COLUMNS, np.float32)
    _scan(queries, pool, buffer, labels, (users, starts, hidden, floors, scores, best))


@compiled
def _scan(queries: Floats, pool: Floats, buffer: Floats, labels: Ints, heaps: _Heaps) -> None:
    """The loop over tiles is compiled too, as threads that take the GIL for each tile hold each other up."""
    for start in range(0, len(pool), TILE_COLUMNS):
        width = min(TILE_COLUMNS, len(pool) - start)
        tile = buffer[: len(queries) * width].reshape(len(queries), width)
        np.dot(queries, pool[start : start + width].T, tile)
        _offer(tile, labels[start : start + width], heaps)


class MaskedHeaps:
    """As `keep_best`, for tiles of scores that come with a mask.

    Column j belongs to lane j mod 384, and each lane's maximum is kept. The n-th highest of those is a lower
    bound on the n-th best score, which spares most insertions.
    """

    def __init__(self, users: Ints, length: int, starts: Ints, hidden: Ints) -> None:
        self._users, self._hidden = users, (starts, hidden)
        self.best = np.full((len(users), length), NOBODY, np.int32)
        self._scores = np.full(self.best.shape, -np.inf, np.float32)
        # The last lane stays empty, for those who need more than there are.
        self._lane_tops = np.full((len(users), _LANES + 1), -np.inf, np.float32)
        self._needed = np.minimum(length + starts[users + 1] - starts[users], _LANES + 1)

    def offer(self, rows: slice, tile: Floats, allowed: Bools, labels: Ints) -> None:
        """`tile` (rows, labels) is overwritten."""
        _update_lanes(tile, allowed.view(np.uint8), self._lane_tops[rows])
        reached = np.sort(self._lane_tops[rows])[np.arange(len(tile)), -self._needed[rows]]
        floors = np.nextafter(reached, np.float32(-np.inf))
        _offer(tile, labels, (self._users[rows], *self._hidden, floors, self._scores[rows], self.best[rows]))


@compiled
def _update_lanes(tile: Floats, allowed: Ints, lane_tops: Floats) -> None:
    """Set what is not allowed to −∞, and raise each lane's maximum."""
    for i in range(len(tile)):
        for start in range(0, tile.shape[1], _LANES):
            at = np.uint64(start)
            for j in range(np.uint64(min(_LANES, tile.shape[1] - start))):
                score, top = tile[i, at + j], lane_tops[i, j]
                score = score if allowed[i, at + j] else np.float32(-np.inf)
                tile[i, at + j], lane_tops[i, j] = score, score if score > top else top


@compiled
def _offer(tile: Floats, labels: Ints, heaps: _Heaps) -> None:
    """Push each score of `tile` (rows, labels) that beats its row's floor and is not hidden."""
    users, starts, hidden, floors, scores, best = heaps
    for i in range(tile.shape[0]):
        floor, first, last = max(scores[i, 0], floors[i]), starts[users[i]], starts[users[i] + 1]
        for start in range(0, tile.shape[1], _RUN):
            stop = min(start + _RUN, tile.shape[1])
            # Nearly every run holds no contender, and this test of it vectorises.
            contender = False
            for j in range(np.uint64(start), np.uint64(stop)):
                contender |= tile[i, j] > floor
            if not contender:
                continue
            for j in range(np.uint64(start), np.uint64(stop)):
                if tile[i, j] > floor and not _holds(hidden, first, last, labels[j]):
                    _replace_worst(scores, best, i, tile[i, j], labels[j])
                    floor = max(scores[i, 0], floor)


@compiled
def drop_hidden(lists: Ints, users: Ints, starts: Ints, hidden: Ints) -> None:
    """Put NOBODY wherever a row of `lists` has someone whom its user may not see."""
    for i in range(len(lists)):
        for j in range(lists.shape[1]):
            if _holds(hidden, starts[users[i]], starts[users[i] + 1], lists[i, j]):
                lists[i, j] = NOBODY


@in_kernel
def _holds(ascending: Ints, low: int, high: int, value: int) -> bool:
    end = high
    while low < high:
        middle = (low + high) // 2
        if ascending[middle] < value:
            low = middle + 1
        else:
            high = middle
    return bool(low < end and ascending[low] == value)


@in_kernel
def _replace_worst(scores: Floats, best: Ints, row: int, score: float, label: int) -> None:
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
