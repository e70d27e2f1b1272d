"""A sketch of the recent past."""

from __future__ import annotations

import datetime
import math
from collections.abc import Iterable
from functools import partial
from typing import Generic, TypeVar, cast

from ._containers.panes import Panes, Timing, WindowBlueprint
from ._containers.timed import TimedBlueprint, TimedPanes
from ._inputs.feeding import feed, feed_one, null_policy
from ._inputs.times import as_datetime, read_duration, require_time
from ._parameters import checked_integer, counters_within_limit
from ._state.base import Blueprint
from ._state.lock import Lock, commit
from ._state.summable import Summable, blueprint_of
from ._storage.fields import Reader, damaged
from ._storage.header import MAX_PANES
from ._storage.records import Record
from .sketches import Sketch

S = TypeVar("S", bound=Summable)
_ABSENT = object()
_NEEDS = {
    "time": ("has no pane_length, so it takes no", "has a pane_length, so it needs"),
    "group": ("holds no groups, so it takes no", "holds groups, so it needs"),
}


class SlidingWindow(Summable, Generic[S]):
    """The sum of the newest pane and the `panes - 1` before it. Threads may share a window.

    With a `pane_length`, each event carries its time and goes to its own pane, however late. The
    newest time seen moves the window forward. Without one, you call `advance` when a pane ends.

    Parameters
    ----------
    template : sketch or GroupedSketch
        Gives the class and the parameters. Its counters are neither counted nor changed.
    panes : int
        How many panes the window spans.
    pane_length : timedelta or seconds, optional
        Panes start at whole multiples of it, counted from 1970 in UTC.
    max_jump : timedelta or seconds, optional
        An event further than this beyond the newest is refused, so that one wrong clock cannot
        empty the window.

    Examples
    --------
    >>> from streamsketch import TopKSketch
    >>> window = SlidingWindow(TopKSketch(), panes=2, pane_length=60)
    >>> window.update_many(["a", "b", "c", "d"], times=[10, 130, 70, 59])
    >>> sorted(window.sketch.top_k()), window.late
    (['b', 'c'], 1)
    """

    _NOUN = _STORED_AS = "SlidingWindow"
    _blueprint: WindowBlueprint
    _state: Panes

    def __init__(
        self, template: S, panes: int, *, pane_length: object = None, max_jump: object = None
    ) -> None:
        if self._STORED_AS in (member := blueprint_of(template)).form.containers:
            raise TypeError("template must be a sketch or groups, not another window")
        panes = checked_integer("panes", panes, 1, MAX_PANES)
        if pane_length is None and max_jump is not None:
            raise ValueError("max_jump needs a pane_length")
        given = {"pane_length": pane_length, "max_jump": max_jump}
        lengths = (0 if span is None else read_duration(name, span) for name, span in given.items())
        blueprint = _blueprint(member, panes, Timing(*lengths))
        if blueprint.form.version == 1:  # That format stores empty panes too.
            counters_within_limit(panes * blueprint.layout.size)
        self._attach(blueprint, blueprint.state(), Lock())

    @classmethod
    def _stored_blueprint(cls, record: Record) -> tuple[Blueprint, Reader]:
        member, reader = cls._stored_member(record)
        timing = Timing() if reader.flat else Timing(*reader.integers("QQ"))
        if timing.max_jump and not timing.pane_length:
            raise damaged("the window's times contradict each other")
        return _blueprint(member, record.header.panes, timing), reader

    @property
    def panes(self) -> int:
        return self._blueprint.span

    @property
    def pane_length(self) -> datetime.timedelta | None:
        return datetime.timedelta(microseconds=self._blueprint.timing.pane_length) or None

    @property
    def max_jump(self) -> datetime.timedelta | None:
        return datetime.timedelta(microseconds=self._blueprint.timing.max_jump) or None

    @property
    def start(self) -> datetime.datetime | None:
        """Where the oldest pane starts, in UTC. None until the window has seen a time."""
        return self._edge(1 - self.panes)

    @property
    def end(self) -> datetime.datetime | None:
        """Where the newest pane ends, which is just outside the window."""
        return self._edge(1)

    def _edge(self, offset: int) -> datetime.datetime | None:
        length, newest = self._blueprint.timing.pane_length, self._state.newest
        return as_datetime((newest + offset) * length) if length and newest is not None else None

    @property
    def late(self) -> int:
        """How many events were dropped because they were older than the window."""
        return self._state.late

    @property
    def sketch(self) -> S:
        """A snapshot of the window. Raises OverflowError while the panes' sum does not fit."""
        return cast(S, self._blueprint.member.wrap(self._lock.read(self._state.total), Lock()))

    # Updates.

    def update(
        self,
        key: object,
        delta: object = 1,
        *,
        time: object = _ABSENT,
        group: object = _ABSENT,
        nulls: str = "refuse",
    ) -> None:
        """Add one update. A window with a `pane_length` needs `time`, and one of groups `group`."""
        if beside := self._beside("", time=time, group=group):
            add = partial(self._state.add_batch, self._lock)
            feed_one(self._blueprint, key, delta, nulls, add, **beside)
        else:
            self._lock.exclude(lambda: self._open().update(key, delta, **null_policy(nulls)))

    def update_many(
        self,
        keys: Iterable[object],
        deltas: object = None,
        *,
        times: object = _ABSENT,
        groups: object = _ABSENT,
        nulls: str = "refuse",
        threads: int = 1,
    ) -> None:
        """Add a batch, as a sketch's `update_many` does.

        Parameters
        ----------
        times : datetime, number or a column of them
            For a window with a `pane_length`. Numbers are seconds since 1970, and a time without
            a zone counts as UTC. Unless `nulls` is "refuse", a row with a null time is dropped.
        groups : column
            For a window of a `GroupedSketch`.
        threads : int
            Used only by a window with neither.
        """
        beside = self._beside("s", time=times, group=groups)
        checked_integer("threads", threads)
        if beside:
            add = partial(self._state.add_batch, self._lock)
            feed(self._blueprint, keys, deltas, nulls, add, **beside)
        else:
            policy = null_policy(nulls)
            self._lock.exclude(
                lambda: self._open().update_many(keys, deltas, threads=threads, **policy)
            )

    def _open(self) -> Sketch:
        return cast(Sketch, self._blueprint.member.wrap(self._state.open_pane(), self._lock))

    def _beside(self, plural: str, **given: object) -> dict[str, object]:
        """The columns that come with the keys, which must be those that this window needs."""
        for noun, column in given.items():
            if (needed := noun in self._blueprint.columns) == (column is _ABSENT):
                raise TypeError(f"this window {_NEEDS[noun][needed]} {noun}{plural}=")
        return {noun: given[noun] for noun in self._blueprint.columns}

    def advance(self, steps: int = 1) -> None:
        """Close the newest pane and drop the oldest, `steps` times."""
        if steps := checked_integer("steps", steps, 0, math.inf):
            self._lock.write(lambda: commit(self._state.plan_advance(steps)))

    def advance_to(self, time: object) -> None:
        """Move the window forward, never back, to include `time`. `max_jump` does not apply."""
        if not isinstance(panes := self._state, TimedPanes):
            raise TypeError("this window has no pane_length: call advance()")
        moment = require_time(time)
        self._lock.write(lambda: commit(panes.plan_move(moment)))


def _blueprint(member: Blueprint, span: int, timing: Timing) -> WindowBlueprint:
    kind = TimedBlueprint if timing.pane_length else WindowBlueprint
    return kind(SlidingWindow._on, member, span, timing)
