"""A window's panes, by number. Here they are advanced by hand, and `timed` adds a clock."""

from __future__ import annotations

from collections.abc import Callable
from functools import partial
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from .._state.base import Blueprint, Plan, State, Transaction
from .._state.lock import Lock, commit
from .._storage.fields import Reader, Writer, damaged
from . import members
from .members import Members

if TYPE_CHECKING:
    from typing_extensions import Self


class Timing(NamedTuple):
    """In microseconds, and 0 for none."""

    pane_length: int = 0
    max_jump: int = 0


class WindowBlueprint(Blueprint):
    def __init__(
        self,
        wrapper: Callable[[Blueprint, State, Lock], object],
        member: Blueprint,
        span: int,
        timing: Timing,
    ) -> None:
        self._wrapper, self.member, self.span, self.timing = wrapper, member, span, timing
        self.layout, self.real, self.columns = member.layout, member.real, member.columns
        containers = "SlidingWindow", *member.form.containers
        self.form = member.form._replace(containers=containers, panes=span)

    def __repr__(self) -> str:
        more = (f", {name}={span / 1e6}" for name, span in self.timing._asdict().items() if span)
        return f"SlidingWindow({self.member!r}, panes={self.span}{''.join(more)})"

    def state(self) -> Panes:
        return Panes(self)

    def wrap(self, state: State, lock: Lock) -> object:
        return self._wrapper(self, state, lock)

    def difference(self, other: Blueprint) -> str | None:
        if not isinstance(other, WindowBlueprint):
            return f"what they hold ({self!r} and {other!r})"
        if self.span != other.span:
            return f"panes ({self.span} and {other.span})"
        if self.timing.pane_length != other.timing.pane_length:
            a, b = (each.timing.pane_length / 1e6 or None for each in (self, other))
            return f"pane_length ({a} and {b})"
        return self.member.difference(other.member)

    def but(self, **changes: object) -> Self:
        return type(self)(self._wrapper, self.member.but(**changes), self.span, self.timing)

    def write_settings(self, writer: Writer) -> None:
        if not writer.flat:
            writer.numbers("QQ", *self.timing)

    def decode(self, reader: Reader) -> Panes:
        window = self.state()
        if reader.flat:
            panes = ((at, self.member.decode(reader)) for at in range(1 - self.span, 1))
            window.members.update((at, pane) for at, pane in panes if not pane.is_blank())
            return window
        *clock, count = reader.integers("QBqI")
        window.restore_clock(*clock)
        reader.claim_members(count, self.member.least_bytes)
        limit = self.span
        for _ in range(count):
            (age,) = reader.integers("I")
            if window.newest is None:
                raise damaged("the window's times contradict each other")
            if age >= limit:
                raise damaged("the panes are out of order, or outside the window")
            window.members[window.newest - age], limit = self.member.decode(reader), age
        return window


class Panes(State):
    """The `span` panes up to number `newest`. Only those with events exist."""

    def __init__(self, blueprint: WindowBlueprint) -> None:
        self.blueprint = blueprint
        self.members: Members = {}
        self.newest: int | None = 0
        self.late = 0

    def clock(self) -> tuple[int, int, int]:
        """As it is stored: `late`, whether it has seen a time, and the newest time."""
        return 0, 0, 0

    def restore_clock(self, late: int, started: int, latest: int) -> None:
        if late or started or latest:
            raise damaged("the window's times contradict each other")

    @property
    def nbytes(self) -> int:
        return sum(pane.nbytes for pane in self.members.values())

    def encode(self, writer: Writer) -> None:
        newest = self.newest or 0
        if writer.flat:
            empty = self.blueprint.member.state()
            for at in range(newest + 1 - self.blueprint.span, newest + 1):
                self.members.get(at, empty).encode(writer)
            return
        kept = sorted(at for at, pane in self.members.items() if not pane.is_blank())
        writer.numbers("QBqI", *self.clock(), len(kept))
        for at in kept:
            writer.numbers("I", newest - at)
            self.members[at].encode(writer)

    def _with(self, blueprint: Blueprint, convert: Callable[[State], State]) -> Self:
        twin = object.__new__(type(self))
        panes = {at: convert(pane) for at, pane in self.members.items()}
        vars(twin).update(vars(self), blueprint=blueprint, members=panes)
        return twin

    def copy(self) -> Self:
        return self._with(self.blueprint, lambda pane: pane.copy())

    def astype(self, blueprint: Blueprint) -> Self:
        assert isinstance(blueprint, WindowBlueprint)
        return self._with(blueprint, lambda pane: pane.astype(blueprint.member))

    def aligned(self, other: Self) -> Members:
        """The other's panes, by this window's numbers: the newest are matched with each other."""
        shift = (self.newest or 0) - (other.newest or 0)
        return {at + shift: pane for at, pane in other.members.items()}

    def equals(self, other: Self) -> bool:
        return members.equal(self.members, self.aligned(other))

    def is_empty(self) -> bool:
        return members.equal(self.members, {})

    def total(self) -> State:
        """The sum of the panes, oldest first."""
        total = self.blueprint.member.state()
        for at in sorted(self.members):
            commit(total.plan_combine(self.members[at], np.add))
        return total

    def open_pane(self) -> State:
        newest = self.newest or 0
        return self.members.get(newest) or self.members.setdefault(
            newest, self.blueprint.member.state()
        )

    def transaction(self) -> Transaction:
        return self.open_pane().transaction()

    def plan_expiry(self, newest: int) -> Plan:
        """Drop the panes that a move to `newest` leaves behind, and make that move."""
        oldest = newest - self.blueprint.span + 1
        first = oldest if self.newest is None else self.newest - self.blueprint.span + 1
        passed = range(first, oldest) if oldest - first < len(self.members) else self.members
        expired = [at for at in passed if at < oldest]
        return [*members.plan_drop(self.members, expired), partial(setattr, self, "newest", newest)]

    def plan_advance(self, steps: int) -> Plan:
        return self.plan_expiry((self.newest or 0) + min(steps, self.blueprint.span))

    def plan_clear(self) -> Plan:
        return [self.members.clear]

    def plan_combine(self, other: Self, operation: np.ufunc) -> Plan:
        return members.plan_combine(
            self.blueprint.member, self.members, self.aligned(other), operation
        )

    def plan_scale(self, factor: float, operation: np.ufunc) -> Plan:
        return members.plan_scale(self.members, factor, operation)
