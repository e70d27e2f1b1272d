"""One form for all the keys that are equal, whatever library's type they arrive in.

A *canonical* key is exactly an int, str, bytes, None, `Tagged`, or a tuple of canonical keys.
"""

from __future__ import annotations

import datetime
import enum
import numbers
import operator
import reprlib
import struct
import sys
from typing import Any, NamedTuple, SupportsIndex, TypeAlias, TypeGuard

import numpy as np

from .._layout import MAX_NESTING, WORD_MASK, Array
from ..errors import InexactKeyError

NANOSECONDS = {"s": 10**9, "ms": 10**6, "us": 10**3, "ns": 1}
EPOCH = datetime.datetime(1970, 1, 1)

_CURES = {
    "list": "make it a tuple",
    "ndarray": "make it a tuple",
    "set": "make it a sorted tuple",
    "frozenset": "make it a sorted tuple",
    "dict": "make a tuple of its values",
    "Series": "pass a column to update_many or estimate_many",
    "DataFrame": "pass a frame to update_many, with a call for each if there are several",
}
_ANY_CURE = (
    "convert it to a number, string, bytes, date, datetime, UUID or IP address, or a tuple of these"
)


class Tag(enum.IntEnum):
    """The types whose fingerprint is a chain of words. _engines/c/engine.h repeats some."""

    NULL = 0
    TUPLE = 1
    FLOAT = 2
    DATE = 3
    DATETIME = 4
    INSTANT = 5
    FAR_DATETIME = 6
    FAR_INSTANT = 7
    UUID = 8
    IPV4 = 9
    IPV6 = 10
    SCOPED_IPV6 = 11


class Tagged(NamedTuple):
    """A key as unsigned 64-bit words. docs/format.md gives those of each tag."""

    tag: Tag
    words: tuple[int, ...]


Canonical: TypeAlias = "int | str | bytes | Tagged | tuple[Canonical, ...] | None"


def is_a(value: object, library: str, *names: str) -> TypeGuard[Any]:
    """isinstance, with no import: whoever holds a library's object has loaded the library."""
    module = sys.modules.get(library)
    return module is not None and isinstance(value, tuple(getattr(module, n, ()) for n in names))


def is_integer(value: object) -> TypeGuard[SupportsIndex]:
    return hasattr(type(value), "__index__") and not isinstance(value, np.ndarray)


def unboxed(item: object) -> object:
    """An item out of its Arrow scalar or 0-d array, and None for every library's null."""
    if is_a(item, "pyarrow", "Scalar"):
        if item.is_valid and is_a(item, "pyarrow", "StructScalar"):
            return tuple(item[place] for place in range(len(item)))
        if item.is_valid and is_a(item, "pyarrow", "FloatScalar"):
            return np.float32(item.as_py())
        item = item.as_py()
    elif isinstance(item, np.ndarray) and not item.ndim:
        item = item[()]
    return None if type(item).__name__ in ("NAType", "NaTType", "MaskedConstant") else item


def text_or_bytes(data: bytes) -> str | bytes:
    """A string column may hold bytes that are not UTF-8. They are the same key either way."""
    try:
        return data.decode("utf-8", "surrogatepass")
    except UnicodeDecodeError:
        return data


def holds_null(key: Canonical) -> bool:
    return key is None or (type(key) is tuple and any(map(holds_null, key)))


def canonical(key: Any, subject: str = "the key", depth: int = 0) -> Canonical:
    """The canonical form of `key`, or an error about `subject` that says what to do."""
    if isinstance(key, str):
        return str.__str__(key)
    if isinstance(key, datetime.date):
        return None if key != key else _from_datetime(key)
    if (key := unboxed(key)) is None:
        return None
    if isinstance(key, bytes | bytearray | memoryview):
        return bytes(memoryview(key))
    if isinstance(key, tuple):
        check_nesting(depth, subject)
        inner = subject if depth else f"a member of {subject}"
        return tuple(canonical(member, inner, depth + 1) for member in tuple.__iter__(key))
    if isinstance(key, float | np.floating):
        return _from_float(key, subject)
    if isinstance(key, np.bool_):
        return int(key)
    if is_integer(key):
        return _in_range(int(operator.index(key)), subject)
    if is_a(key, "uuid", "UUID"):
        return Tagged(Tag.UUID, divmod(key.int, 2**64))
    if is_a(key, "ipaddress", "IPv4Address", "IPv6Address") and not hasattr(key, "network"):
        return _from_address(key)
    if isinstance(key, np.datetime64):
        return _from_numpy_time(key, subject)
    if isinstance(key, str | datetime.date):  # Just unboxed.
        return canonical(key)
    if isinstance(key, numbers.Number) and hasattr(key, "as_integer_ratio"):
        return _from_ratio(key, subject)
    cure = _CURES.get(type(key).__name__, _ANY_CURE)
    raise TypeError(f"{subject} is {reprlib.repr(key)}, of type {type(key).__name__}: {cure}")


