"""The vocabulary that files, the store and the API share."""

import re
import unicodedata
from typing import Literal

Policy = Literal["tu", "welfare", "reciprocal", "naive"]
Action = Literal["like", "dislike", "block", "unblock"]
Examination = Literal["inv", "exp", "log", "log2"]

MAX_ID_LENGTH = 256
"""In characters. It holds for side names too."""

_INVISIBLE = re.compile("[\u200b\u200e\u200f\ufeff]")


def side_name(text: str) -> str:
    """The one spelling of a side, whatever its case and spacing in a file or a request."""
    return " ".join(unicodedata.normalize("NFKC", _INVISIBLE.sub("", text)).lower().split())
