"""Panes that follow the events' own times."""

from __future__ import annotations

from collections.abc import Callable
from functools import partial

import numpy as np

from .._inputs.chunks import Chunk
from .._inputs.rules import describe
from .._inputs.times import as_datetime
from .._inputs.zones import EARLIEST, LATEST, SECOND
from .._layout import Array
from .._state.base import Blueprint, Plan, State, Transaction
from .._state.lock import Lock
from .._storage.fields import damaged
from .members import Members, MemberTransactions
from .panes import Panes, Timing, WindowBlueprint


class TimedBlueprint(WindowBlueprint):
    def __init__(
        self,
        wrapper: Callable[[Blueprint, State, Lock], object],
        member: Blueprint,
        span: int,
        timing: Timing,
    ) -> None:
        super().__init__(wrapper, member, span, timing)
        self.columns = "time", *member.columns
        self.form = self.form._replace(version=max(member.form.version, 2))

    def state(self) -> TimedPanes:
        return TimedPanes(self)


class TimedPanes(Panes):
    """Pane n covers the microseconds from n * pane_length."""

    def __init__(self, blueprint: WindowBlueprint) -> None:
        super().__init__(blueprint)
        self.pane_length, self.max_jump = blueprint.timing
        self.newest, self._latest = None, 0

    @property
    def latest(self) -> int | None:
        """The newest time seen. Only `max_jump` needs more than the start of its pane."""
        if self.newest is None:
            return None
        start = self.newest * self.pane_length
        return max(start, self._latest) if self.max_jump else start

    def clock(self) -> tuple[int, int, int]:
        return self.late, self.newest is not None, self.latest or 0

    def restore_clock(self, late: int, started: int, latest: int) -> None:
        if started > 1:
            raise damaged("the window's times contradict each other")
        if (
            max(self.blueprint.timing) > LATEST - EARLIEST
            or not EARLIEST - self.pane_length <= latest <= LATEST
        ):
            raise damaged("the window's times are out of range")
        self.late, self._latest = late, latest
        self.newest = latest // self.pane_length if started else None

    def aligned(self, other: TimedPanes) -> Members:
        """The other's panes that are inside the later of the two windows."""
        newest = max((each.newest for each in (self, other) if each.newest is not None), default=0)
        return {at: pane for at, pane in other.members.items() if at > newest - self.blueprint.span}

    def equals(self, other: TimedPanes) -> bool:
        """`late` depends on the events' order, so it may differ."""
        return self.newest == other.newest and super().equals(other)

    def transaction(self) -> Transaction:
        return _TimedTransaction(self)

    def plan_move(self, time: int | None, late: int = 0) -> Plan:
        plan: Plan = [partial(setattr, self, "late", self.late + late)]
        if time is not None and ((latest := self.latest) is None or time > latest):
            plan += self.plan_expiry(time // self.pane_length)
            plan.append(partial(setattr, self, "_latest", time))
        return plan

    def plan_advance(self, steps: int) -> Plan:
        if self.newest is None:
            raise ValueError("this window has seen no time to advance from: call advance_to()")
        return self.plan_move(min((self.newest + steps) * self.pane_length, LATEST))

    def plan_combine(self, other: TimedPanes, operation: np.ufunc) -> Plan:
        return [*super().plan_combine(other, operation), *self.plan_move(other.latest, other.late)]


class _TimedTransaction(Transaction):
    def __init__(self, window: TimedPanes) -> None:
        self._window, self._latest, self._late = window, window.latest, 0
        self._panes = MemberTransactions(window.blueprint.member, window.members)

    def add(self, chunk: Chunk) -> None:
        times, window, span = chunk.times, self._window, self._window.blueprint.span
        assert times is not None
        if not chunk.length:
            return
        low, high = int(times.min()), int(times.max())
        before = int(times[0]) if self._latest is None else self._latest
        if window.max_jump and high - before > window.max_jump:
            self._check_jumps(chunk, times, before)
        self._latest = max(before, high)
        oldest = self._latest // window.pane_length - span + 1
        self._panes.forget_before(oldest)
        chunk, labels = chunk._replace(times=None), times // window.pane_length
        if low // window.pane_length < oldest:
            # An event is late by the window as it stood then. The others merely expire.
            newest = np.maximum.accumulate(labels).clip(before // window.pane_length)
            self._late += int(np.count_nonzero(newest - labels >= span))
            kept = np.flatnonzero(labels >= oldest)
            chunk, labels = chunk.take(kept), labels[kept]
        firsts, shares = self._panes.split(chunk, labels)
        self._panes.add(labels[firsts], shares, chunk.length)

    def _check_jumps(self, chunk: Chunk, times: Array, before: int) -> None:
        newest, most = np.maximum.accumulate(np.append(before, times[:-1])), self._window.max_jump
        if len(row := np.flatnonzero(times - newest > most)[:1]):
            position = None if chunk.first is None else chunk.first + chunk.source_rows(row).item()
            raise ValueError(
                f"{describe('time', position)} is {as_datetime(times[row].item())}, more than "
                f"max_jump ({most / SECOND:g} s) after the newest, "
                f"{as_datetime(newest[row].item())}: if that is right, call advance_to() first"
            )

    def compact(self) -> None:
        self._panes.compact()

    def plan(self) -> Plan:
        return [*self._window.plan_move(self._latest, self._late), *self._panes.plan()]