def check_nesting(depth: int, subject: str) -> None:
    if depth >= MAX_NESTING:
        raise ValueError(f"{subject} has tuples nested more than {MAX_NESTING} deep: flatten it")


def show_integer(number: int) -> str:
    bits = number.bit_length()
    return str(number) if bits <= 128 else f"an integer of {bits} bits"


def _in_range(number: int, subject: str) -> int:
    if not -(2**63) <= number < 2**64:
        raise ValueError(
            f"{subject} is {show_integer(number)}, outside -2**63..2**64-1: "
            "pass it as a string or as bytes"
        )
    return number


def exact_bits(kind: np.dtype[np.floating] | type[np.floating]) -> int:
    """Floats of this type hold every integer below 2 to this power."""
    return min(int(np.finfo(kind).nmant) + 1, 53)


def _from_float(key: float | np.floating, subject: str) -> Canonical:
    number = float.__float__(key) if isinstance(key, float) else float(key)
    if number != number:
        return None
    if isinstance(key, np.longdouble) and number != key:
        raise InexactKeyError(f"{subject} is {key}, which float64 cannot hold: round it to that")
    if not number.is_integer():
        return Tagged(Tag.FLOAT, struct.unpack("<Q", struct.pack("<d", number)))
    bits = 53 if isinstance(key, float) else exact_bits(type(key))
    if abs(number) >= 2**bits:
        raise InexactKeyError(
            f"{subject} is the float {number}, which may have lost digits, since it is not below "
            f"2**{bits}: read the column as integers (in pandas, dtype='Int64') or as strings"
        )
    return int(number)


def _from_ratio(key: Any, subject: str) -> Canonical:
    """A Decimal or a Fraction."""
    decimal = is_a(key, "decimal", "Decimal")
    if decimal and key.is_nan():
        return None
    if not -(2**64) < key < 2**64:  # Compared first: int(Decimal("1e999999999")) takes hours.
        raise ValueError(f"{subject} is {key}, outside -2**63..2**64-1: pass it as a string")
    if int(key) != key:
        raise InexactKeyError(
            f"{subject} is the {type(key).__name__} {key}, which is not whole: "
            "pass it as a string, or scale it to an integer"
        )
    return _in_range(int(key), subject)


def _from_address(key: Any) -> Tagged:
    if key.version == 4:
        return Tagged(Tag.IPV4, (int(key),))
    words = divmod(int(key), 2**64)
    if key.scope_id is None:
        return Tagged(Tag.IPV6, words)
    return Tagged(Tag.SCOPED_IPV6, (*words, *map(ord, key.scope_id)))


def day_key(days: int) -> Tagged:
    return Tagged(Tag.DATE, (days & WORD_MASK,))


def time_key(nanoseconds: int, zoned: bool) -> Tagged:
    if -(2**63) <= nanoseconds < 2**63:
        return Tagged(Tag.INSTANT if zoned else Tag.DATETIME, (nanoseconds & WORD_MASK,))
    seconds, rest = divmod(nanoseconds, 10**9)
    return Tagged(Tag.FAR_INSTANT if zoned else Tag.FAR_DATETIME, (seconds & WORD_MASK, rest))


def _from_datetime(key: datetime.date) -> Tagged:
    if not isinstance(key, datetime.datetime):
        return day_key(key.toordinal() - EPOCH.toordinal())
    if is_a(key, "pandas", "Timestamp"):  # It has nanoseconds, and years past 9999.
        ticks = int(key.to_datetime64().view(np.int64))
        return time_key(ticks * NANOSECONDS[key.unit], key.tzinfo is not None)
    offset = key.utcoffset()
    since = datetime.datetime.combine(key.date(), key.time()) - EPOCH
    since -= offset or datetime.timedelta()
    return time_key(since // datetime.timedelta(microseconds=1) * 1000, offset is not None)


def in_standard_unit(times: Any, subject: str) -> tuple[Array, str]:
    """A NumPy time or array of them in days or a unit of NANOSECONDS, and that unit."""
    unit, _ = np.datetime_data(times.dtype)
    if unit in ("ps", "fs", "as"):
        raise ValueError(f"{subject} is a time in {unit}: convert it to datetime64[ns]")
    unit = unit if unit in NANOSECONDS else "s" if unit in ("h", "m") else "D"
    return times.astype(f"M8[{unit}]", copy=False), unit


def _from_numpy_time(key: np.datetime64, subject: str) -> Canonical:
    if np.isnat(key):
        return None
    time, unit = in_standard_unit(key, subject)
    ticks = int(time.view(np.int64))
    return day_key(ticks) if unit == "D" else time_key(ticks * NANOSECONDS[unit], False)
