"""One form for all the keys that are equal, whatever library's type they arrive in.

A *canonical* key is exactly an int, str, bytes, None, `Tagged`, or a tuple of canonical keys.
"""

from __future__ import annotations

import datetime
import numbers
import operator
from typing import TYPE_CHECKING, cast

import numpy as np

from .._layout import MAX_KEY_SIZE, MAX_NESTING, MEMBER_SIZE
from . import numeric, temporal
from .scalars import ANY_CURE, CURES, Refused, is_a, is_integer, shown, unboxed
from .tags import Canonical, Tag, Tagged

if TYPE_CHECKING:
    from fractions import Fraction
    from ipaddress import IPv4Address, IPv6Address

__all__ = ["Canonical"]  # The type goes with the function that makes it.


def text_or_bytes(data: bytes) -> str | bytes:
    """A string column may hold bytes that are not UTF-8. They are the same key either way."""
    try:
        return data.decode("utf-8", "surrogatepass")
    except UnicodeDecodeError:
        return data


def holds_null(key: Canonical) -> bool:
    return key is None or (type(key) is tuple and any(map(holds_null, key)))


def canonical(key: object, subject: str = "the key", depth: int = 0) -> Canonical:
    """The canonical form of `key`, or an error about `subject` that says what to do."""
    if type(key) is str and len(key) <= MAX_KEY_SIZE // 4:
        return key
    return _with_size(key, subject, depth)[0]


def _with_size(key: object, subject: str, depth: int) -> tuple[Canonical, int]:
    if type(key) is int:
        return numeric.in_range(key, subject), 0
    key = unboxed(key)
    result: Canonical
    if isinstance(key, str):
        result = str.__str__(key)
        size = len(result if result.isascii() else result.encode("utf-8", "surrogatepass"))
    elif isinstance(key, bytes | bytearray | memoryview):
        size = len(result := bytes(memoryview(key)))
    elif isinstance(key, tuple) and type(key) is not Tagged:
        check_nesting(depth, subject)
        inner = subject if depth else f"a member of {subject}"
        members, size = [], MEMBER_SIZE * tuple.__len__(key)
        for member in tuple.__iter__(key):
            if size > MAX_KEY_SIZE:  # Tuples that share their members can be vast in little memory.
                break
            member, more = _with_size(member, inner, depth + 1)
            members.append(member)
            size += more
        result = tuple(members)
    else:
        return _from_scalar(key, subject), 0
    if size > MAX_KEY_SIZE:
        raise too_large(subject)
    return result, size


def _from_scalar(key: object, subject: str) -> Canonical:
    if key is None or type(key) is Tagged:
        return key
    if isinstance(key, datetime.date):
        return temporal.from_date(key)
    if isinstance(key, float | np.floating):
        return numeric.from_float(key, subject)
    if isinstance(key, np.datetime64 | np.timedelta64):
        return temporal.from_numpy_time(key, subject)
    if isinstance(key, np.bool_):
        return int(key)
    if is_integer(key):
        return numeric.in_range(int(operator.index(key)), subject)
    if is_a(key, "decimal", "Decimal"):
        return numeric.from_decimal(key, subject)
    if is_a(key, "uuid", "UUID"):
        return Tagged(Tag.UUID, divmod(key.int, 2**64))
    if isinstance(key, datetime.timedelta):
        return temporal.from_timedelta(key, subject)
    if isinstance(key, datetime.time):
        return temporal.from_time_of_day(key, subject)
    if is_a(key, "ipaddress", "IPv4Address", "IPv6Address") and not hasattr(key, "network"):
        return _from_address(key)
    if is_ratio(key):
        return numeric.from_fraction(cast("Fraction", key), subject)
    if isinstance(key, Refused):
        raise key.error(subject)
    cure = CURES.get(type(key).__name__, ANY_CURE)
    raise TypeError(f"{subject} is {shown(key)}: {cure}")


def is_ratio(value: object) -> bool:
    """A float, a Decimal, a Fraction or the like."""
    return isinstance(value, numbers.Number) and hasattr(value, "as_integer_ratio")


def check_nesting(depth: int, subject: str) -> None:
    if depth >= MAX_NESTING:
        raise ValueError(f"{subject} has tuples nested more than {MAX_NESTING} deep: flatten it")


def too_large(subject: str) -> ValueError:
    return ValueError(
        f"{subject} is larger than {MAX_KEY_SIZE >> 20} MiB, counting its text and {MEMBER_SIZE} "
        "bytes for each member of a tuple: use a digest of it as the key"
    )


def _from_address(key: IPv4Address | IPv6Address) -> Tagged:
    if key.version == 4:
        return Tagged(Tag.IPV4, (int(key),))
    words = divmod(int(key), 2**64)
    if (scope := getattr(key, "scope_id", None)) is None:
        return Tagged(Tag.IPV6, words)
    return Tagged(Tag.SCOPED_IPV6, (*words, *map(ord, scope)))
