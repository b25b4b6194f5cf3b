"""The text that stands for a typed value, whether it comes from JSON, a database, a data frame or the API.

Whatever `requited.data.ids.id_text` accepts gets the same text here.
"""

import base64
import json
import math
from collections.abc import Mapping
from contextlib import suppress
from datetime import UTC, date, datetime, time, timedelta
from decimal import Decimal
from typing import Any
from uuid import UUID

from requited.data.ids import EXACT_FLOATS

_EPOCH = datetime(1970, 1, 1, tzinfo=UTC)
_MOST_DIGITS = 1000
_LISTS = (list, tuple, set, frozenset)


def cell_text(value: object) -> str | None:
    """None for a value that is unknown. Raises ValueError for one that has no text."""
    match value:
        case str() | None:
            return value
        case bool():
            return "true" if value else "false"
        case int():
            return str(int(value))
        case float():
            if value.is_integer() and abs(value) < EXACT_FLOATS:
                return str(int(value))
            return None if math.isnan(value) else str(value)
        case Decimal():
            return _decimal_text(value)
        case datetime():
            return value.isoformat(timespec="microseconds")
        case date() | time():
            return value.isoformat()
        case timedelta():
            raise ValueError("it holds durations")
        case bytes() | bytearray() | memoryview():
            return _bytes_text(bytes(value))
        case _ if _is_of_numpy(value):
            return cell_text(_from_numpy(value))
        case Mapping():
            plain = unwrapped(value)
            return _json_text(plain) if isinstance(plain, Mapping) else cell_text(plain)
    return _json_text(value) if isinstance(value, _LISTS) else str(value)


def flattened(record: Mapping[str, Any], prefix: str = "") -> dict[str, Any]:
    """With the fields of a nested object as `actor.id`."""
    flat: dict[str, Any] = {}
    for name, value in record.items():
        plain = unwrapped(value) if type(value) is dict else value
        if type(plain) is dict:
            flat.update(flattened(plain, f"{prefix}{name}."))
        else:
            flat[f"{prefix}{name}"] = plain
    return flat


def unwrapped(value: Mapping[Any, Any]) -> object:
    """The value in one of MongoDB's or Firestore's wrappers. Any other object is returned as it is."""
    if len(value) > 2:
        return value
    with suppress(ValueError, TypeError, ArithmeticError):
        match value:
            case {"$numberLong": number} | {"$numberInt": number} | {"$numberDecimal": number}:
                return Decimal(number)
            case {"$numberDouble": number}:
                return float(number)
            case {"$date": {"$numberLong": milliseconds}} | {"$date": int(milliseconds)}:
                return _EPOCH + timedelta(milliseconds=int(milliseconds))
            case {"$timestamp": {"t": seconds}}:
                return _EPOCH + timedelta(seconds=seconds)
            case {"_seconds": seconds, "_nanoseconds": nanoseconds}:
                return _EPOCH + timedelta(seconds=seconds, microseconds=nanoseconds // 1000)
            case {"$binary": {"base64": encoded}} | {"$binary": str(encoded)}:
                return base64.b64decode(encoded)
    if len(value) == 1 and str(key := next(iter(value))).startswith("$"):
        return unwrapped(value[key]) if isinstance(value[key], Mapping) else value[key]
    return value


def _is_of_numpy(value: object) -> bool:
    """Told without importing it, which would slow `requited --help`."""
    return type(value).__module__.partition(".")[0] == "numpy"


def _from_numpy(value: Any) -> object:
    import numpy as np

    if isinstance(value, np.ndarray) and value.ndim:
        return list(value)
    if isinstance(value, np.floating):
        return float(str(value))  # 0.1 in single precision stays 0.1
    if isinstance(value, np.datetime64) and value.dtype == "datetime64[ns]":
        return value.astype("datetime64[us]").item()
    return value.item()


def _decimal_text(value: Decimal) -> str | None:
    if not value.is_finite():
        return None if value.is_nan() else cell_text(float(value))
    if not value:
        return "0"
    if abs(value.adjusted()) > _MOST_DIGITS:
        return str(value)
    text = f"{value:f}"
    return text.rstrip("0").removesuffix(".") if "." in text else text


def _bytes_text(value: bytes) -> str:
    if value in (b"\0", b"\1"):  # MySQL's BIT(1)
        return str(value[0])
    # No UUID of the standard's variant is ASCII, so this takes none of them for text.
    if len(value) == 16 and not (value.isascii() and value.decode().isprintable()):
        return str(UUID(bytes=value))
    with suppress(UnicodeError):
        if "\0" not in (text := value.decode()):
            return text
    return value.hex()


def _json_text(value: Any) -> str:
    """Compact JSON, in which a member is spelt as it would be in a cell of its own."""
    if _is_of_numpy(value):
        value = _from_numpy(value)
    if isinstance(value, Mapping):
        value = unwrapped(value)
    if isinstance(value, Mapping):
        fields = (f"{_json_text(str(key))}:{_json_text(field)}" for key, field in value.items())
        return "{" + ",".join(fields) + "}"
    if isinstance(value, _LISTS):
        members = list(map(_json_text, value))
        return "[" + ",".join(sorted(members) if isinstance(value, set | frozenset) else members) + "]"
    text = cell_text(value)
    if text and isinstance(value, int | float | Decimal) and not text.endswith("inf"):
        return text
    return json.dumps(text, ensure_ascii=False)
