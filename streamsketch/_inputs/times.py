"""The times of events, as microseconds since 1970 in UTC."""

from __future__ import annotations

import contextlib
import datetime
import math
import numbers
import time as clock
from typing import NamedTuple, cast

import numpy as np

from .._keys.canonical import canonical, is_ratio
from .._keys.scalars import Refused, is_integer, is_null, shown, unboxed
from .._keys.tags import EPOCH, NANOSECONDS, Tag, Tagged, nanoseconds_of
from .._layout import Array
from .._parameters import warn
from ..errors import InvalidTimeError, MissingValueError
from . import iso
from .arrays import Floats, Numbers, Times
from .arrow import Strings
from .iso import ABSOLUTE, LOCAL, NO_TIME
from .objects import Objects, Unicode
from .parts import Joined, Part, Reading, Tuples, any_of, either
from .zones import DAY, EARLIEST, LATEST, MICROSECOND, SECOND, UTC_EPOCH, UTC_ZONE, Zone

UNITS = {"s": "seconds", "ms": "milliseconds", "us": "microseconds", "ns": "nanoseconds"}
_ROWS_IN_CACHE = 2**14
_INFINITE = 2**63 - 1
"""So many nanoseconds, of either sign, are how databases store an infinite time."""
_LOCAL_TAGS = (Tag.DATE, Tag.DATETIME, Tag.FAR_DATETIME)
_ABSOLUTE_TAGS = (Tag.INSTANT, Tag.FAR_INSTANT)
_CURE = "pass a datetime, ISO 8601 text or a number of {} since 1970"


class TimeRule(NamedTuple):
    """What a number means as a time, and where a time without a zone is."""

    unit: str = "s"
    zone: Zone = UTC_ZONE

    @property
    def per_second(self) -> int:
        return 10**9 // NANOSECONDS[self.unit]

    @property
    def packed(self) -> tuple[int, bool]:
        """For the native engine."""
        return self.per_second, self.zone is not UTC_ZONE


SECONDS_IN_UTC = TimeRule()


# One time.


def read_time(
    value: object, subject: str = "the time", rule: TimeRule = SECONDS_IN_UTC
) -> int | None:
    """None for a null."""
    if type(value) is datetime.datetime and value.utcoffset() is not None:
        time, mark = (value - UTC_EPOCH) // MICROSECOND, ABSOLUTE
    elif type(value) is datetime.datetime:  # Its `fold` says which of a repeated hour it is.
        time = (value - EPOCH) // MICROSECOND
        time, mark = (
            time - cast(datetime.timedelta, rule.zone.rules.utcoffset(value)) // MICROSECOND,
            ABSOLUTE,
        )
    elif is_null(value := unboxed(value)):
        return None
    elif isinstance(value, str):
        time, mark = _from_text(value, subject)
    elif isinstance(value, datetime.date | np.datetime64 | Tagged):
        if (key := canonical(value, subject)) is None:
            return None
        time, mark = _from_key(cast(Tagged, key), subject, rule)
    else:
        time, mark = _from_number(value, subject, rule), ABSOLUTE
    if mark == LOCAL:
        time = rule.zone.instant(time)
    if not EARLIEST <= time <= LATEST:
        raise ValueError(f"{subject} is outside the years 1 to 9999")
    return time


def require_time(value: object, rule: TimeRule = SECONDS_IN_UTC, subject: str = "the time") -> int:
    if (time := read_time(value, subject, rule)) is None:
        raise MissingValueError(f"{subject} is null")
    return time


def warn_if_in_seconds(value: object, rule: TimeRule) -> None:
    """Any small number may be meant, but hardly the very one that `time.time()` gives now."""
    if rule.unit != "s" and isinstance(value, int | float) and abs(value - clock.time()) < 60:
        warn(
            f"the time is {value}, which looks like the present in seconds, but this window reads "
            f'numbers as time_unit="{rule.unit}", and so as a time in 1970: pass a datetime'
        )


def _wrong_type(value: object, subject: str, rule: TimeRule) -> TypeError:
    if isinstance(value, Refused):
        return value.error(subject)
    return TypeError(f"{subject} is {shown(value)}: {_CURE.format(UNITS[rule.unit])}")


