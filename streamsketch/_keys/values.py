"""From a canonical key back to the Python value that a user knows it by."""

from __future__ import annotations

import contextlib
import datetime
import struct
from collections.abc import Callable
from typing import Any

import numpy as np

from .._layout import Array
from .tags import EPOCH, NANOSECONDS, Canonical, Tag, Tagged, coefficient_of, nanoseconds_of, signed


def value_of(key: Canonical) -> object:
    """An instant comes in UTC. A time that Python's own types cannot hold comes as NumPy's,
    or else as pandas' or Arrow's."""
    if not isinstance(key, Tagged):
        return tuple(map(value_of, key)) if isinstance(key, tuple) else key
    return _VALUES[key.tag](key)


def _float(key: Tagged) -> object:
    return struct.unpack("<d", struct.pack("<Q", *key.words))[0]


def _decimal(key: Tagged) -> object:
    import decimal

    return decimal.Decimal(f"{coefficient_of(key)}e-{key.words[0]}")


def _uuid(key: Tagged) -> object:
    import uuid

    return uuid.UUID(int=key.words[0] << 64 | key.words[1])


def _address(key: Tagged) -> object:
    import ipaddress

    if key.tag == Tag.IPV4:
        return ipaddress.IPv4Address(key.words[0])
    address = ipaddress.IPv6Address(key.words[0] << 64 | key.words[1])
    scope = "".join(map(chr, key.words[2:]))
    return ipaddress.IPv6Address(f"{address}%{scope}") if scope else address


def _date(key: Tagged) -> object:
    with contextlib.suppress(OverflowError):
        return EPOCH.date() + datetime.timedelta(signed(key.words[0]))
    return np.datetime64(signed(key.words[0]), "D")


def _in_numpy(kind: str, nanoseconds: int) -> object:
    unit = next(unit for unit, size in NANOSECONDS.items() if nanoseconds % size == 0)
    return np.int64(nanoseconds // NANOSECONDS[unit]).view(f"{kind}8[{unit}]")


def _duration(key: Tagged) -> object:
    if (nanoseconds := nanoseconds_of(key)) % 1000 == 0:
        with contextlib.suppress(OverflowError):
            return datetime.timedelta(microseconds=nanoseconds // 1000)
    return _in_numpy("m", nanoseconds)


def _time_of_day(key: Tagged) -> object:
    if (nanoseconds := nanoseconds_of(key)) % 1000 == 0:
        return (EPOCH + datetime.timedelta(microseconds=nanoseconds // 1000)).time()
    try:
        import pyarrow
    except ImportError as error:
        raise ImportError("only Arrow holds a time of day in ns: pip install pyarrow") from error
    return pyarrow.scalar(nanoseconds, pyarrow.time64("ns"))


def _datetime(key: Tagged) -> object:
    nanoseconds, zoned = nanoseconds_of(key), key.tag in (Tag.INSTANT, Tag.FAR_INSTANT)
    if nanoseconds % 1000 == 0:
        # Just outside the years 1 to 9999 in UTC, an instant is still inside them in some zone.
        for hours in (0, -23, 23) if zoned else (0,):
            with contextlib.suppress(OverflowError):
                offset = datetime.timedelta(hours=hours)
                time = EPOCH + (offset + datetime.timedelta(microseconds=nanoseconds // 1000))
                return time.replace(tzinfo=datetime.timezone(offset)) if zoned else time
    stamp = _in_numpy("M", nanoseconds)
    if not zoned:
        return stamp
    try:
        import pandas
    except ImportError as error:
        raise ImportError(f"only pandas can hold {stamp} UTC: pip install pandas") from error
    return pandas.Timestamp(stamp, tz="UTC")


_VALUES: dict[Tag, Callable[[Tagged], object]] = {
    Tag.FLOAT: _float,
    Tag.DECIMAL: _decimal,
    Tag.UUID: _uuid,
    Tag.DATE: _date,
    Tag.TIME_OF_DAY: _time_of_day,
    **dict.fromkeys((Tag.DURATION, Tag.FAR_DURATION), _duration),
    **dict.fromkeys((Tag.DATETIME, Tag.INSTANT, Tag.FAR_DATETIME, Tag.FAR_INSTANT), _datetime),
    **dict.fromkeys((Tag.IPV4, Tag.IPV6, Tag.SCOPED_IPV6), _address),
}


def key_array(keys: list[Any]) -> Array:
    """Keys as an array that changes none of them: int64 or uint64 if they fit, or objects."""
    dtype: type = object
    if all(type(key) is int for key in keys):
        low, high = min(keys, default=0), max(keys, default=0)
        dtype = np.int64 if high < 2**63 else np.uint64 if low >= 0 else object
    return np.fromiter(keys, dtype, len(keys))
