"""Sets of values, as databases, forms and programs print them."""

import json
import re
from collections.abc import Callable
from contextlib import suppress

from requited.data.values import value_text
from requited.data.words import label_key, unescaped

SEPARATOR = re.compile("[|;]")
COMMA = re.compile(r"[,，、\n]")
"""Like a slash, it also occurs inside one value, as in "Paris, France". Other values show what it means."""

_CONSTRUCTOR = re.compile(
    r"(?:array|arrayseq|wrappedarray|list|seq|set|frozenset|c)[(\[](.*?)(?:, dtype=.*)?[)\]]",
    re.IGNORECASE | re.DOTALL,
)
_TUPLE = re.compile(r"""\((?:|["'].*|[^(),\s]+(?:,[^(),\s]*)+|[-\d.]+(?:, [-\d.]+)+)\)""", re.DOTALL)
_ITEM = re.compile(r"""\s*(?:"((?:[^"\\]|\\.)*)"|(?:u|np\.str_\()?'((?:[^'\\]|\\.)*)'\)?|([^,]+))""")
_PHP_ARRAY = re.compile(r"a:\d+:\{.*\}", re.DOTALL)
_PHP_ITEM = re.compile(r'(?:i:\d+|s:\d+:"[^"]*");(?:s:\d+:"([^"]*)"|i:(-?\d+));')
_HUMAN_COMMA = re.compile(r",\s|\.,|\d,[+-]?\d")


def elements(text: str) -> list[str | None]:
    """Of an array in any notation, or of text split at `|` or `;`."""
    found = array_in(text)
    return list(map(value_text, SEPARATOR.split(unescaped(text)) if found is None else found))


def members(text: str) -> list[str]:
    """A set's distinct `elements`."""
    return list(dict.fromkeys(filter(None, elements(text))))


def array_in(text: str) -> list[object] | None:
    """As JSON, PostgreSQL, Python, NumPy, R, Spark, PHP or YAML prints one. None for any other text."""
    if text[:2] in ('"[', '"{'):  # JSON that was encoded twice
        with suppress(ValueError):
            return _in_brackets(json.loads(text))
    if text.endswith((")", "]")) and (call := _CONSTRUCTOR.fullmatch(text)):
        inner = _in_brackets(call[1])
        return _items(call[1]) if inner is None else inner
    if _PHP_ARRAY.fullmatch(text):
        return ["".join(found) for found in _PHP_ITEM.findall(text)]
    if text.startswith(("---\n", "--- [")):
        return [*re.findall(r"(?m)^- :?(.*)", text)] or _in_brackets(text[3:].strip())
    return _in_brackets(text)


def _in_brackets(text: str) -> list[object] | None:
    if text[:1] + text[-1:] not in ("[]", "{}"):
        return _items(text[1:-1]) if _TUPLE.fullmatch(text) else None
    with suppress(ValueError, RecursionError):
        if (parsed := json.loads(text)) != {}:
            return parsed if isinstance(parsed, list) else None
    return _items(text[1:-1])


def _items(text: str) -> list[object]:
    if re.fullmatch(r"[\d\s]+", text):  # NumPy puts no commas between numbers.
        return [*text.split()]
    return [re.sub(r"\\(.)", r"\1", "".join(found)) for found in _ITEM.findall(text)]


def loose_parts(text: str) -> list[str]:
    """The parts between its commas, line breaks or else slashes. None of a value that is plainly a set."""
    if text.startswith("{") or array_in(text) is not None or SEPARATOR.search(unescaped(text)):
        return []
    parts = COMMA.split(text) if COMMA.search(text) else text.split("/")
    return list(filter(None, map(value_text, parts))) if len(parts) > 1 else []


def is_loose_list(text: str, is_label: Callable[[str], bool]) -> bool:
    """Whether the `loose_parts` are members. `is_label` says whether a `label_key` is in use as one value."""
    parts = loose_parts(text)
    if len(parts) < 2 or is_label(label_key(text)):
        return False
    # People put a space after a comma, and programs that join a list do not.
    return ("," in text and not _HUMAN_COMMA.search(text)) or all(map(is_label, map(label_key, parts)))
