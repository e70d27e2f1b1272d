"""A canonical key as a JSON value and the name of its type, which together give it back.

A tuple's value and its type are both lists, with an item for each member.
"""

from __future__ import annotations

import math
from typing import TypeAlias

import numpy as np

from .canonical import canonical
from .tags import Canonical, Tag, Tagged, day_key, nanoseconds_of, signed, time_key
from .values import value_of

Json: TypeAlias = "int | float | str | list[Json] | dict[str, Json] | None"
TypeName: TypeAlias = "str | list[TypeName]"

_TIMES = {
    "datetime": Tag.DATETIME,
    "instant": Tag.INSTANT,
    "duration": Tag.DURATION,
    "time": Tag.TIME_OF_DAY,
}
_NAMES = {
    **{tag: name for name, tag in _TIMES.items()},
    **{Tag.FAR_DATETIME: "datetime", Tag.FAR_INSTANT: "instant", Tag.FAR_DURATION: "duration"},
    **{Tag.FLOAT: "float", Tag.DECIMAL: "decimal", Tag.DATE: "date", Tag.UUID: "uuid"},
    **dict.fromkeys((Tag.IPV4, Tag.IPV6, Tag.SCOPED_IPV6), "ip"),
}


def json_number(number: float | None) -> float | str | None:
    """JSON has no infinity. Python's `float` and JavaScript's `Number` both read this text."""
    if number is None or math.isfinite(number):
        return number
    return "Infinity" if number > 0 else "-Infinity"


def portable(key: Canonical) -> Canonical:
    """The same key, with bytes for a string that is not Unicode, which few readers would take."""
    if type(key) is tuple:
        return tuple(map(portable, key))
    if isinstance(key, str) and not key.isascii():
        try:
            key.encode()
        except UnicodeEncodeError:
            return key.encode("utf-8", "surrogatepass")
    return key


def type_name(key: Canonical) -> TypeName:
    if isinstance(key, Tagged):
        return _NAMES[key.tag]
    if isinstance(key, tuple):
        return list(map(type_name, key))
    return "null" if key is None else type(key).__name__


def json_value(key: Canonical) -> Json:
    if isinstance(key, bytes):
        return key.hex()
    if not isinstance(key, Tagged):
        return list(map(json_value, key)) if isinstance(key, tuple) else key
    if key.tag == Tag.DATE:
        return str(np.datetime64(signed(key.words[0]), "D"))
    if (name := _NAMES[key.tag]) in _TIMES:
        return _time_text(name, nanoseconds_of(key))
    return json_number(value) if isinstance(value := value_of(key), float) else str(value)


def _time_text(name: str, nanoseconds: int) -> str:
    """ISO 8601."""
    seconds, rest = divmod(abs(nanoseconds) if name == "duration" else nanoseconds, 10**9)
    fraction = f".{rest:09}".rstrip(".0") if rest else ""
    if name == "duration":
        return f"{'-' * (nanoseconds < 0)}PT{seconds}{fraction}S"
    text = f"{np.datetime64(seconds, 's')}{fraction}"
    return text.partition("T")[2] if name == "time" else text + "Z" * (name == "instant")


def _time_from_text(name: str, text: str) -> int:
    whole, _, fraction = text.rstrip("ZS").partition(".")
    rest = int(fraction.ljust(9, "0"))
    if name == "duration":
        size = int(whole.partition("PT")[2]) * 10**9 + rest
        return -size if text.startswith("-") else size
    moment = np.datetime64(f"1970-01-01T{whole}" if name == "time" else whole, "s")
    return int(moment.view(np.int64)) * 10**9 + rest


def from_json_value(value: Json, name: TypeName) -> Canonical:
    """The inverse of `json_value` and `type_name`. Raises ValueError for anything else."""
    import decimal
    import ipaddress
    import uuid

    if isinstance(name, list) and isinstance(value, list):
        return tuple(from_json_value(*member) for member in zip(value, name, strict=True))
    if name == "null":
        return None
    if not isinstance(name, list) and isinstance(value, str | int | float):
        if name in _TIMES:
            return time_key(_TIMES[name], _time_from_text(name, str(value)))
        if name == "date":
            return day_key(int(np.datetime64(str(value), "D").view(np.int64)))
        readers = {"int": int, "str": str, "float": float, "bytes": bytes.fromhex}
        readers |= {"decimal": decimal.Decimal, "uuid": uuid.UUID, "ip": ipaddress.ip_address}
        if callable(read := readers.get(name)):
            return canonical(read(str(value)))
    raise ValueError(f"{value!r} is no key of type {name!r}")
