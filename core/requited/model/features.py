"""Attributes as rows of numbers, by one definition for the build and the service."""

import zlib
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import ClassVar, NamedTuple

import numpy as np
from scipy.sparse import csr_array

from requited.data.attributes import AttributeType, numbers_in, quantity
from requited.data.sets import members
from requited.data.words import words
from requited.numerics.arrays import Floats, Ints

_WAVES = 6


class Entries(NamedTuple):
    """A sparse matrix, by ascending row. A value that is unknown or unreadable has an empty row."""

    rows: Ints
    columns: Ints
    values: Floats


@dataclass(frozen=True)
class QuantityCoder:
    """Numbers and dates as cos(π · k · rank) / k for k = 1…6: a smooth basis that no outlier can bend."""

    form: ClassVar = "quantity"
    kind: AttributeType
    knots: Floats
    ranks: Floats
    """The share of users below each knot. A value's rank is interpolated between them."""

    def __len__(self) -> int:
        return min(_WAVES, len(self.knots) - 1)

    def entries(self, texts: Sequence[str]) -> Entries:
        numbers = np.array([quantity(self.kind, text) for text in texts], np.float64)
        known, waves = np.flatnonzero(~np.isnan(numbers)), np.arange(1, len(self) + 1)
        ranks = np.interp(numbers[known], self.knots, self.ranks)
        return _dense(known, np.cos(np.pi * ranks[:, None] * waves) / waves)


@dataclass(frozen=True)
class TermCoder:
    """Categories, sets and text as a bag of terms, each sqrt(idf / the value's number of terms).

    Scaled to unit length instead, a shared village would count no more than a shared capital. A term is kept
    as its hash, never as text.
    """

    form: ClassVar = "terms"
    kind: AttributeType
    hashes: Ints
    """Ascending, of the terms that two or more users have."""
    rarity: Floats
    """The inverse document frequency of each, from 0 to 1."""

    def __len__(self) -> int:
        return len(self.hashes)

    def entries(self, texts: Sequence[str]) -> Entries:
        rows, hashes = hashed_terms(self.kind, texts)
        columns = self.hashes.searchsorted(hashes).clip(max=len(self) - 1)
        known = self.hashes[columns] == hashes
        values = np.sqrt(self.rarity[columns] / np.bincount(rows)[rows])
        return Entries(rows[known], columns[known], values[known])


@dataclass(frozen=True)
class EmbeddingCoder:
    """A platform's own embedding, along its principal axes."""

    form: ClassVar = "embedding"
    kind: AttributeType
    centre: Floats
    axes: Floats
    """(the embedding's length, features), scaled so that a typical row has unit length."""

    def __len__(self) -> int:
        return int(self.axes.shape[1])

    def entries(self, texts: Sequence[str]) -> Entries:
        rows, features = [], []
        for row, numbers in enumerate(map(numbers_in, texts)):
            if numbers is not None and len(numbers) == len(self.centre):
                along = (np.array(numbers) - self.centre) @ self.axes
                rows.append(row)
                # One on another scale must not head every list.
                features.append(along / max(np.linalg.norm(along) / 3, 1))
        return _dense(np.array(rows, np.intp), np.reshape(features, (len(rows), len(self))))


Coder = QuantityCoder | TermCoder | EmbeddingCoder
CODERS: dict[str, type[Coder]] = {coder.form: coder for coder in (QuantityCoder, TermCoder, EmbeddingCoder)}


@dataclass(frozen=True)
class Codebook:
    """Each attribute's features, side by side. Both sides share it, so that profiles can be compared."""

    coders: Mapping[str, Coder]

    @cached_property
    def starts(self) -> Ints:
        """Each attribute's first column, and then the number of columns."""
        return np.cumsum([0, *map(len, self.coders.values())])

    def attribute_of(self, columns: Ints) -> Ints:
        return self.starts.searchsorted(columns, "right") - 1

    def encode(self, profile: Mapping[str, str | None], apart: bool = False) -> csr_array:
        """One user's features: in one row or, if `apart`, in a row for each attribute."""
        columns: list[Ints] = []
        values: list[Floats] = []
        for start, (name, coder) in zip(self.starts, self.coders.items(), strict=False):
            text = profile.get(name)
            found = _NO_ENTRIES if text is None else coder.entries([text])
            columns.append(start + found.columns)
            values.append(found.values)
        ends = np.cumsum([0, *map(len, columns)])
        ends = ends if apart else ends[[0, -1]]
        entries = np.concatenate(values, dtype=np.float32), np.concatenate(columns), ends
        return csr_array(entries, shape=(len(ends) - 1, self.starts.item(-1)))


def hashed_terms(kind: AttributeType, texts: Iterable[str]) -> tuple[Ints, Ints]:
    """The row and the hash of each distinct term of each text."""
    found = [
        np.array(sorted({zlib.crc32(term.encode()) for term in _terms(kind, text)}), np.uint32)
        for text in texts
    ]
    rows = np.repeat(np.arange(len(found), dtype=np.int32), [len(row) for row in found])
    return rows, np.concatenate([np.empty(0, np.uint32), *found])


def _terms(kind: AttributeType, text: str) -> list[str]:
    """A label counts whole and by its words: "night nurse" is like "nurse", and C++ is not quite C."""
    if kind == "text":
        return words(text)
    labels = members(text) if kind == "set" else [text]
    return [term for label in labels for term in (label.casefold(), *words(label))]


def _dense(rows: Ints, values: Floats) -> Entries:
    width = values.shape[1]
    return Entries(np.repeat(rows, width), np.tile(np.arange(width), len(rows)), values.ravel())


_NO_ENTRIES = _dense(np.empty(0, np.intp), np.empty((0, 0)))
