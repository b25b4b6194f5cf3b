"""Names and words, compared whatever their case and spacing."""

import re
import unicodedata
from typing import Literal

Examination = Literal["inv", "exp", "log", "log2"]

POOL = "people"
"""The name of the only side of a one-pool market."""

_INVISIBLE = re.compile("[\u200b\u200e\u200f\ufeff]")


def side_name(text: str) -> str:
    """The one spelling of a side, whatever its case and spacing in a file or a request."""
    return " ".join(unicodedata.normalize("NFKC", _INVISIBLE.sub("", text)).lower().split())


def header_key(text: str) -> str:
    return re.sub(r"[\s_#-]", "", side_name(text).casefold())


def word_key(text: str) -> str:
    """A word without case, spaces, underscores or inner hyphens. -1 keeps its sign, and 1.0 is 1."""
    word = side_name(text).casefold().replace("−", "-")
    return re.sub(r"[\s_]|(?<=[^\W\d])-|(?<=\d)[.,]0+$", "", word)


def attribute_name(text: str) -> str:
    """The one spelling of an attribute: `Home Region` is `home_region`."""
    return side_name(text).replace(" ", "_")
