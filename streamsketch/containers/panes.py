"""A window's panes, by number, and those of a window that is advanced by hand."""

from __future__ import annotations

import contextlib
from functools import partial
from typing import Any

import numpy as np

from ..state.base import Holding, Plan
from ..state.latch import Latch, together
from ..storage import Clock
from .members import Members


class Panes:
    """The `span` panes up to number `newest`. The caller holds the latch, except to update."""

    newest: int | None

    def __init__(self, blueprint: Any, span: int) -> None:
        self.blueprint, self.span, self.latch = blueprint, span, Latch()
        self.members = Members(blueprint, self.latch)

    @property
    def clock(self) -> Clock:
        return Clock()

    @property
    def nbytes(self) -> int:
        return self.members.nbytes

    def by_age(self) -> dict[int, Holding]:
        return {(self.newest or 0) - at: pane for at, pane in self.members.states.items()}

    def plan_expiry(self, newest: int) -> Plan:
        """Drop the panes that a move to `newest` leaves behind, and make that move."""
        held, oldest = self.members.states, newest - self.span + 1
        first = oldest if self.newest is None else self.newest - self.span + 1
        passed = range(first, oldest) if oldest - first < len(held) else held
        expired = [at for at in passed if at < oldest]
        return [*self.members.plan_drop(expired), partial(setattr, self, "newest", newest)]

    def total(self, but: int | None = None) -> Holding:
        """The sum of the panes, oldest first."""
        states = self.members.states
        panes = [states[at] for at in sorted(states) if at != but]
        total: Holding = panes[0].copy() if panes else self.blueprint.state()
        for pane in panes[1:]:
            together(total.plan_combine(pane, np.add))
        return total

    def snapshot(self) -> Holding:
        return self.total()


class ManualPanes(Panes):
    """The open pane is always the same state, so that no update can miss it: closing it moves a
    copy out. The closed panes' sum is kept from one snapshot to the next.

    Groups are the exception. An update to one holds that group's state, which must stay in the
    window, so the pane itself is closed. As it may then still change, no sum is kept.
    """

    newest: int

    def __init__(self, blueprint: Any, span: int, panes: dict[int, Any]) -> None:
        """`panes` are contents, by their age."""
        super().__init__(blueprint, span)
        self.newest = 0
        self.members.states = {
            -age: self.members.new(held) for age, held in ({0: None} | panes).items()
        }
        self.open = self.members.states[0]
        self.sketch = blueprint.sketch(self.open)
        self._dense = not (blueprint.shape.named or blueprint.shape.grouped)
        self._closed_sum: Holding | None = None

    @property
    def nbytes(self) -> int:
        if self._dense:
            return (self.span + 1) * self.open.nbytes
        return super().nbytes + (self._closed_sum.nbytes if self._closed_sum else 0)

    def snapshot(self) -> Holding:
        if self.blueprint.shape.grouped:
            return self.total()
        if (closed := self._closed_sum) is None:
            self._closed_sum = closed = self.total(but=self.newest)
        total = self.open.copy()
        together(total.plan_combine(closed, np.add))
        return total

    def plan_advance(self, steps: int) -> Plan:
        states, newest = self.members.states, self.newest + min(steps, self.span)
        if self.blueprint.shape.grouped:
            pane = self.members.new()
            opening = {"open": pane, "sketch": self.blueprint.sketch(pane)}
            plan = [partial(states.__setitem__, newest, pane), partial(vars(self).update, opening)]
            return [*self.plan_expiry(newest), *plan]
        closed = None if steps >= self.span or self.open.is_empty() else self.open.copy(self.latch)
        total, self._closed_sum = self._closed_sum, None
        total = self._rolled(total) if total is not None and steps == 1 < self.span else None
        return [
            partial(states.pop, self.newest),
            partial(states.update, {} if closed is None else {self.newest: closed}),
            *self.plan_expiry(newest),
            *self.open.plan_clear(),
            partial(states.__setitem__, newest, self.open),
            partial(setattr, self, "_closed_sum", total),
        ]

    def _rolled(self, total: Holding) -> Holding | None:
        """Integer counters expire by subtraction. Floats would keep their rounding errors for
        good, and named keys their names, so those are summed afresh."""
        if self._dense and not self.blueprint.real:
            with contextlib.suppress(OverflowError):  # A snapshot will say so, while it lasts.
                if (oldest := self.members.states.get(self.newest - self.span + 1)) is not None:
                    together(total.plan_combine(oldest, np.subtract))
                together(total.plan_combine(self.open, np.add))
                return total
        return None

    def plan_merge(self, other: ManualPanes) -> Plan:
        theirs = {self.newest - age: pane for age, pane in other.by_age().items()}
        plan = self.members.plan_combine(theirs, np.add)
        return [*plan, partial(setattr, self, "_closed_sum", None)]
