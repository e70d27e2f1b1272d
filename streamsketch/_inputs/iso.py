"""ISO 8601 text as times. These loops are the specification of _engines/c/times.c.

Each gives int64 microseconds since 1970 and, for each row, one of the marks below.
"""

from __future__ import annotations

import datetime
import re
from collections.abc import Iterable
from typing import TYPE_CHECKING

import numpy as np

from .. import _engines
from .._engines.numpy_keys import span_strings, view_strings
from .._keys.tags import EPOCH
from .._layout import Array
from .zones import MICROSECOND, SECOND

if TYPE_CHECKING:
    from typing_extensions import Buffer

ABSOLUTE, LOCAL, NO_TIME = 0, 1, 2
"""An instant, a time without a zone, and a row that was not read."""

Marked = tuple[Array, Array]

_ZONE = r"(?:(Z)|([+-])(\d\d)(?:(?::(\d\d)(?::(\d\d))?)|(\d\d))?)?"
_SPELLINGS = (
    rf"(\d{{4}})-(\d\d)-(\d\d)(?:[T ](\d\d)(?::(\d\d)(?::(\d\d)(?:[.,](\d+))?)?)?{_ZONE})?",
    # Without dashes, a date alone could be a number.
    rf"(\d{{4}})(\d\d)(\d\d)T(\d\d)(?:(\d\d)(?:(\d\d)(?:[.,](\d+))?)?)?{_ZONE}",
)


def parse(text: str) -> tuple[int, int]:
    """A time and its mark. Digits past the microsecond are dropped, never rounded up."""
    if not (found := re.fullmatch(_SPELLINGS[text[4:5] != "-"], text, re.ASCII)):
        return 0, NO_TIME
    year, month, day, hour, minute, second = (int(field or 0) for field in found.groups()[:6])
    fraction, utc, sign, *offset = found.groups("")[6:]
    hours, minutes, seconds, bare_minutes = (int(field or 0) for field in offset)
    try:
        time = (datetime.datetime(year, month, day, hour, minute, second) - EPOCH) // MICROSECOND
        datetime.time(hours, minutes + bare_minutes, seconds)
    except ValueError:
        return 0, NO_TIME
    ahead = ((hours * 60 + minutes + bare_minutes) * 60 + seconds) * (-1 if sign == "-" else 1)
    time += int(fraction[:6].ljust(6, "0")) - ahead * SECOND
    return time, ABSOLUTE if utc or sign else LOCAL


def _marked(parsed: Iterable[tuple[int, int]]) -> Marked:
    rows = np.array(list(parsed), np.int64).reshape(-1, 2)
    return rows[:, 0].copy(), rows[:, 1].astype(np.uint8)


def _parse_each(strings: list[bytes] | None) -> Marked | None:
    return None if strings is None else _marked(parse(text.decode("latin-1")) for text in strings)


def _blank(count: int) -> Marked:
    return np.empty(count, np.int64), np.empty(count, np.uint8)


def _native_spans(data: Buffer, starts: Array, ends: Array) -> Marked | None:
    out = _blank(len(starts))
    return out if _engines.extension.parse_time_spans(data, starts, ends, *out) else None


def _native_views(views: Array, buffers: tuple[Buffer, ...]) -> Marked | None:
    out = _blank(len(views))
    return out if _engines.extension.parse_time_views(views, buffers, *out) else None


def _native_unicode(array: Array) -> Marked:
    array, out = np.require(array, array.dtype.newbyteorder("="), ("C", "A")), _blank(len(array))
    _engines.extension.parse_time_points(array.view(np.uint32), *out)
    return out


def _native_objects(items: list[object], per_second: int) -> Marked:
    _engines.extension.read_time_objects(items, per_second, *(out := _blank(len(items))))
    return out


@_engines.twin(_native_spans)
def parse_spans(data: Buffer, starts: Array, ends: Array) -> Marked | None:
    """The strings `data[start:end]`. None if one lies outside `data`."""
    return _parse_each(span_strings(data, starts, ends))


@_engines.twin(_native_views)
def parse_views(views: Array, buffers: tuple[Buffer, ...]) -> Marked | None:
    """Arrow's string views. None if one points outside its buffer."""
    return _parse_each(view_strings(views, buffers))


@_engines.twin(_native_unicode)
def parse_unicode(array: Array) -> Marked:
    """A NumPy array of str. A very long one may be left as NO_TIME."""
    return _marked(map(parse, array.tolist()))


@_engines.twin(_native_objects)
def read_objects(items: list[object], per_second: int) -> Marked:
    """Text, datetimes, and numbers in a unit of which `per_second` make a second.

    Any row may be left as NO_TIME, for the rule for one time to read or refuse.
    """
    return np.zeros(len(items), np.int64), np.full(len(items), NO_TIME, np.uint8)
