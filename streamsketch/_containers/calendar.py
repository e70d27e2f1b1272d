"""Panes that are the days, weeks or months of a zone."""

from __future__ import annotations

import functools
from collections.abc import Callable

import numpy as np

from .._inputs.steps import Steps, first_time
from .._inputs.zones import DAY, Zone
from .._layout import Array

_MEAN_LENGTHS = {"day": DAY, "week": 7 * DAY, "month": 146_097 * DAY // 4800}
PERIODS = tuple(_MEAN_LENGTHS)
_EDGES_AT_ONCE = 32
_FIRST_MONDAY = -3


class Calendar:
    """Pane 0 is the period that holds 1970-01-01. Times are microseconds since 1970 in UTC.

    A pane starts when the zone's clock first reaches its first midnight, or jumps past it. So
    panes never overlap, and a day that the zone skipped is a pane of no length.
    """

    def __init__(self, period: str, zone: Zone) -> None:
        self.period, self.zone, self.length = period, zone, _MEAN_LENGTHS[period]
        self._starts = functools.lru_cache(4096)(self._start_of)
        self._panes = Steps(self.pane_of, self.start_of)

    def _first_day(self, pane: int) -> int:
        if self.period == "month":
            return int(np.datetime64(pane, "M").astype("M8[D]").view(np.int64))
        return pane if self.period == "day" else 7 * pane + _FIRST_MONDAY

    def _pane_of_day(self, day: int) -> int:
        if self.period == "month":
            return int(np.datetime64(day, "D").astype("M8[M]").view(np.int64))
        return day if self.period == "day" else (day - _FIRST_MONDAY) // 7

    def _start_of(self, pane: int) -> int:
        midnight, local = self._first_day(pane) * DAY, self.zone.local
        start = self.zone.instant(midnight)
        if local(start - 1) < midnight:
            return start
        return first_time(start - 2 * DAY, start, lambda time: local(time) >= midnight)

    def start_of(self, pane: int) -> int:
        return self._starts(pane)

    def pane_of(self, time: int) -> int:
        pane = self._pane_of_day(self.zone.local(time) // DAY)
        return pane + (time >= self.start_of(pane + 1))  # A clock may go back over midnight.

    def panes_of(self, times: Array) -> Array:
        return self._panes.of(times)


@functools.lru_cache(64)
def calendar_of(period: str, zone: Zone) -> Calendar:
    """Like windows share one, and so its tables."""
    return Calendar(period, zone)


def edges_of(start_of: Callable[[int], int], low: int, high: int) -> bytes:
    """For C, the edges of the panes from `low` to `high` at least. Like windows share them."""
    return _edges(
        start_of, low - low % _EDGES_AT_ONCE, high - high % _EDGES_AT_ONCE + _EDGES_AT_ONCE
    )


@functools.lru_cache(64)
def _edges(start_of: Callable[[int], int], first: int, end: int) -> bytes:
    return np.array([first, *map(start_of, range(first, end + 1))], np.int64).tobytes()
