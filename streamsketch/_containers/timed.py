"""Panes that follow the events' own times."""

from __future__ import annotations

import datetime
from collections.abc import Callable
from functools import partial
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from .._inputs.batches import Batch
from .._inputs.chunks import Chunk
from .._inputs.rules import describe
from .._inputs.zones import EARLIEST, LATEST, SECOND
from .._layout import Array
from .._parameters import warn
from .._state.base import Blueprint, Plan, State
from .._state.lock import Lock, commit
from .._storage.fields import Reader, Writer, damaged
from .calendar import edges_of
from .members import Members
from .panes import Panes
from .settings import Settings

if TYPE_CHECKING:
    from typing_extensions import Self

_MOST_EDGES = 1024
"""How many panes either side of the newest C may be told of. Python takes events beyond them."""


class _Fates(NamedTuple):
    """What becomes of some events, each judged by the window as it stands when the event comes."""

    panes: Array
    late: Array
    early: Array
    latest: int


class TimedPanes(Panes):
    """`latest` is the newest time seen, and `newest` is None until there is one."""

    def __init__(self, member: Blueprint, span: int, settings: Settings, custom: bool) -> None:
        super().__init__(member, span, settings, custom)
        self.newest, self.clock = None, settings.clock
        # For C, as c/containers/clock.h describes them.
        self.pane_length, self.origin = self.clock.length, settings.origin
        self.max_jump, self.skips = settings.max_jump, settings.skips
        self.edges = b"" if settings.period else None

    def pane_of(self, time: int) -> int:
        return self.clock.pane_of(time)

    def start_of(self, pane: int) -> int:
        return self.clock.start_of(pane)

    def shown(self, time: int) -> datetime.datetime:
        return self.settings.zone.as_datetime(time)

    # Events.

    def add_chunk(self, chunk: Chunk) -> None:
        if self.settings.period and self.matrix and chunk.length:
            assert chunk.times is not None
            self._list_edges(chunk.times)
        super().add_chunk(chunk)

    def _list_edges(self, times: Array) -> None:
        newest = self.pane_of(int(times[0])) if self.newest is None else self.newest
        low, high = self.pane_of(int(times.min())), self.pane_of(int(times.max()))
        if self.newest is not None:  # C needs no edges to tell that an event is late.
            low = max(low, newest - self.span + 1)
        low, high = max(low, newest - _MOST_EDGES), min(high, newest + _MOST_EDGES)
        self.edges = edges_of(self.clock.start_of, min(low, newest - 1), max(high, newest))

    def _fates(self, times: Array, latest: int | None) -> _Fates:
        before = int(times[0]) if latest is None else latest
        early = np.zeros(len(times), bool)
        if self.skips and _first_jump(times, before, self.max_jump) is not None:
            newest = before
            for row, time in enumerate(times.tolist()):
                if time - newest > self.max_jump:
                    early[row] = True
                elif time > newest:
                    newest = time
            times = np.where(early, before, times)
        panes = self.clock.panes_of(times)
        ages = np.maximum.accumulate(panes).clip(self.pane_of(before)) - panes
        return _Fates(panes, (ages >= self.span) & ~early, early, max(before, int(times.max())))

    @property
    def _seen(self) -> int | None:
        return None if self.newest is None else self.latest

    def _locate(self, chunk: Chunk) -> tuple[Chunk, Array, int, Plan]:
        times = chunk.times
        assert times is not None
        if self.max_jump and not self.skips:
            self._refuse_jumps(chunk, times)
        panes, late, early, latest = self._fates(times, self._seen)
        chunk = chunk._replace(times=None)
        if len(kept := np.flatnonzero(~(late | early))) < len(times):
            chunk, panes = chunk.take(kept), panes[kept]
        plan = self._plan_clock(latest, int(late.sum()), int(early.sum()))
        return chunk, panes, self.pane_of(latest), plan

    def _refuse_jumps(self, chunk: Chunk, times: Array) -> None:
        before = int(times[0]) if self.newest is None else self.latest
        if (row := _first_jump(times, before, self.max_jump)) is not None:
            position = None if chunk.first is None else _positions(chunk, np.array([row])).item()
            raise ValueError(
                f"{describe('time', position)} is {self.shown(int(times[row]))}, more than "
                f"max_jump ({self.max_jump / SECOND:g} s) after the newest, "
                f"{self.shown(int(times[:row].max(initial=before)))}: if that is right, call "
                'advance_to() first; to drop such events, use on_jump="skip"'
            )

    def add_and_report(self, lock: Lock, dropped: list[Array], batch: Batch) -> None:
        """As `add_batch`, and then extend `dropped` by the positions that were late or early."""

        def work() -> None:
            window, found = self if batch.is_one_chunk else self.copy(), []
            for rows in batch.split(batch.step):
                seen, count = window._seen, window.late + window.early
                window.add_chunk(chunk := rows.read())
                if window.late + window.early > count:
                    assert chunk.times is not None
                    _, late, early, _ = window._fates(chunk.times, seen)
                    found.append(_positions(chunk, np.flatnonzero(late | early)))
            commit(
                [
                    *([] if window is self else self.plan_adopt(window)),
                    partial(dropped.extend, found),
                ]
            )

        lock.write(work)

    # Moves.

    def _plan_clock(self, latest: int, late: int = 0, early: int = 0) -> Plan:
        latest = latest if self.newest is None else max(latest, self.latest)
        fields = {"latest": latest, "late": self.late + late, "early": self.early + early}
        return [partial(setattr, self, name, value) for name, value in fields.items()]

    def plan_advance_to(self, time: int) -> Plan:
        if self.newest is not None and time <= self.latest:
            return []
        return self.plan_move(self.pane_of(time)) + self._plan_clock(time)

    def plan_advance(self, steps: int) -> Plan:
        if self.newest is None:
            raise ValueError("this window has seen no time to advance from: call advance_to()")
        pane = min(self.newest + steps, self.pane_of(LATEST) + 1)
        return self.plan_advance_to(min(self.start_of(pane), LATEST))

    # The algebra.

    def _with(self, member: Blueprint, convert: Callable[[State], State]) -> Self:
        twin = super()._with(member, convert)
        twin.early, twin.edges = self.early, self.edges
        return twin

    def _aligned(self, other: TimedPanes) -> tuple[Members, int]:
        ends = (each.newest for each in (self, other) if each.newest is not None)
        return other.every_pane(), max(ends, default=0)

    def equals(self, other: TimedPanes) -> bool:
        """`late` and `early` depend on the events' order, so they may differ."""
        return self.newest == other.newest and super().equals(other)

    def plan_combine(self, other: TimedPanes, operation: np.ufunc) -> Plan:
        early = other.early * self.skips
        if other.newest is None:
            return self._plan_clock(self.latest, other.late, early)
        self._warn_of_jump(other)
        moving = partial(setattr, self, "newest", self._aligned(other)[1])
        clock = self._plan_clock(other._clock()[2], other.late, early)
        return [*super().plan_combine(other, operation), *clock, moving]

    def _warn_of_jump(self, other: TimedPanes) -> None:
        behind, ahead = sorted((self, other), key=lambda each: each._clock()[2])
        if behind.newest is None or ahead.newest is None:
            return
        if 0 < behind.max_jump < ahead._clock()[2] - behind.latest:
            old, new = (self.shown(self.start_of(at + 1)) for at in (behind.newest, ahead.newest))
            warn(
                f"this merge moves a window that ends at {old} on to {new}, further than its "
                f"max_jump ({behind.max_jump / SECOND:g} s), so its events may expire: if that is "
                "right, call advance_to() on it first"
            )

    # The stored form.

    def _clock(self) -> tuple[int, int, int]:
        """Only `max_jump` needs more of the newest time than the start of its pane."""
        if self.newest is None:
            return self.late, 0, 0
        return self.late, 1, self.latest if self.max_jump else self.start_of(self.newest)

    def _write_clock(self, writer: Writer) -> None:
        """Merging a window with itself doubles its counts, so they stop at the largest word."""
        late, *times = self._clock()
        writer.numbers("QBq", min(late, 2**64 - 1), *times)
        if self.skips:
            writer.numbers("Q", min(self.early, 2**64 - 1))
        if self.settings.period:
            writer.numbers("q", self.newest or 0)

    def _read_clock(self, reader: Reader) -> None:
        self.late, started, latest = reader.integers("QBq")
        if started > 1:
            raise damaged("the window's times contradict each other")
        if not EARLIEST - 2 * self.pane_length <= latest <= LATEST:
            raise damaged("the window's times are out of range")
        (self.early,) = reader.integers("Q") if self.skips else (0,)
        newest = self.pane_of(latest)
        if self.settings.period:  # The writer may have had other rules for the zone.
            (stored,) = reader.integers("q")
            if abs(stored - newest) > 1:
                raise damaged("the window's times contradict each other")
            latest = max(min(latest, self.start_of(stored + 1) - 1), self.start_of(stored))
            newest = self.pane_of(latest)
        self.newest, self.latest = (newest, latest) if started else (None, 0)


def _first_jump(times: Array, before: int, max_jump: int) -> int | None:
    if int(times.max()) - before <= max_jump:
        return None
    jumps = times - np.maximum.accumulate(np.append(before, times[:-1])) > max_jump
    return int(jumps.argmax()) if jumps.any() else None


def _positions(chunk: Chunk, rows: Array) -> Array:
    return chunk.source_rows(rows) + (chunk.first or 0)