def _from_text(text: str, subject: str) -> tuple[int, int]:
    time, mark = iso.parse(text)
    if mark == NO_TIME:
        raise InvalidTimeError(
            f"{subject} is {text[:60]!r}, which is not a time in ISO 8601, such as "
            "'2023-11-12T09:30:00Z': convert it with strptime, or pandas.to_datetime and a format"
        )
    return time, mark


def _from_key(key: Tagged, subject: str, rule: TimeRule) -> tuple[int, int]:
    if key.tag not in (*_LOCAL_TAGS, *_ABSOLUTE_TAGS):
        raise _wrong_type(key, subject, rule)
    nanoseconds = _finite(nanoseconds_of(key), subject)
    return nanoseconds // 1000, LOCAL if key.tag in _LOCAL_TAGS else ABSOLUTE


def _finite(nanoseconds: int, subject: str) -> int:
    if nanoseconds in (_INFINITE, -_INFINITE, -_INFINITE - 1):
        raise ValueError(
            f"{subject} is {nanoseconds} ns, which is no time but stands for infinity or NaT: "
            'make it a null, and pass nulls="skip"'
        )
    return nanoseconds


def _from_number(value: object, subject: str, rule: TimeRule) -> int:
    if isinstance(value, bool | np.timedelta64) or not (is_integer(value) or is_ratio(value)):
        raise _wrong_type(value, subject, rule)
    number, size = cast(float, value), NANOSECONDS[rule.unit]
    if is_integer(value):
        number = value.__index__()
    elif isinstance(value, float | np.floating):
        number = float(number)
    if (
        not -(2**70) < number < 2**70
    ):  # Compared first: Decimal("1e999999999") is too long to expand.
        raise _out_of_range(math.inf, subject, rule)
    whole, scale = math.floor(number), size // 1000
    if not scale:
        time = _finite(whole, subject) // 1000
    elif isinstance(number, float):  # As in `_from_floats`.
        time = whole * scale + min(round((number - whole) * scale), scale - 1)
    elif whole in (0, -1) and not math.trunc(number * scale):  # Nor is 1e-999999999 expanded.
        time = whole
    else:
        numerator, denominator = number.as_integer_ratio()
        time = numerator * scale // denominator
    if not EARLIEST <= time <= LATEST:
        raise _out_of_range(whole, subject, rule)
    return time


def _out_of_range(number: float, subject: str, rule: TimeRule) -> ValueError:
    fitting = (u for u, size in NANOSECONDS.items() if EARLIEST <= number * size / 1000 <= LATEST)
    seems = next(fitting, rule.unit) if abs(number) < 2**63 else rule.unit
    advice = (
        f', not {UNITS[seems]}. It seems to be in those: make the window with time_unit="{seems}"'
    )
    return ValueError(
        f"{subject} is outside the years 1 to 9999: a number must be {UNITS[rule.unit]} since 1970"
        + advice * (seems != rule.unit)
    )


# A column of times.


def read_times(
    part: Part, reading: Reading, rule: TimeRule = SECONDS_IN_UTC
) -> tuple[Array, Array | None]:
    """The times, and which are null."""
    part = part.resolved()
    if isinstance(part, Joined):
        starts = (reading._replace(first=reading.position(start)) for start in part.starts)
        columns = [
            read_times(chunk, start, rule)
            for chunk, start in zip(part.chunks, starts, strict=False)
        ]
        masks = [np.zeros(len(times), bool) if nulls is None else nulls for times, nulls in columns]
        return np.concatenate([times for times, _ in columns]), any_of(np.concatenate(masks))
    if isinstance(part, Tuples) and len(part.members) == 1:  # As a query's result may come.
        return read_times(part.members[0].with_nulls(part.nulls), reading, rule)
    if isinstance(part, Objects) or (isinstance(part, Strings) and part.key_type is str):
        return _from_items(part, reading, rule)
    if isinstance(part, Times) and part.tag in (*_LOCAL_TAGS, *_ABSOLUTE_TAGS):
        unit, is_local = part.unit, part.tag in _LOCAL_TAGS
    elif isinstance(part, Numbers) and part.values.dtype.kind != "b":
        unit, is_local = rule.unit, False
    elif part.nulls is not None and part.nulls.all():
        return np.zeros(len(part), np.int64), part.nulls
    else:
        subject, cure = reading.subject(part.first_present()), _CURE.format(UNITS[rule.unit])
        raise TypeError(f"{subject} is in a column whose type is no time: {cure}")
    if isinstance(part, Floats):
        part = Floats(part.values).with_nulls(either(part.nulls, any_of(np.isnan(part.values))))
    ticks, (low, high) = part.filled(), _range_of(unit)
    if ticks.min().item() < low or ticks.max().item() >= high:  # Find the row, by its rule.
        items = part.canonical() if isinstance(part, Times) else ticks.tolist()
        return _from_items(Objects(items).with_nulls(part.nulls), reading, rule)
    times = _in_microseconds(ticks, unit)
    if is_local and rule.zone is not UTC_ZONE:
        times = _checked(rule.zone.instants(times), reading)
    return times, part.nulls


