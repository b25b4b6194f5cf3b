"""A list of distinct strings with a hash index, in flat arrays that workers share through a memory map."""

import zlib
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from requited.numerics.arrays import NOBODY, Ints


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
        encoded = [string.encode() for string in strings]
        hashes = np.fromiter(map(zlib.crc32, encoded), np.uint32, len(encoded))
        by_hash = np.argsort(hashes, kind="stable").astype(np.int32)
        offsets = np.cumsum([0, *map(len, encoded)], dtype=np.int64)
        return cls(np.frombuffer(b"".join(encoded), np.uint8), offsets, hashes[by_hash], by_hash)

    def crcs(self) -> Ints:
        """The CRC-32 of each string, in their own order."""
        crcs = np.empty_like(self.hashes)
        crcs[self.by_hash] = self.hashes
        return crcs

    def reordered(self, order: Ints) -> "Texts":
        """`order` holds each position once."""
        offsets = np.append(0, np.cumsum(np.diff(self.offsets)[order]))
        by_hash = np.argsort(order).astype(np.int32)[self.by_hash]
        return Texts(self._joined(order), offsets, self.hashes, by_hash)

    def positions_in(self, other: "Texts") -> Ints:
        """The position of each of these strings in `other`, or NOBODY."""
        if not len(other):
            return np.full(len(self), NOBODY, np.int32)
        positions = np.empty(len(self), np.int32)
        slots = other.hashes.searchsorted(self.hashes).clip(max=len(other) - 1)
        positions[self.by_hash] = np.where(other.hashes[slots] == self.hashes, other.by_hash[slots], NOBODY)
        # Two strings may share a hash, so each find is compared byte for byte.
        lengths, found = np.diff(self.offsets), np.flatnonzero(positions != NOBODY)
        as_long = lengths[found] == np.diff(other.offsets)[positions[found]]
        alike = found[as_long]
        differences = np.flatnonzero(self._joined(alike) != other._joined(positions[alike]))
        unlike = alike[np.cumsum(lengths[alike]).searchsorted(differences, side="right")]
        for position in np.union1d(found[~as_long], unlike):
            true_position = other.find(self[position])
            positions[position] = NOBODY if true_position is None else true_position
        return positions

    def _joined(self, positions: Ints) -> Ints:
        """The bytes of those strings, one after another."""
        lengths = np.diff(self.offsets)[positions]
        shifts = np.repeat(self.offsets[positions] + lengths - np.cumsum(lengths), lengths)
        joined: Ints = self.utf8[shifts + np.arange(len(shifts))]
        return joined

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

    def guess(self, strings: Sequence[str]) -> Ints:
        """A position for each, by its hash alone. It is nearly always right for a string that is here."""
        hashes = np.array([zlib.crc32(one.encode(errors="surrogatepass")) for one in strings], np.uint32)
        return self.by_hash.take(self.hashes.searchsorted(hashes), mode="clip")

    def _encoded(self, position: int) -> bytes:
        return self.utf8[self.offsets.item(position) : self.offsets.item(position + 1)].tobytes()
