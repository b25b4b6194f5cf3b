"""Text as it is compared: a label whole, and free text as words, in any script and without a dictionary."""

import html
import re
import unicodedata
from functools import cache
from html.entities import html5

from requited.data.names import side_name

_TAG = re.compile(r"</?[a-z][a-z0-9:]*(?:\s[^<>=]*=[^<>]*+|\s*/?)>", re.IGNORECASE)
_ENTITY = re.compile(r"&(?:#\d{1,7}|#[xX][0-9a-fA-F]{1,6}|(?P<name>\w+));")
_UNSPACED = re.compile(
    "([\u0e00-\u0fff\u1000-\u109f\u1780-\u17ff\u3040-\u30ff\u3400-\u9fff\uac00-\ud7af\U00020000-\U0003ffff]+)"
)
"""Thai, Lao, Tibetan, Burmese, Khmer, kana and Han have no spaces, and Korean joins its endings to a word."""
_ASCII_WORD = re.compile(r"[a-z](?:\+\+|#)|[a-z0-9]+")
_WORD = re.compile(r"[a-z](?:\+\+|#)|[^\s+#]+")
_CASED_ID = re.compile(r"(?=.*[a-z])(?:(?=.*\d)(?=.+[A-Z])|(?=.{11})(?=(?:.+?[A-Z]){3})).{6,}")
"""Such as Salesforce's or Firebase's, where case alone may tell two apart."""
_PLAIN_MARKS = str.maketrans("‐‑–—−‘’´“”«»。", '-----\'\'\'"""".')
_MARKUP = re.compile(r"\x1b\[[\d;]*m|\0|\*\*|__")
_JOINER = re.compile(r"(?<=[^\W\d])[ _-]+(?=[^\W\d])")


def label_key(text: str) -> str:
    """One spelling for a category, whatever its case, width, markup, closing mark or joining of words.

    `Non-binary.` and `nonbinary` are one. `A-`, `A+` and `A` stay apart, as do `C`, `C++` and `C#`.
    """
    if text.isascii() and text.isalnum():
        return text if len(text) <= 64 and _CASED_ID.fullmatch(text) else text.lower()
    text = _TAG.sub("", text) if is_html(text := unescaped(text)) else text
    plain = side_name(_MARKUP.sub("", text).translate(_PLAIN_MARKS)).casefold()
    return _JOINER.sub("", plain.lstrip("'\"` ").rstrip("'\"`.,;:! ")) or plain


def is_html(text: str) -> bool:
    """A label such as `<none>` is not."""
    return any(tag[0].startswith(("</", "<br")) for tag in _TAG.finditer(text))


def unescaped(text: str) -> str:
    """With HTML's entities as characters. `html.unescape` alone would find one in `arts&notes`."""

    def character(found: re.Match[str]) -> str:
        return found[0] if found["name"] and found["name"] + ";" not in html5 else html.unescape(found[0])

    return _ENTITY.sub(character, text) if "&" in text else text


def words(text: str) -> list[str]:
    """In lower case, without HTML. In a script with no spaces, each two neighbouring characters are one."""
    text = unescaped(_TAG.sub(" ", unescaped(text)))  # Some job feeds escape their HTML once more.
    if text.isascii():
        return _ASCII_WORD.findall(text.lower())
    spaced = "".join(map(_spaced, unicodedata.normalize("NFKC", text).casefold()))
    found: list[str] = []
    for number, part in enumerate(_UNSPACED.split(spaced)):
        pairs = (part[at : at + 2] for at in range(max(len(part) - 1, 1)))
        found += pairs if number % 2 else _WORD.findall(part)
    return found


@cache
def _spaced(character: str) -> str:
    """A pattern's \\w would cut Hindi and Arabic words at their vowel marks, and lose emoji."""
    category = unicodedata.category(character)
    if category == "So":
        return f" {character} "
    return character if (category[0] in "LMN" and character != "\ufe0f") or character in "+#" else " "
