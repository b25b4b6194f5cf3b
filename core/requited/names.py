"""The vocabulary that files, the store and the API share."""

from typing import Literal

Policy = Literal["tu", "welfare", "reciprocal", "naive"]
Action = Literal["like", "dislike", "block", "unblock"]
Examination = Literal["inv", "exp", "log", "log2"]

MAX_ID_LENGTH = 256
"""In characters. It holds for side names too."""
