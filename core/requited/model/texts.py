"""A list of distinct strings with a hash index, in flat arrays that workers share through a memory map."""

import zlib
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from functools import cached_property
from itertools import accumulate

import numpy as np

from requited.numerics.arrays import NOBODY, Ints, read_only
from requited.numerics.compiled import compiled, prefetch


@dataclass(frozen=True)
class Texts:
    utf8: Ints
    offsets: Ints
    hashes: Ints
    """The CRC-32 of each string, ascending."""
    by_hash: Ints
    """The position of the string that each hash belongs to."""

    @classmethod
    def of(cls, strings: Iterable[str]) -> "Texts":
        encoded = [string.encode("utf-8", "surrogatepass") for string in strings]
        hashes = np.fromiter(map(zlib.crc32, encoded), np.uint32, len(encoded))
        by_hash = np.argsort(hashes, kind="stable").astype(np.int32)
        offsets = np.fromiter(accumulate(map(len, encoded), initial=0), np.int64, len(encoded) + 1)
        return cls(np.frombuffer(b"".join(encoded), np.uint8), offsets, hashes[by_hash], by_hash)

    def crcs(self) -> Ints:
        """The CRC-32 of each string, in their own order."""
        crcs = np.empty_like(self.hashes)
        crcs[self.by_hash] = self.hashes
        return crcs

    def reordered(self, order: Ints) -> "Texts":
        """`order` holds each position once."""
        lengths = np.diff(self.offsets)[order]
        offsets = np.append(0, np.cumsum(lengths))
        shifts = np.repeat(self.offsets[order] - offsets[:-1], lengths)
        by_hash = np.argsort(order).astype(np.int32)[self.by_hash]
        return Texts(self.utf8[shifts + np.arange(len(shifts))], offsets, self.hashes, by_hash)

    def positions_in(self, other: "Texts") -> Ints:
        """The position of each of these strings in `other`, or NOBODY."""
        (utf8, offsets, hashes, by_hash), (own_utf8, own_offsets, _, _) = other._read_only, self._read_only
        return _positions(utf8, offsets, hashes, by_hash, own_utf8, own_offsets, self.crcs())

    def __len__(self) -> int:
        return len(self.hashes)

    def __getitem__(self, position: int) -> str:
        return self._encoded(position).decode()

    def __iter__(self) -> Iterator[str]:
        return map(self.__getitem__, range(len(self)))

    def find(self, string: str) -> int | None:
        encoded = string.encode(errors="surrogatepass")
        wanted = zlib.crc32(encoded)
        # A key of the array's own type spares NumPy a conversion of the whole array.
        slot = int(self.hashes.searchsorted(np.uint32(wanted)))
        while slot < len(self) and self.hashes.item(slot) == wanted:
            position: int = self.by_hash.item(slot)
            if self._encoded(position) == encoded:
                return position
            slot += 1
        return None

    @cached_property
    def _read_only(self) -> list[Ints]:
        return list(map(read_only, (self.utf8, self.offsets, self.hashes, self.by_hash)))

    def _encoded(self, position: int) -> bytes:
        return self.utf8[self.offsets.item(position) : self.offsets.item(position + 1)].tobytes()


@compiled
def _positions(
    utf8: Ints, offsets: Ints, hashes: Ints, by_hash: Ints, sought: Ints, starts: Ints, sought_hashes: Ints
) -> Ints:
    """`Texts.find` for many. Each step is taken for all of them, so that their cache misses overlap."""
    count = len(sought_hashes) if len(hashes) else 0
    slots, positions, span = np.zeros(count, np.intp), np.empty(len(sought_hashes), np.intp), len(hashes)
    positions[:] = NOBODY
    while span > 1:  # A binary search for the first slot with each hash.
        half = span // 2
        for at in range(count):
            slots[at] += half * (hashes[slots[at] + half - 1] < sought_hashes[at])
        span -= half
    for at in range(count):
        prefetch(utf8, offsets[by_hash[slots[at]]], 0)
    for at in range(count):
        slot, length = slots[at], starts[at + 1] - starts[at]
        while slot < len(hashes) and hashes[slot] == sought_hashes[at]:
            start, same = offsets[by_hash[slot]], 0
            if offsets[by_hash[slot] + 1] - start == length:
                while same < length and utf8[start + same] == sought[starts[at] + same]:
                    same += 1
                if same == length:
                    positions[at] = by_hash[slot]
            slot += 1
    return positions
