"""Where a page ended, as opaque text. It holds all that keeps the order still while feedback arrives."""

import base64
import math
import struct
import zlib
from collections.abc import Set
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from requited.errors import ConflictError, InputError
from requited.numerics.arrays import Floats

_VERSION = 2
"""Of the encoding. A cursor of another version counts as one from another model, so paging starts again."""
_HEAD = struct.Struct("<I?BdIIQQH")
_CHECKSUM_BYTES = 4


class Position(NamedTuple):
    """A place in a list. Lists ascend in it, and every worker gives a person the same one."""

    tier: int
    order: float
    """Within the tier: the score, negated."""
    key: int
    """For ties: see `UserTable.keys`."""


START = Position(0, -math.inf, 0)


@dataclass(slots=True)
class Cursor:
    """People whose scores are stable are paged by position. The others may move past it, so they are named.

    Attributes:
        model, listing: The snapshot's name, and that of the user's list. The cursor serves no other.
        uses_stored_lists: Whether the build's lists still fitted the viewer on the first page.
        after: The position of the last person shown whose score is stable.
        shown: The keys of the others who were shown.
        rank: How many people the pages so far held.
        revision: The `VectorTable.revision` of the first page.
        boost_revision: That of the newest boost on the first page. Later boosts wait for a new list.
        vector: The viewer's, if it was folded in: their next rating would change it.
    """

    model: str
    listing: str
    uses_stored_lists: bool = False
    after: Position = START
    shown: Set[int] = frozenset()
    rank: int = 0
    revision: int = 0
    boost_revision: int = 0
    vector: Floats | None = None

    @property
    def is_folded_in(self) -> bool:
        """Whether the viewer's vector comes from fold-in, not from the snapshot."""
        return self.vector is not None

    def advanced(self, after: Position, shown: Set[int], count: int) -> "Cursor":
        """The cursor for the next page, once `count` more people have been shown."""
        progress = after, shown, self.rank + count, self.revision, self.boost_revision
        return Cursor(self.model, self.listing, self.uses_stored_lists, *progress, self.vector)

    def encode(self) -> str:
        vector = b"" if self.vector is None else self.vector.astype("<f4").tobytes()
        revisions = self.revision, self.boost_revision
        fields = self.uses_stored_lists, *self.after, self.rank, *revisions, len(vector) // 4
        shown = struct.pack(f"<{len(self.shown)}I", *sorted(self.shown))
        body = _HEAD.pack(self._model_hash(), *fields) + vector + shown
        return base64.urlsafe_b64encode(body + self._checksum(body)).decode().rstrip("=")

    def decode(self, text: str, width: int) -> "Cursor":
        """The cursor that `text` holds, which must be of this model and listing."""
        damaged = InputError("the cursor is damaged, or belongs to another user, side or policy")
        try:
            raw = base64.urlsafe_b64decode(text + "==")
            body, checksum = raw[:-_CHECKSUM_BYTES], raw[-_CHECKSUM_BYTES:]
            is_intact = checksum == self._checksum(body)
            if is_intact and int.from_bytes(body[:4], "little") != self._model_hash():
                raise ConflictError("the cursor is from another model: start again from the first page")
            _, uses_stored_lists, *after, rank, revision, boost_revision, length = _HEAD.unpack_from(body)
            vector = np.frombuffer(body, "<f4", length, _HEAD.size)
            shown = set(np.frombuffer(body[_HEAD.size + vector.nbytes :], "<u4").tolist())
        except (ValueError, struct.error):
            raise damaged from None
        if not is_intact or rank >= 2**31 or length not in (0, width) or not np.isfinite(vector).all():
            raise damaged
        fields = uses_stored_lists and not length, Position(*after), shown, rank, revision, boost_revision
        return Cursor(self.model, self.listing, *fields, vector.copy() if length else None)

    def _model_hash(self) -> int:
        return zlib.crc32(self.model.encode(), _VERSION)

    def _checksum(self, body: bytes) -> bytes:
        return zlib.crc32(body, zlib.crc32(self.listing.encode())).to_bytes(_CHECKSUM_BYTES)