def _range_of(unit: str) -> tuple[int, int]:
    if unit == "ns":
        return 1 - _INFINITE, _INFINITE
    scale = DAY if unit == "D" else NANOSECONDS[unit] // 1000
    return EARLIEST // scale, LATEST // scale + 1


def _checked(times: Array, reading: Reading) -> Array:
    if times.min() < EARLIEST or times.max() > LATEST:
        row = int(((times < EARLIEST) | (times > LATEST)).argmax())
        raise ValueError(f"{reading.subject(row)} is outside the years 1 to 9999")
    return times


def _in_microseconds(ticks: Array, unit: str) -> Array:
    scale = DAY if unit == "D" else NANOSECONDS[unit] // 1000
    if ticks.dtype.kind == "f" and scale > 1:
        return _from_floats(ticks.astype(np.float64, copy=False), scale)
    ticks = (np.floor(ticks) if ticks.dtype.kind == "f" else ticks).astype(np.int64, copy=False)
    return ticks // 1000 if unit == "ns" else ticks if scale == 1 else ticks * scale


def _from_floats(ticks: Array, scale: int) -> Array:
    """Floats round to a microsecond, so that 0.3 is not short of it, but never to a new tick."""
    times = np.empty(len(ticks), np.int64)
    for start in range(0, len(ticks), _ROWS_IN_CACHE):
        some = ticks[start : start + _ROWS_IN_CACHE]
        whole = np.floor(some)
        out = np.multiply(whole.astype(np.int64), scale, out=times[start : start + len(some)])
        if (part := some - whole).any():
            out += np.rint(part * scale).clip(None, scale - 1).astype(np.int64)
    return times


def _from_items(
    part: Objects | Strings, reading: Reading, rule: TimeRule
) -> tuple[Array, Array | None]:
    """The engine reads the usual items, and the rule for one time reads or refuses the rest."""
    if isinstance(part, Strings):
        times, marks = part.scan(reading, iso.parse_spans, iso.parse_views)
    elif isinstance(part, Unicode):
        times, marks = iso.parse_unicode(part.array)
    else:
        times, marks = iso.read_objects(part.items(), rule.per_second)
    nulls = part.nulls
    if nulls is not None:
        times[nulls], marks[nulls] = 0, ABSOLUTE
    if rule.zone is not UTC_ZONE and (local := marks == LOCAL).any():
        rows = slice(None) if local.all() else np.flatnonzero(local)
        times[rows] = rule.zone.instants(times[rows])
    if marks.max() == NO_TIME:
        unread = part.take(rows := np.flatnonzero(marks == NO_TIME))
        items = unread.items() if isinstance(unread, Objects) else unread.canonical()
        by_row = zip(rows.tolist(), items, strict=True)
        read = [read_time(item, reading.subject(row), rule) for row, item in by_row]
        times[rows], more = [time or 0 for time in read], np.zeros(len(times), bool)
        more[rows] = [time is None for time in read]
        nulls = either(nulls, any_of(more))
    return _checked(times, reading), nulls


def read_duration(name: str, value: object) -> int:
    if isinstance(value, np.timedelta64):
        with contextlib.suppress(TypeError):  # Months and years have no fixed length.
            value = value / np.timedelta64(1, "s")
    if isinstance(value, datetime.timedelta):
        length = value // MICROSECOND
    elif isinstance(value, numbers.Real) and not isinstance(value, bool | np.timedelta64):
        length = round(float(value) * SECOND) if abs(float(value)) < 2**62 else 0
    else:
        raise TypeError(f"{name} must be a timedelta or a number of seconds, not {value!r}")
    if not 0 < length <= LATEST - EARLIEST:
        raise ValueError(f"{name} is {value}, but must be from a microsecond to 9,999 years")
    return int(length)
