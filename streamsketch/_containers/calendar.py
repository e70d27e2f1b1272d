"""Panes that are the days, weeks or months of a zone."""

from __future__ import annotations

import functools

import numpy as np

from .._inputs.steps import Steps, first_time
from .._inputs.zones import DAY, Zone
from .._layout import Array

PERIODS = ("day", "week", "month")
_FIRST_MONDAY = -3


class Calendar:
    """Pane 0 is the period that holds 1970-01-01. Times are microseconds since 1970 in UTC.

    A pane starts when the zone's clock first reaches its first midnight, or jumps past it. So
    panes never overlap, and a day that the zone skipped is a pane of no length.
    """

    def __init__(self, period: str, zone: Zone) -> None:
        self.period, self.zone = period, zone
        self.start_of = functools.lru_cache(256)(self._start_of)
        self._panes = Steps(self.pane_of, self.start_of)

    def __reduce__(self) -> tuple[object, ...]:
        return calendar_of, (self.period, self.zone)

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

    def pane_of(self, time: int) -> int:
        pane = self._pane_of_day(self.zone.local(time) // DAY)
        return pane + (time >= self.start_of(pane + 1))  # A clock may go back over midnight.

    def panes_of(self, times: Array) -> Array:
        return self._panes.of(times)


@functools.lru_cache(64)
def calendar_of(period: str, zone: Zone) -> Calendar:
    """Like windows share one, and so its tables."""
    return Calendar(period, zone)
