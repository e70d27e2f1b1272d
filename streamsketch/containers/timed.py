"""Panes that follow the events' own times."""

from __future__ import annotations

from functools import partial
from typing import Any

import numpy as np

from .. import engines
from ..inputs.batches import Batch
from ..inputs.chunks import Chunk
from ..inputs.feeding import null_policy
from ..inputs.rules import describe
from ..inputs.times import LATEST, SECOND, as_datetime
from ..layout import Array
from ..state.base import Plan
from ..state.latch import Step, together
from ..storage import Clock
from .members import MemberDrafts
from .panes import Panes


class TimedPanes(Panes):
    """Pane n covers the microseconds from n * pane_length. Only those with events exist."""

    def __init__(self, blueprint: Any, span: int, clock: Clock, panes: dict[int, Any]) -> None:
        """`panes` are contents, by their age."""
        super().__init__(blueprint, span)
        self.pane_length, self.max_jump, self.late, started, self._latest = clock
        self.newest = self._latest // self.pane_length if started else None
        for age, held in panes.items():
            self.members.states[(self.newest or 0) - age] = self.members.new(held)

    @property
    def latest(self) -> int | None:
        """The newest time seen. Only `max_jump` needs more than the start of its pane."""
        if self.newest is None:
            return None
        start = self.newest * self.pane_length
        return max(start, self._latest) if self.max_jump else start

    @property
    def clock(self) -> Clock:
        started = self.newest is not None
        return Clock(self.pane_length, self.max_jump, self.late, started, self.latest or 0)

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

    def plan_merge(self, other: TimedPanes) -> Plan:
        ends = [each.newest for each in (self, other) if each.newest is not None]
        oldest = max(ends, default=0) - self.span + 1
        theirs = {at: pane for at, pane in other.members.states.items() if at >= oldest}
        return [
            *self.members.plan_combine(theirs, np.add),
            *self.plan_move(other.latest, other.late),
        ]

    def try_update(self, time: int, group: Any, key: Any, delta: Any, nulls: str) -> bool:
        """Add one event the quick way, if its pane and group exist and the window need not move."""
        at = time // self.pane_length
        if (sketch := self.members.live.get(at)) is None:
            sketch = self.latch.read(self._make_live, at)
        if sketch is not None and self.blueprint.shape.grouped:
            sketch = sketch.live(group, nulls == "count")
        if sketch is None:
            return False
        if not self.max_jump or time <= (self.latest or 0):
            sketch.update(key, delta, **null_policy(nulls))
            return True
        update = partial(sketch.update, key, delta)
        return _counts_at_once(key, delta, nulls) and self.latch.exclude(self._lead, time, update)

    def _lead(self, time: int, update: Step) -> bool:
        """Add the newest event so far, unless another thread has moved on or it jumps too far."""
        if leads := 0 < time - (self.latest or 0) <= self.max_jump:
            together([update, partial(setattr, self, "_latest", time)])
        return leads

    def _make_live(self, at: int) -> Any:
        if (pane := self.members.states.get(at)) is None:
            return None
        live = pane if self.blueprint.shape.grouped else self.blueprint.sketch(pane)
        return self.members.live.setdefault(at, live)

    def add_batch(self, batch: Batch, time: int | None = None) -> None:
        """`time` is that of every row, in a batch without a column of them."""
        self.latch.write(self._add_batch, batch, time)

    def _add_batch(self, batch: Batch, time: int | None) -> None:
        drafts, latest, late = MemberDrafts(self.members), self.latest, 0
        for rows in batch.split(batch.step(self.span if time is None else 1)):
            if not (chunk := rows.read()).length:
                continue
            times = np.full(chunk.length, time) if chunk.times is None else chunk.times
            low, high = int(times.min()), int(times.max())
            before = int(times[0]) if latest is None else latest
            if self.max_jump and high - before > self.max_jump:
                self._check_jumps(chunk, times, before, rows.first)
            latest = max(before, high)
            oldest = latest // self.pane_length - self.span + 1
            drafts.forget_before(oldest)
            chunk, labels = chunk._replace(times=None), times // self.pane_length
            if low // self.pane_length < oldest:
                # An event is late by the window as it stood then. The others merely expire.
                newest = np.maximum.accumulate(labels).clip(before // self.pane_length)
                late += int(np.count_nonzero(newest - labels >= self.span))
                kept = np.flatnonzero(labels >= oldest)
                chunk, labels = chunk.take(kept), labels[kept]
            firsts, shares = chunk.split(labels, drafts.traced)
            drafts.add(labels[firsts], shares, chunk.length)
        together([*self.plan_move(latest, late), *drafts.plan()])

    def _check_jumps(self, chunk: Chunk, times: Array, before: int, first: int | None) -> None:
        newest = np.maximum.accumulate(np.append(before, times[:-1]))
        if len(far := np.flatnonzero(times - newest > self.max_jump)):
            row = far[:1]
            subject = describe(
                "time", first if first is None else first + chunk.source_rows(row).item()
            )
            raise ValueError(
                f"{subject} is {as_datetime(times[row].item())}, more than max_jump "
                f"({self.max_jump / SECOND:g} s) after the newest, "
                f"{as_datetime(newest[row].item())}: if that is right, call advance_to() first"
            )


def _counts_at_once(key: Any, delta: Any, nulls: str) -> bool:
    """Whether `update` is a builtin, and cannot skip the event, so that its time may count."""
    never_null = type(key) in (str, int, bytes) and type(delta) is int
    return (never_null or nulls == "refuse") and engines.engine() == "native"
