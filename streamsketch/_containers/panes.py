"""A window's panes, by number. Here they are advanced by hand, and `timed` adds a clock.

C takes the usual events and moves (c/containers/), on these very fields. What is here is its twin,
and the path of everything unusual.
"""

from __future__ import annotations

import contextlib
import math
from collections.abc import Callable, Iterator
from functools import partial
from typing import TYPE_CHECKING, cast

import numpy as np

from .._engines import extension
from .._inputs.batches import Batch
from .._inputs.chunks import Chunk
from .._layout import Addends, Array
from .._state import arithmetic
from .._state.base import Blueprint, Plan, State, Transaction
from .._state.lock import Lock, commit
from .._storage.fields import MEMBER_BYTES, Reader, Writer, damaged
from . import members, sums
from .members import Members, MemberTransactions
from .settings import Settings
from .sums import OPEN_PANES

if TYPE_CHECKING:
    from typing_extensions import Self

_FIELDS = (
    *("members", "expired", "newest", "latest", "late", "early"),
    *("total", "summing", "mass", "_retry_at"),
)
_OLDEST = 2**60


class Panes(extension.Panes, State):
    """The `span` panes up to number `newest`. Only those with events exist."""

    def __init__(self, member: Blueprint, span: int, settings: Settings, custom: bool) -> None:
        self.member, self.span, self.settings, self._custom = member, span, settings, custom
        self.matrix = None if custom else member.matrix
        self.prototype = member.state() if member.columns else None
        self.members: Members = {}
        self.expired: Members | None = {} if settings.keep_expired else None
        self.newest: int | None = 0
        self.latest = self.late = self.early = 0

        self.summing = span > 1 and not (member.real or custom)
        """Whether it has a running sum, once there are two panes."""
        self.total: State | None = None
        self._retry_at: int | None = None
        """When to try a running sum again, after one overflowed."""
        self.mass = 0.0
        """At least the sum of the bounds of every sketch in every pane."""
        self._tree: sums.SumTree | None = None
        self.changed: set[int] | None = None
        """The old panes that have had events since the tree was last read."""

    @property
    def numbers(self) -> range:
        return self._ending_at(self.newest or 0)

    def _ending_at(self, newest: int) -> range:
        return range(newest - self.span + 1, newest + 1)

    def pane_of(self, start: int) -> int:
        """Here a pane's start is its distance from the newest."""
        return (self.newest or 0) + start

    def start_of(self, pane: int) -> int:
        return pane - (self.newest or 0)

    def shown(self, start: int) -> object:
        """A pane's start, as a user knows it."""
        return start

    def among(self, numbers: range) -> Members:
        """The panes with these numbers, oldest first."""
        panes = self.members
        tried = numbers if len(numbers) < len(panes) else sorted(panes)
        return {at: panes[at] for at in tried if at in panes and at in numbers}

    def every_pane(self) -> Members:
        return self.members | (self.expired or {})

    @property
    def nbytes(self) -> int:
        states = filter(None, [*self.every_pane().values(), self.total, self._tree])
        return sum(state.nbytes for state in states)

    def named_keys(self) -> Iterator[object]:
        for state in filter(None, [self.total, *self.every_pane().values()]):
            yield from state.named_keys()

    # The sum.

    def _prepare(self) -> None:
        """Build the running sum if it is missing. Every read and write starts here, so the panes
        that it is built from do not depend on whether the window is read."""
        if self._retry_at is not None and (self.newest or 0) >= self._retry_at:
            self.summing, self._retry_at = True, None
        if self.summing and self.total is None and len(self.members) > 1:
            with self._overflowing():
                self.total = sums.running_sum(self.member, self.members)

    @contextlib.contextmanager
    def _overflowing(self) -> Iterator[None]:
        """Only reading is refused while the panes' sum does not fit, so the tree takes over."""
        try:
            yield
        except OverflowError:
            self._retry_at, self.summing = (self.newest or 0) + 1 + self.span // 64, False

    def _parts(self) -> list[State]:
        """A few states that add up to the window."""
        self._prepare()
        if self.total is not None or len(self.members) < 2:
            return [self.total] if self.total else list(self.members.values())
        if self._tree is None or self.changed is None:
            self._tree, self.changed = sums.SumTree(self.member, self.members), set()
        self._tree.forget(self.changed)
        self.changed.clear()
        numbers = self.numbers
        return [self._tree.run(numbers[:-OPEN_PANES]), *self.among(numbers[-OPEN_PANES:]).values()]

    def sum(self) -> State:
        """The sum of the panes, which is not to be changed."""
        parts = self._parts()
        return parts[0] if len(parts) == 1 else sums.folded(self.member, parts)

    def sum_of(self, blueprint: Blueprint, label: int) -> State:
        """The same for one group, whose sketch has this blueprint."""
        parts = [part.sketches().get(label) for part in self._parts()]
        return parts[0] if len(parts) == 1 and parts[0] else sums.folded(blueprint, parts)

    # Updates and moves.

    def open_pane(self) -> State:
        newest = self.newest or 0
        return self.members.get(newest) or self.members.setdefault(newest, self.member.state())

    def add_batch(self, lock: Lock, batch: Batch, threads: int = 1) -> None:
        if batch.is_one_chunk:
            lock.write(lambda: self.add_chunk(batch.all_rows().read()))
        else:
            super().add_batch(lock, batch)

    def add_pane(self, state: State) -> None:
        """Add a whole sketch to the open pane."""
        newest = self.newest or 0
        plan = members.plan_combine(self.member, self.members, {newest: state}, np.add)
        self.mass += sum(sketch.bound for sketch in state.sketches().values())
        commit(
            plan
            + self._plan_sum(
                newest, {newest: state}, lambda total: total.plan_combine(state, np.add)
            )
        )

    def transaction(self) -> Transaction:
        return _OnACopy(self)

    def _is_native(self, growth: float = 0) -> bool:
        """Get ready for C, which takes a change only while no sum of panes can overflow."""
        self._prepare()
        limit = arithmetic.limit_for(self.member.real) / 2
        if self.matrix and self.mass + growth > limit:
            self.mass = sum(
                s.bound for pane in self.members.values() for s in pane.sketches().values()
            )
        return bool(self.matrix and self.mass + growth <= limit)

    def add_chunk(self, chunk: Chunk) -> None:
        """In place, and all or nothing."""
        layout = self.member.layout
        growth = chunk.length and arithmetic.growth(layout, Addends(chunk.keys, chunk.deltas))
        native = self._is_native(growth) and self.matrix
        if chunk.length and not (native and members.route(native, layout, self, chunk)):
            self.mass += growth + chunk.length * arithmetic.slack(chunk.deltas)
            commit(self._plan_chunk(chunk))

    def _locate(self, chunk: Chunk) -> tuple[Chunk, Array, int, Plan]:
        """The events that are not late, their panes, the newest pane, and the clock's own steps."""
        newest = self.newest or 0
        return chunk, np.full(chunk.length, newest), newest, []

    def _plan_chunk(self, chunk: Chunk) -> Plan:
        chunk, numbers, newest, plan = self._locate(chunk)
        inside = np.flatnonzero(numbers > newest - self.span)
        staying, their_panes = (
            (chunk, numbers)
            if len(inside) == len(numbers)
            else (chunk.take(inside), numbers[inside])
        )
        if self.expired is None:
            chunk, numbers = staying, their_panes
        transactions = MemberTransactions(self.member, self.members)
        firsts, shares = transactions.split(chunk, numbers)
        transactions.add(numbers[firsts], shares, chunk.length)
        plan += transactions.plan()
        touched = {
            at: self.members.get(at) or transactions.new[at] for at in numbers[firsts].tolist()
        }

        def plan_for(total: State) -> Plan:
            (transaction := total.transaction()).add(staying)
            commit(transaction.plan())
            if staying.groups is not None:
                order, sketches = np.argsort(their_panes), total.sketches()
                last = zip(staying.groups[order].tolist(), their_panes[order].tolist(), strict=True)
                for label, at in dict(last).items():
                    sketches[label].last_pane = max(sketches[label].last_pane, at)
            return []

        if self.changed is not None:
            plan.append(
                partial(self.changed.update, [at for at in touched if at <= newest - OPEN_PANES])
            )
        return plan + self._plan_sum(newest, touched, plan_for) + self._plan_expiry(newest, touched)

    def _leaving(self, newest: int) -> Members:
        return (
            {}
            if self.newest is None
            else self.among(range(self.numbers.start, newest - self.span + 1))
        )

    def _plan_sum(
        self, newest: int, touched: Members, plan_for: Callable[[State], Plan] | None = None
    ) -> Plan:
        """Bring the running sum to the end of a change. It is set aside meanwhile, so that whoever
        finds the panes as they were builds another."""
        self._prepare()
        total, leaving, window = self.total, self._leaving(newest), self._ending_at(newest)
        self.total, staying = None, len(self.members) - len(leaving)
        if (
            self.summing
            and staying + sum(at in window and at not in self.members for at in touched) > 1
        ):
            with self._overflowing():
                if total is None or staying < 2:
                    total = sums.running_sum(self.member, self.among(window))
                else:
                    sums.take_out(total, leaving, self.members, window)
                commit(plan_for(total) if plan_for else [])
                return [partial(setattr, self, "total", total)]
        return [partial(setattr, self, "total", None)]

    def _plan_expiry(self, newest: int, touched: Members) -> Plan:
        """Move to `newest`. `touched` are the panes that other steps of the plan change or add."""
        leaving = self._leaving(newest) | {
            at: pane for at, pane in touched.items() if at <= newest - self.span
        }
        plan = members.plan_drop(self.members, leaving)
        if self.changed is not None:
            plan.append(partial(self.changed.difference_update, leaving))
        if self.expired is not None:
            plan.append(partial(self.expired.update, leaving))
        for at, pane in (self.among(self.numbers[-OPEN_PANES:]) | touched).items():
            if at <= newest - min(OPEN_PANES, self.span) and (
                at not in leaving or self.expired is not None
            ):
                plan += pane.plan_pack()
        return [*plan, partial(setattr, self, "newest", newest)]

    def plan_move(self, newest: int) -> Plan:
        if self._is_native():
            return [partial(self.move, newest)]
        return self._plan_sum(newest, {}) + self._plan_expiry(newest, {})

    def plan_advance(self, steps: int) -> Plan:
        """Only the ages of expired panes can tell one long step from another."""
        if not self.expired and not (self.members and self.expired is not None):
            steps = min(steps, self.span)
        elif (self.newest or 0) + steps - min(self.every_pane()) >= _OLDEST:
            raise ValueError(f"steps is {steps:,}, which is too many: call pop_expired() first")
        return self.plan_move((self.newest or 0) + steps)

    # The algebra.

    def _with(self, member: Blueprint, convert: Callable[[State], State]) -> Self:
        twin = type(self)(member, self.span, self.settings, self._custom)
        twin.newest, twin.latest, twin.late, twin.mass = (
            self.newest,
            self.latest,
            self.late,
            self.mass,
        )
        twin.members = {at: convert(pane) for at, pane in self.members.items()}
        if self.expired is not None:
            twin.expired = {at: convert(pane) for at, pane in self.expired.items()}
        return twin

    def copy(self) -> Self:
        twin = self._with(self.member, lambda pane: pane.copy())
        twin.total = self.total and sums.copy_of(self.total)
        twin.summing, twin._retry_at = self.summing, self._retry_at
        return twin

    def astype(self, blueprint: Blueprint) -> Self:
        member = cast(Panes, blueprint.state()).member
        twin = self._with(member, lambda pane: pane.astype(member))
        commit(twin._plan_afresh(twin.every_pane()))
        return twin

    def plan_adopt(self, other: Self) -> Plan:
        fields = {name: getattr(other, name) for name in _FIELDS} | {"_tree": None, "changed": None}
        return [partial(setattr, self, name, value) for name, value in fields.items()]

    def _plan_afresh(self, changed: Members, newest: int | None = None) -> Plan:
        """After a change to whole panes: pack the old ones, and let go of all sums."""
        newest = (self.newest or 0) if newest is None else newest
        old = (pane for at, pane in changed.items() if at <= newest - min(OPEN_PANES, self.span))
        fields = {"total": None, "_tree": None, "changed": None, "mass": math.inf}
        packing = [step for pane in old for step in pane.plan_pack()]
        return packing + [partial(setattr, self, name, value) for name, value in fields.items()]

    def _aligned(self, other: Self) -> tuple[Members, int]:
        """The other's panes by this window's numbers, and the newest number of the two's sum. Here
        the newest are matched with each other."""
        shift = (self.newest or 0) - (other.newest or 0)
        return {at + shift: pane for at, pane in other.every_pane().items()}, self.newest or 0

    def equals(self, other: Self) -> bool:
        return members.equal(self.every_pane(), self._aligned(other)[0])

    def is_empty(self) -> bool:
        return members.equal(self.every_pane(), {})

    def plan_clear(self) -> Plan:
        return self.plan_adopt(type(self)(self.member, self.span, self.settings, self._custom))

    def plan_combine(self, other: Self, operation: np.ufunc) -> Plan:
        theirs, newest = self._aligned(other)
        oldest, keep = newest - self.span + 1, self.expired is not None
        panes, plan = (
            {at: pane for at, pane in self.every_pane().items() if keep or at >= oldest},
            [],
        )
        for at, pane in theirs.items():
            if at in panes:
                plan += panes[at].plan_combine(pane, operation)
            elif keep or at >= oldest:
                panes[at] = self.member.state()
                commit(panes[at].plan_combine(pane, operation))
                commit(panes[at].plan_pack() if at <= newest - OPEN_PANES else [])
        fields = {
            "members": {at: pane for at, pane in panes.items() if at >= oldest},
            "expired": {at: pane for at, pane in panes.items() if at < oldest} if keep else None,
        }
        plan += [partial(setattr, self, name, value) for name, value in fields.items()]
        return plan + self._plan_afresh(panes, newest)

    def plan_scale(self, factor: float, operation: np.ufunc) -> Plan:
        panes = self.every_pane()
        return members.plan_scale(panes, factor, operation) + self._plan_afresh(panes)

    # The stored form.

    def _write_clock(self, writer: Writer) -> None:
        writer.numbers("QBq", 0, 0, 0)

    def _read_clock(self, reader: Reader) -> None:
        if any(reader.integers("QBq")):
            raise damaged("the window's times contradict each other")

    def encode(self, writer: Writer) -> None:
        if writer.flat:
            empty = self.member.state()
            for at in self.numbers:
                self.members.get(at, empty).encode(writer)
            return
        self._write_clock(writer)
        for panes, code in ((self.members, "I"), (self.expired, "Q")):
            if panes is not None:
                kept = sorted(at for at, pane in panes.items() if not pane.is_blank())
                writer.numbers("I", len(kept))
                for at in kept:
                    writer.numbers(code, (self.newest or 0) - at)
                    panes[at].encode(writer)

    def _decode_pane(self, reader: Reader, age: int) -> State:
        pane = self.member.decode(reader)
        commit(pane.plan_pack() if age >= min(OPEN_PANES, self.span) else [])
        return pane

    def _decode_panes(self, reader: Reader, code: str, ages: range) -> Members:
        (count,), panes = reader.integers("I"), {}
        reader.claim_members(count, self.member.least_bytes)
        for _ in range(count):
            (age,) = reader.integers(code)
            if self.newest is None:
                raise damaged("the window's times contradict each other")
            if age not in ages:
                raise damaged("the panes are out of order, or outside the window")
            panes[self.newest - age], ages = self._decode_pane(reader, age), range(ages.start, age)
        return panes

    def decode(self, reader: Reader) -> None:
        self.mass = math.inf
        if reader.flat:  # Tiny panes cost more as objects than as counters.
            reader.claim(self.span * max(MEMBER_BYTES - self.member.least_bytes, 0))
            panes = ((at, self._decode_pane(reader, -at)) for at in self.numbers)
            self.members = {at: pane for at, pane in panes if not pane.is_blank()}
            return
        self._read_clock(reader)
        self.members = self._decode_panes(reader, "I", range(self.span))
        if self.expired is not None:
            self.expired = self._decode_panes(reader, "Q", range(self.span, _OLDEST))


class _OnACopy(Transaction):
    """Packed panes share their bytes with their copies, so a copy costs little."""

    def __init__(self, window: Panes) -> None:
        self._window, self._copy = window, window.copy()

    def add(self, chunk: Chunk) -> None:
        self._copy.add_chunk(chunk)

    def plan(self) -> Plan:
        return self._window.plan_adopt(self._copy)
