"""The active newcomers of one side, with the vectors by which others are shown them."""

import itertools
import math
import threading
import zlib
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from requited.model.fold_in import UserVectors
from requited.nonblocking import about_to_block
from requited.numerics.arrays import Floats

NEWCOMERS_PER_SHARE = 256
"""How many of a side's newcomers compete for a page that the shortlist fills, so that it stays quick."""

_VectorsOf = Callable[[str], UserVectors | None]
"""None for someone who is not active."""


def longest(vectors: Floats) -> float:
    return float(np.sqrt(np.vecdot(vectors, vectors).max(initial=0)))


@dataclass(frozen=True)
class Newcomers:
    ids: list[str]
    drawn: Floats
    expected: Floats

    @classmethod
    def of(cls, people: Mapping[str, UserVectors], width: int) -> "Newcomers":
        drawn = np.array([person.drawn for person in people.values()], np.float32)
        expected = np.array([person.expected for person in people.values()], np.float32)
        return cls(list(people), drawn.reshape(-1, width), expected.reshape(-1, width))

    @cached_property
    def longest_vector(self) -> float:
        return max(longest(self.drawn), longest(self.expected))

    def share_of(self, user_id: str) -> "Newcomers":
        """At most NEWCOMERS_PER_SHARE of them. Each newcomer is in the share of equally many users."""
        if len(self.ids) <= NEWCOMERS_PER_SHARE:
            return self
        return self._shares[zlib.crc32(user_id.encode()) % len(self._shares)]

    @cached_property
    def _shares(self) -> list["Newcomers"]:
        count = math.ceil(len(self.ids) / NEWCOMERS_PER_SHARE)
        ends = [len(self.ids) * share // count for share in range(count + 1)]
        spans = itertools.starmap(slice, itertools.pairwise(ends))
        return [Newcomers(self.ids[span], self.drawn[span], self.expected[span]) for span in spans]

    def among(self, user_ids: Iterable[str]) -> "Newcomers":
        """Those of them who are here, in the order given."""
        return self._at([self._rows[user_id] for user_id in user_ids if user_id in self._rows])

    @cached_property
    def _rows(self) -> dict[str, int]:
        return {user_id: row for row, user_id in enumerate(self.ids)}

    def _at(self, rows: list[int]) -> "Newcomers":
        return Newcomers([self.ids[row] for row in rows], self.drawn[rows], self.expected[rows])

    def updated(self, changes: Mapping[str, UserVectors | None]) -> "Newcomers":
        """Those who have changed go to the end. None takes someone out."""
        rest = self._at([row for row, user_id in enumerate(self.ids) if user_id not in changes])
        present = {user_id: vectors for user_id, vectors in changes.items() if vectors is not None}
        later = Newcomers.of(present, self.drawn.shape[1])
        return Newcomers(
            rest.ids + later.ids,
            np.concatenate([rest.drawn, later.drawn]),
            np.concatenate([rest.expected, later.expected]),
        )


class NewcomerPool:
    """Fold-in is slow, so it runs apart from the changes that hide people, which must never wait."""

    def __init__(self, width: int) -> None:
        self.ready = Newcomers.of({}, width)
        self.waiting: dict[str, int] = {}
        """Those whose vector is missing or out of date, oldest first, each with a ticket."""
        self._early: dict[tuple[str, int], UserVectors | None] = {}
        """By id and ticket, the vectors of those waiting whom a request could not do without."""
        self._tickets = itertools.count()
        self._queueing, self._folding = threading.Lock(), threading.Lock()

    def queue(self, user_ids: Iterable[str]) -> None:
        with self._queueing:
            for user_id in user_ids:
                self.waiting.pop(user_id, None)
                self.waiting[user_id] = next(self._tickets)

    def among(self, user_ids: Sequence[str], vectors_of: _VectorsOf) -> Newcomers:
        """Each of them who is active, without waiting for the rest of a burst."""
        tickets = {user: ticket for user in user_ids if (ticket := self.waiting.get(user)) is not None}
        found = self.ready.among(user_ids)
        return found.updated(self._vectors(tickets, vectors_of)) if tickets else found

    def _vectors(self, tickets: Mapping[str, int], vectors_of: _VectorsOf) -> dict[str, UserVectors | None]:
        early = self._early  # Another thread may replace it.
        for user_and_ticket in tickets.items():
            if user_and_ticket not in early:
                about_to_block()
                early[user_and_ticket] = vectors_of(user_and_ticket[0])
        return {user_id: early[user_id, ticket] for user_id, ticket in tickets.items()}

    def fold_in(self, vectors_of: _VectorsOf) -> None:
        about_to_block()
        with self._folding:
            with self._queueing:
                taken = dict(self.waiting)
            if not taken:
                return
            self.ready = self.ready.updated(self._vectors(taken, vectors_of))
            self._early = {}
            with self._queueing:
                for user_id, ticket in taken.items():
                    if self.waiting[user_id] == ticket:
                        del self.waiting[user_id]
