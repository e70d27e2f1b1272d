"""Panes that follow the events' own times."""

from __future__ import annotations

from functools import partial

import numpy as np

from .._inputs.chunks import Chunk
from .._inputs.rules import describe
from .._inputs.times import as_datetime
from .._inputs.zones import EARLIEST, LATEST, SECOND
from .._layout import Array
from .._state.base import Blueprint, Plan
from .._storage.fields import damaged
from .members import Members
from .panes import Panes, Settings


class TimedPanes(Panes):
    """Pane n covers the microseconds from n * pane_length. `latest` is the newest time seen, and
    `newest` is None until there is one."""

    def __init__(self, member: Blueprint, span: int, settings: Settings, custom: bool) -> None:
        super().__init__(member, span, settings, custom)
        self.newest = None

    def pane_of(self, time: int) -> int:
        return time // self.pane_length

    def panes_of(self, times: Array) -> Array:
        return times // self.pane_length

    def start_of(self, pane: int) -> int:
        return pane * self.pane_length

    def _clock(self) -> tuple[int, int, int]:
        """Only `max_jump` needs more of the newest time than the start of its pane."""
        if self.newest is None:
            return self.late, 0, 0
        return self.late, 1, self.latest if self.max_jump else self.start_of(self.newest)

    def _set_clock(self, late: int, started: int, latest: int) -> None:
        if started > 1:
            raise damaged("the window's times contradict each other")
        if not EARLIEST - self.pane_length <= latest <= LATEST:
            raise damaged("the window's times are out of range")
        self.late, self.latest = late, latest
        self.newest = self.pane_of(latest) if started else None

    def _plan_clock(self, latest: int, late: int = 0) -> Plan:
        latest = latest if self.newest is None else max(latest, self.latest)
        return [
            partial(setattr, self, "latest", latest),
            partial(setattr, self, "late", self.late + late),
        ]

    def _locate(self, chunk: Chunk) -> tuple[Chunk, Array, int, Plan]:
        times = chunk.times
        assert times is not None
        before, high = int(times[0]) if self.newest is None else self.latest, int(times.max())
        if self.max_jump and high - before > self.max_jump:
            self._check_jumps(chunk, times, before)
        chunk, numbers = chunk._replace(times=None), self.panes_of(times)
        # An event is late by the window as it stood then.
        newest = np.maximum.accumulate(numbers).clip(self.pane_of(before))
        if len(timely := np.flatnonzero(newest - numbers < self.span)) < len(times):
            chunk, numbers = chunk.take(timely), numbers[timely]
        return chunk, numbers, int(newest[-1]), self._plan_clock(high, len(times) - len(timely))

    def _check_jumps(self, chunk: Chunk, times: Array, before: int) -> None:
        newest, most = np.maximum.accumulate(np.append(before, times[:-1])), self.max_jump
        if len(row := np.flatnonzero(times - newest > most)[:1]):
            position = None if chunk.first is None else chunk.first + chunk.source_rows(row).item()
            raise ValueError(
                f"{describe('time', position)} is {as_datetime(times[row].item())}, more than "
                f"max_jump ({most / SECOND:g} s) after the newest, "
                f"{as_datetime(newest[row].item())}: if that is right, call advance_to() first"
            )

    def plan_advance_to(self, time: int) -> Plan:
        if self.newest is not None and time <= self.latest:
            return []
        return self.plan_move(self.pane_of(time)) + self._plan_clock(time)

    def plan_advance(self, steps: int) -> Plan:
        if self.newest is None:
            raise ValueError("this window has seen no time to advance from: call advance_to()")
        return self.plan_advance_to(min(self.start_of(self.newest + steps), LATEST))

    def _aligned(self, other: TimedPanes) -> tuple[Members, int]:
        ends = (each.newest for each in (self, other) if each.newest is not None)
        return other.every_pane(), max(ends, default=0)

    def equals(self, other: TimedPanes) -> bool:
        """`late` depends on the events' order, so it may differ."""
        return self.newest == other.newest and super().equals(other)

    def plan_combine(self, other: TimedPanes, operation: np.ufunc) -> Plan:
        if other.newest is None:
            return [partial(setattr, self, "late", self.late + other.late)]
        moving = partial(setattr, self, "newest", self._aligned(other)[1])
        clock = self._plan_clock(other._clock()[2], other.late)
        return [*super().plan_combine(other, operation), *clock, moving]
