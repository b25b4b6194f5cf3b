"""The built users of one side whose profiles have changed, so that the snapshot's vectors are out of date."""

import threading
from collections.abc import Callable, Mapping
from dataclasses import dataclass

import numpy as np

from requited.nonblocking import about_to_block
from requited.numerics.arrays import Floats, Ints
from requited.recommend.newcomers import longest


@dataclass(frozen=True)
class Revised:
    indices: Ints
    """Ascending."""
    vectors: Floats
    revisions: Ints
    """The store's, at each one's last change."""
    longest_vector: float = 0.0

    @property
    def latest(self) -> int:
        return int(self.revisions.max(initial=0))

    def as_of(self, revision: int) -> "Revised":
        """Without those who have changed since. Until paging starts again, they stand as they were built."""
        if revision >= self.latest:
            return self
        kept = self.revisions <= revision
        return Revised(self.indices[kept], self.vectors[kept], self.revisions[kept], self.longest_vector)


class RevisedPool:
    """As for newcomers, the vectors are worked out apart from the changes that hide people."""

    def __init__(self, width: int) -> None:
        self.ready = Revised(np.empty(0, np.intp), np.empty((0, width), np.float32), np.empty(0, np.int64))
        self.waiting: dict[int, int] = {}
        """The revision of each user whose vector is out of date."""
        self._queueing, self._updating = threading.Lock(), threading.Lock()

    def queue(self, revisions: Mapping[int, int]) -> None:
        with self._queueing:
            self.waiting.update(revisions)

    def update(self, vector_of: Callable[[int], Floats | None]) -> None:
        """`vector_of` gives None for someone who is as they were built again."""
        about_to_block()
        with self._updating:
            with self._queueing:
                taken = dict(self.waiting)
            if not taken:
                return
            fresh = {index: vector for index in taken if (vector := vector_of(index)) is not None}
            old = self.ready
            kept = ~np.isin(old.indices, list(taken))
            indices = np.append(old.indices[kept], np.array(list(fresh), np.intp))
            revisions = np.append(old.revisions[kept], np.array([taken[index] for index in fresh], np.int64))
            vectors, order = np.vstack([old.vectors[kept], *fresh.values()]), np.argsort(indices)
            self.ready = Revised(indices[order], vectors[order], revisions[order], longest(vectors))
            with self._queueing:
                for index, revision in taken.items():
                    if self.waiting[index] == revision:
                        del self.waiting[index]
