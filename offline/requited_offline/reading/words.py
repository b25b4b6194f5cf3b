"""Compares words whatever their case and spacing, and quotes them in messages."""

import re
from collections.abc import Iterable
from itertools import islice

from requited.names import side_name


def header_key(text: str) -> str:
    return re.sub(r"[\s_#-]", "", side_name(text).casefold())


def word_key(text: str) -> str:
    """As for headers, but -1 keeps its sign, and 1.0 is 1."""
    word = side_name(text).casefold().replace("−", "-")
    return re.sub(r"[\s_]|(?<=[^\W\d])-|(?<=\d)[.,]0+$", "", word)


def quoted(text: str) -> str:
    return repr(text if len(text) <= 60 else text[:60] + "…")


def listed(texts: Iterable[str], most: int = 12) -> str:
    shown = [quoted(text) for text in islice(texts, most + 1)]
    return ", ".join(shown[:most] + ["…"] * (len(shown) > most))
