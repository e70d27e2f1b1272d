"""From a canonical key back to the Python value that a user knows it by."""

from __future__ import annotations

import contextlib
import datetime
import struct
from typing import Any

import numpy as np

from .._layout import Array
from .canonical import EPOCH, NANOSECONDS, Canonical, Tag, Tagged


def value_of(key: Canonical) -> object:
    """An instant comes in UTC. A time that `datetime` cannot hold comes as NumPy's or pandas'."""
    if not isinstance(key, Tagged):
        return tuple(map(value_of, key)) if isinstance(key, tuple) else key
    tag, words = key
    if tag == Tag.FLOAT:
        return struct.unpack("<d", struct.pack("<Q", *words))[0]
    if tag == Tag.DATE:
        with contextlib.suppress(OverflowError):
            return EPOCH.date() + datetime.timedelta(_signed(words[0]))
        return np.datetime64(_signed(words[0]), "D")
    if tag < Tag.UUID:
        return _time(nanoseconds_of(key), tag in (Tag.INSTANT, Tag.FAR_INSTANT))
    if tag == Tag.UUID:
        import uuid

        return uuid.UUID(int=words[0] << 64 | words[1])
    import ipaddress

    if tag == Tag.IPV4:
        return ipaddress.IPv4Address(words[0])
    address = ipaddress.IPv6Address(words[0] << 64 | words[1])
    scope = "".join(map(chr, words[2:]))
    return ipaddress.IPv6Address(f"{address}%{scope}") if scope else address


def nanoseconds_of(time: Tagged) -> int:
    first = _signed(time.words[0])
    return first if len(time.words) == 1 else first * 10**9 + time.words[1]


def _signed(word: int) -> int:
    return word - (word >> 63 << 64)


def _time(nanoseconds: int, zoned: bool) -> object:
    if nanoseconds % 1000 == 0:
        # Just outside the years 1 to 9999 in UTC, an instant is still inside them in some zone.
        for hours in (0, -23, 23) if zoned else (0,):
            with contextlib.suppress(OverflowError):
                offset = datetime.timedelta(hours=hours)
                time = EPOCH + (offset + datetime.timedelta(microseconds=nanoseconds // 1000))
                return time.replace(tzinfo=datetime.timezone(offset)) if zoned else time
    unit = next(unit for unit, size in NANOSECONDS.items() if nanoseconds % size == 0)
    stamp = np.int64(nanoseconds // NANOSECONDS[unit]).view(f"M8[{unit}]")
    if not zoned:
        return stamp
    try:
        import pandas
    except ImportError as error:
        raise ImportError(f"only pandas can hold {stamp} UTC: pip install pandas") from error
    return pandas.Timestamp(stamp, tz="UTC")


def key_array(keys: list[Any]) -> Array:
    """Keys as an array that changes none of them: int64 or uint64 if they fit, or objects."""
    dtype: type = object
    if all(type(key) is int for key in keys):
        low, high = min(keys, default=0), max(keys, default=0)
        dtype = np.int64 if high < 2**63 else np.uint64 if low >= 0 else object
    return np.fromiter(keys, dtype, len(keys))
