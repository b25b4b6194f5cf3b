"""Where a page ended, as opaque text. It holds all that keeps the order still while feedback arrives."""

import base64
import struct
import zlib
from dataclasses import dataclass

import numpy as np

from requited.errors import ConflictError, InputError
from requited.numerics.arrays import Floats
from requited.recommend.search import START, Ranked

_HEAD = struct.Struct("<IBdiH")
_CHECKSUM_BYTES = 4
_WITHOUT_NIGHTLY_LISTS, _WITH_MORE = 0x80, 0x40
"""Bits of the tier's byte."""
_MORE = struct.Struct("<QII")
"""The revision, the rank, and how many are set aside."""


def fingerprint(text: str) -> int:
    return zlib.crc32(text.encode())


@dataclass(slots=True)
class Cursor:
    tier: int = 0
    after: Ranked = START
    vector: Floats | None = None
    """The user's, if it came from fold-in: their next rating would change it."""
    newcomers: frozenset[int] = frozenset()
    """Fingerprints of those shown so far, whose own ratings move them up and down the order."""
    without_nightly_lists: bool = False
    """Whether the first page passed them by, as they did not fit what the user was or wanted."""
    revision: int = 0
    """The store's, at the last change of profile that the first page knew of."""
    set_aside: frozenset[int] = frozenset()
    """The indices of those shown so far outside the tiers: by a changed profile, or by prices."""
    rank: int = 0
    """Of the last entry so far."""

    @property
    def has_nightly_lists(self) -> bool:
        """Whether the user is still the person for whom the build made them."""
        return self.vector is None and not self.without_nightly_lists

    def encode(self, model: str, listing: str) -> str:
        """`listing` names the user and the order. The cursor is good for that list only."""
        vector = b"" if self.vector is None else self.vector.astype("<f4").tobytes()
        shown = struct.pack(f"<{len(self.newcomers)}I", *sorted(self.newcomers))
        tier = self.tier | (_WITHOUT_NIGHTLY_LISTS if self.without_nightly_lists else 0)
        if self.revision or self.rank:
            tier |= _WITH_MORE
            set_aside = struct.pack(f"<{len(self.set_aside)}I", *sorted(self.set_aside))
            shown = _MORE.pack(self.revision, self.rank, len(self.set_aside)) + set_aside + shown
        body = _HEAD.pack(fingerprint(model), tier, *self.after, len(vector) // 4) + vector + shown
        return base64.urlsafe_b64encode(body + _checksum(body, listing)).decode().rstrip("=")

    @classmethod
    def decode(cls, text: str, model: str, listing: str, width: int) -> "Cursor":
        try:
            raw = base64.urlsafe_b64decode(text + "==")
            body, checksum = raw[:-_CHECKSUM_BYTES], raw[-_CHECKSUM_BYTES:]
            made_by, tier, key, index, length = _HEAD.unpack_from(body)
            vector = np.frombuffer(body, "<f4", length, _HEAD.size)
            rest, revision, rank, set_aside = body[_HEAD.size + vector.nbytes :], 0, 0, 0
            if tier & _WITH_MORE:
                (revision, rank, set_aside), rest = _MORE.unpack_from(rest), rest[_MORE.size :]
            shown = np.frombuffer(rest, "<u4").tolist()
        except (ValueError, struct.error):
            raise _invalid() from None
        if checksum != _checksum(body, listing):
            raise _invalid()
        if made_by != fingerprint(model):
            raise ConflictError("the cursor is from another model: start again from the first page")
        if length not in (0, width) or not np.isfinite(vector).all():
            raise _invalid()
        return cls(
            tier & ~(_WITHOUT_NIGHTLY_LISTS | _WITH_MORE),
            (key, index),
            vector.copy() if length else None,
            frozenset(shown[set_aside:]),
            bool(tier & _WITHOUT_NIGHTLY_LISTS),
            revision,
            frozenset(shown[:set_aside]),
            rank,
        )


def _checksum(body: bytes, listing: str) -> bytes:
    return zlib.crc32(body, fingerprint(listing)).to_bytes(_CHECKSUM_BYTES)


def _invalid() -> InputError:
    return InputError("the cursor is damaged, or belongs to another user, side or policy")
