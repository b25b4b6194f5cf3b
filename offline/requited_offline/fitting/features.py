"""A codebook for the attributes to learn from, and every user's features under it."""

from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import polars as pl
from scipy.sparse import csr_array, hstack

from requited.data.attributes import QUANTITIES, AttributeType, numbers_in, quantity
from requited.model.features import Codebook, Coder, EmbeddingCoder, QuantityCoder, TermCoder, hashed_terms
from requited.numerics.arrays import Ints, evenly_spaced
from requited_offline.inputs import Log
from requited_offline.reading.attributes import inferred_type

_KNOTS = 33
_MOST_AXES, _EMBEDDING_SAMPLE = 64, 4096
_FEWEST_USERS, _MOST_COMMON = 5, 16_384
"""A common feature has at least that many users, and there are at most this many common features."""


@dataclass(frozen=True)
class Features:
    """Each side's sparse (users, features) matrix, under one codebook."""

    codebook: Codebook
    sides: tuple[csr_array, csr_array]
    common: Ints
    """The columns that get regression weights, ascending. The rest count through content similarity alone."""

    @cached_property
    def common_sides(self) -> tuple[csr_array, csr_array]:
        return self.sides[0][:, self.common], self.sides[1][:, self.common]

    @property
    def common_attributes(self) -> Ints:
        return self.codebook.attribute_of(self.common)


def features_of(log: Log, names: Sequence[str]) -> Features | None:
    """Encodes the named attributes, but for those that tell no users apart. None if that leaves none."""
    coders, parts = {}, []
    for name in names:
        column = pl.concat(
            side.attributes.get(name, pl.repeat(None, len(side), dtype=pl.String, eager=True))
            for side in log.own_sides
        )
        codes = (column.rank("dense").cast(pl.Int32) - 1).fill_null(-1).to_numpy()
        texts, users = column.drop_nulls().unique().sort().to_list(), np.bincount(codes[codes >= 0])
        kind = log.attribute_types.get(name) or inferred_type(column)
        is_constant = len(texts) == 1 and users[0] == len(column)
        if texts and not is_constant and (coder := _coder(kind, texts, users)):
            rows, columns, values = coder.entries(texts)
            # The extra row is empty, and the code of an unknown value points to it.
            entries = values.astype(np.float32), (rows.astype(np.int32), columns.astype(np.int32))
            parts.append(csr_array(entries, shape=(len(texts) + 1, len(coder)))[codes])
            coders[name] = coder
    if not coders:
        return None
    everyone = csr_array(hstack(parts, format="csr"))
    user_counts = np.bincount(everyone.indices, minlength=everyone.shape[1])
    commonest = np.argsort(-user_counts, kind="stable")[:_MOST_COMMON]
    first = everyone[: len(log.sides[0])]
    sides = first, first if log.one_pool else everyone[len(log.sides[0]) :]
    return Features(Codebook(coders), sides, np.sort(commonest[user_counts[commonest] >= _FEWEST_USERS]))


def _coder(kind: AttributeType, texts: list[str], users: Ints) -> Coder | None:
    """`users` counts those who have each of the distinct `texts`."""
    if kind in QUANTITIES:
        return _quantity_coder(kind, texts, users)
    return (kind == "set" and _embedding_coder(texts)) or _term_coder(kind, texts, users)


def _quantity_coder(kind: AttributeType, texts: list[str], users: Ints) -> QuantityCoder | None:
    numbers = np.repeat([quantity(kind, text) for text in texts], users)
    numbers = np.sort(numbers[~np.isnan(numbers)])
    if not len(numbers):
        return None
    knots = np.unique(numbers[np.linspace(0, len(numbers) - 1, _KNOTS).astype(int)])
    ranks = (numbers.searchsorted(knots, "left") + numbers.searchsorted(knots, "right")) / (2 * len(numbers))
    return QuantityCoder(kind, knots, ranks)


def _term_coder(kind: AttributeType, texts: list[str], users: Ints) -> TermCoder:
    rows, hashes = hashed_terms(kind, texts)
    distinct, which = np.unique(hashes, return_inverse=True)
    user_counts, total = np.bincount(which, users[rows]), users.sum()
    shared = user_counts >= 2
    idf = np.log1p(total / user_counts[shared]) / np.log1p(total)
    return TermCoder(kind, distinct[shared], idf.astype(np.float32))


def _embedding_coder(texts: list[str]) -> EmbeddingCoder | None:
    """PCA of the values, if nine in ten are lists of numbers of one length, and are no sets of ids."""
    sample = [numbers_in(texts[at]) for at in evenly_spaced(np.arange(len(texts)), _EMBEDDING_SAMPLE)]
    lists = [numbers for numbers in sample if numbers is not None and len(numbers) > 1]
    if not lists:
        return None
    [(length, count)] = Counter(map(len, lists)).most_common(1)
    rows = np.array([numbers for numbers in lists if len(numbers) == length], np.float64)
    are_ids = (rows == np.abs(rows.round())).all() and np.diff(np.sort(rows)).all()
    if are_ids or count < 0.9 * len(sample):
        return None
    centre = rows.mean(axis=0)
    variances, axes = np.linalg.eigh((rows - centre).T @ (rows - centre) / count)
    total = variances[-_MOST_AXES:].sum()
    return EmbeddingCoder("set", centre, axes[:, -_MOST_AXES:] / np.sqrt(total)) if total > 0 else None
