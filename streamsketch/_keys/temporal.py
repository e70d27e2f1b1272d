"""The canonical key of a date, a datetime, a duration or a time of day, in any unit."""

from __future__ import annotations

import datetime

import numpy as np

from .._layout import Array
from .scalars import is_a
from .tags import EPOCH, NANOSECONDS, NOT_A_TIME, Canonical, Tag, Tagged, day_key, time_key

_MICROSECOND = datetime.timedelta(microseconds=1)
_DATE_UNITS = {"Y": 366, "M": 31, "W": 7, "D": 1}
"""The most days in each."""
_LONG_UNITS = {"W": 604_800, "D": 86_400, "h": 3600, "m": 60}
"""The seconds in each."""


def from_date(key: datetime.date) -> Tagged:
    if not isinstance(key, datetime.datetime):
        return day_key(key.toordinal() - EPOCH.toordinal())
    if is_a(key, "pandas", "Timestamp"):  # It has nanoseconds, and years past 9999.
        ticks = int(key.to_datetime64().view(np.int64))
        tag = Tag.DATETIME if key.tzinfo is None else Tag.INSTANT
        return time_key(tag, ticks * NANOSECONDS[key.unit])
    offset = key.utcoffset()
    since = datetime.datetime.combine(key.date(), key.time()) - EPOCH
    since -= offset or datetime.timedelta()
    return time_key(Tag.DATETIME if offset is None else Tag.INSTANT, since // _MICROSECOND * 1000)


def from_timedelta(key: datetime.timedelta, subject: str) -> Canonical:
    if is_a(key, "pandas", "Timedelta"):
        return from_numpy_time(key.to_timedelta64(), subject)
    return time_key(Tag.DURATION, datetime.timedelta.__floordiv__(key, _MICROSECOND) * 1000)


def from_time_of_day(key: datetime.time, subject: str) -> Tagged:
    if key.utcoffset() is not None:
        raise TypeError(
            f"{subject} is {key}, a time of day with a zone: drop the zone with "
            "replace(tzinfo=None), or pass a datetime"
        )
    seconds = (key.hour * 60 + key.minute) * 60 + key.second
    return time_key(Tag.TIME_OF_DAY, seconds * 10**9 + key.microsecond * 1000)


def standard_ticks(times: Array) -> tuple[Array, str] | None:
    """NumPy's datetimes or durations as int64 counts of days or of a unit of NANOSECONDS.

    None if there is no such unit or a count would overflow, where NumPy itself wraps in silence.
    """
    kind, (unit, count) = times.dtype.kind, np.datetime_data(times.dtype)
    if unit in NANOSECONDS:
        standard, factor = unit, count
    elif kind == "M" and unit in _DATE_UNITS:
        standard, factor = "D", count * _DATE_UNITS[unit]
    elif unit in _LONG_UNITS:
        standard, factor = "s", count * _LONG_UNITS[unit]
    else:
        return None
    if factor > 1:
        ticks = times.astype(np.int64)
        if ((np.abs(ticks) > (2**63 - 1) // factor) & (ticks != NOT_A_TIME)).any():
            return None
    return times.astype(f"{kind}8[{standard}]", copy=False).view(np.int64), standard


def from_numpy_time(key: np.datetime64 | np.timedelta64, subject: str) -> Canonical:
    if np.isnat(key):
        return None
    if (standard := standard_ticks(np.array([key]))) is None:
        kind, (unit, _) = type(key).__name__, np.datetime_data(key.dtype)
        what = f"{subject} is the {key.dtype} {key.astype(np.int64)}"
        if unit in (*NANOSECONDS, *_LONG_UNITS, *(_DATE_UNITS if kind == "datetime64" else ())):
            raise ValueError(
                f"{what}, which overflows in seconds or their fractions: check its unit"
            )
        raise ValueError(f"{what}: convert it to {kind}[ns], or another unit of a fixed length")
    ticks, unit = standard[0].item(), standard[1]
    if unit == "D":
        return day_key(ticks)
    tag = Tag.DATETIME if isinstance(key, np.datetime64) else Tag.DURATION
    return time_key(tag, ticks * NANOSECONDS[unit])
