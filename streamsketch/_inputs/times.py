"""The times of events, as microseconds since 1970."""

from __future__ import annotations

import contextlib
import datetime
import math
import numbers
from typing import Any

import numpy as np

from .._keys.canonical import canonical
from .._keys.scalars import is_null, shown, unboxed
from .._keys.tags import EPOCH, NANOSECONDS, Tag, Tagged, nanoseconds_of
from .._layout import Array
from ..errors import MissingValueError
from .arrays import Floats, Numbers, Times
from .objects import Objects
from .parts import Joined, Part, Reading, any_of, either

SECOND = 10**6
_DAY = 86_400 * SECOND
_ROWS_IN_CACHE = 2**14
_MICROSECOND = datetime.timedelta(microseconds=1)
_UTC_EPOCH = EPOCH.replace(tzinfo=datetime.timezone.utc)
EARLIEST, LATEST = ((end - EPOCH) // _MICROSECOND for end in (EPOCH.min, EPOCH.max))


def as_datetime(time: int) -> datetime.datetime:
    return _UTC_EPOCH + min(max(time, EARLIEST), LATEST) * _MICROSECOND


def _from_seconds(seconds: Array) -> Array:
    """Floats round to a microsecond, so that 0.3 is not short of it, but never to a new second."""
    times = np.empty(len(seconds), np.int64)
    for start in range(0, len(seconds), _ROWS_IN_CACHE):
        some = seconds[start : start + _ROWS_IN_CACHE]
        whole = np.floor(some)
        out = np.multiply(whole.astype(np.int64), SECOND, out=times[start : start + len(some)])
        if (part := some - whole).any():
            out += np.rint(part * SECOND).clip(None, SECOND - 1).astype(np.int64)
    return times


def _out_of_range(subject: str) -> ValueError:
    return ValueError(
        f"{subject} is outside the years 1 to 9999: a number must be seconds since 1970, "
        "not milliseconds"
    )


def read_time(value: object, subject: str = "the time") -> int | None:
    """None for a null. A time without a zone counts as UTC."""
    if type(value) is int:
        time = value * SECOND
    elif type(value) is float and abs(value) < 2.0**62:
        whole = math.floor(value)
        time = whole * SECOND + min(round((value - whole) * SECOND), SECOND - 1)
    elif type(value) is datetime.datetime:
        time = (value - (EPOCH if value.utcoffset() is None else _UTC_EPOCH)) // _MICROSECOND
    else:
        return _read_unusual(unboxed(value), subject)
    if not EARLIEST <= time <= LATEST:
        raise _out_of_range(subject)
    return time


def _read_unusual(value: object, subject: str) -> int | None:
    if is_null(value):
        return None
    if isinstance(value, datetime.date | np.datetime64) or (
        type(value) is Tagged and value.tag < Tag.UUID
    ):
        if not isinstance(key := canonical(value, subject), Tagged):
            return None
        time = nanoseconds_of(key) // 1000
        if not EARLIEST <= time <= LATEST:
            raise _out_of_range(subject)
        return time
    if isinstance(value, bool | complex | np.timedelta64) or not isinstance(value, numbers.Number):
        raise TypeError(f"{subject} is {shown(value)}: pass a datetime, or seconds since 1970")
    number: Any = value
    if not abs(number) < 2**62:
        raise _out_of_range(subject)
    return read_time(int(number) if int(number) == number else float(number), subject)


def require_time(value: object) -> int:
    if (time := read_time(value)) is None:
        raise MissingValueError("the time is null")
    return time


def read_times(part: Part, reading: Reading) -> tuple[Array, Array | None]:
    """The times, and which are null."""
    part = part.resolved()
    if isinstance(part, Joined):
        starts = (reading._replace(first=reading.position(start)) for start in part.starts)
        columns = list(map(read_times, part.chunks, starts))
        masks = [np.zeros(len(times), bool) if nulls is None else nulls for times, nulls in columns]
        return np.concatenate([times for times, _ in columns]), any_of(np.concatenate(masks))
    if isinstance(part, Objects):
        read = [read_time(item, reading.subject(row)) for row, item in enumerate(part.items())]
        nulls = any_of(np.array([time is None for time in read]))
        return np.array([time or 0 for time in read], np.int64), nulls
    if (
        not isinstance(part, Numbers | Times)
        or part.values.dtype.kind == "b"
        or getattr(part, "tag", 0) > Tag.UUID
    ):
        raise TypeError(
            "times must be datetimes or seconds since 1970, and this column has another type: "
            "convert text with pandas.to_datetime(column, utc=True) or the like"
        )
    if isinstance(part, Floats):
        part = Floats(part.values).with_nulls(either(part.nulls, any_of(np.isnan(part.values))))
    ticks, unit = part.filled(), part.unit if isinstance(part, Times) else "s"
    if unit == "ns":
        return ticks // 1000, part.nulls
    scale = _DAY if unit == "D" else NANOSECONDS[unit] // 1000
    low, high = EARLIEST // scale, LATEST // scale + 1
    if ticks.min().item() < low or ticks.max().item() >= high:
        wide = ticks.astype(np.float64)
        raise _out_of_range(reading.subject(int(((wide < low) | (wide >= high)).argmax())))
    if isinstance(part, Floats):
        return _from_seconds(ticks.astype(np.float64, copy=False)), part.nulls
    ticks = ticks.astype(np.int64, copy=False)
    return ticks if scale == 1 else ticks * scale, part.nulls


def read_duration(name: str, value: object) -> int:
    if isinstance(value, np.timedelta64):
        with contextlib.suppress(TypeError):  # Months and years have no fixed length.
            value = value / np.timedelta64(1, "s")
    if isinstance(value, datetime.timedelta):
        length = value // _MICROSECOND
    elif isinstance(value, numbers.Real) and not isinstance(value, bool | np.timedelta64):
        length = round(float(value) * SECOND) if abs(float(value)) < 2**62 else 0
    else:
        raise TypeError(f"{name} must be a timedelta or a number of seconds, not {value!r}")
    if not 0 < length <= LATEST - EARLIEST:
        raise ValueError(f"{name} is {value}, but must be from a microsecond to 9,999 years")
    return int(length)
