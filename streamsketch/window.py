"""A sketch of the recent past."""

from __future__ import annotations

import copy
import datetime
import math
from collections.abc import Callable, Iterable
from functools import partial
from typing import Any, Generic, TypeVar, cast, overload

import numpy as np

from ._containers import sums
from ._containers.arguments import beside
from ._containers.groups import GroupsBlueprint
from ._containers.members import Members
from ._containers.panes import Panes
from ._containers.settings import checked_settings, read_settings
from ._containers.timed import TimedPanes
from ._containers.windows import WindowBlueprint
from ._engines import native_call
from ._inputs.batches import Batch
from ._inputs.feeding import feed, feed_one, null_policy
from ._inputs.times import require_time
from ._keys.canonical import canonical
from ._layout import Array
from ._parameters import checked_integer, counters_within_limit
from ._state.base import Blueprint, State
from ._state.lock import Lock, commit
from ._state.summable import Summable, blueprint_of, overrides
from ._storage.fields import Reader
from ._storage.header import MAX_PANES
from ._storage.records import Record
from .estimates import Estimates
from .sketches import Sketch

S = TypeVar("S", bound=Summable)


class _Question:
    """One that only some templates answer. `__getattr__` would slow every other call."""

    def __set_name__(self, owner: type, name: str) -> None:
        self._name, self.__doc__ = (
            name,
            f"The template's `{name}`, if it has one, over the whole window.",
        )

    def __get__(self, window: SlidingWindow[Any] | None, owner: type) -> Any:
        return self if window is None else window._question(self._name)


class SlidingWindow(Summable, Generic[S]):
    """The sum of the newest pane and the `panes - 1` before it. Threads may share a window.

    With a `pane_length`, each event carries its time and goes to its own pane, however late. The
    newest time seen moves the window forward. Without one, you call `advance` when a pane ends.

    A window answers every question that its template does, as `window.sketch` would but without
    the copy. On a window of groups, questions take `group=`.

    Parameters
    ----------
    template : sketch or GroupedSketch
        Gives the class and the parameters. Its counters are neither counted nor changed.
    panes : int
        How many panes the window spans.
    pane_length : timedelta, seconds, "day", "week" or "month", optional
        A fixed length, or the calendar's. A day starts at midnight in `zone`, and a week on Monday.
    max_jump : timedelta or seconds, optional
        An event further than this beyond the newest is refused, so that one wrong clock cannot
        empty the window. A merge that moves the window so far warns.
    zone : str or ZoneInfo, optional
        For calendar panes: an IANA name, such as "Europe/Paris". The default is UTC. A time
        without a zone is taken to be in this one.
    origin : time, optional
        For panes of a fixed length: an instant at which one starts. The default is 1970 in UTC.
    time_unit : {"s", "ms", "us", "ns"}
        What a number means as a time. `pane_length` and `max_jump` are always seconds.
    on_jump : {"raise", "skip"}
        With "skip", an event beyond `max_jump` is dropped and counted in `early`.
    keep_expired : bool
        Keep the panes that leave the window, until `pop_expired` returns them.

    Examples
    --------
    >>> from streamsketch import TopKSketch
    >>> window = SlidingWindow(TopKSketch(), panes=2, pane_length=60)
    >>> window.update_many(["a", "b", "c", "d"], times=[10, 130, 70, 59])
    >>> sorted(window.top_k()), window.estimate("b"), window.late
    (['b', 'c'], 1, 1)
    """

    _NOUN = _STORED_AS = "SlidingWindow"
    _blueprint: WindowBlueprint
    _state: Panes

    def __init__(
        self,
        template: S,
        panes: int,
        *,
        pane_length: object = None,
        max_jump: object = None,
        zone: str | datetime.tzinfo | None = None,
        origin: object = None,
        time_unit: str = "s",
        on_jump: str = "raise",
        keep_expired: bool = False,
    ) -> None:
        if self._STORED_AS in (member := blueprint_of(template)).form.containers:
            raise TypeError("template must be a sketch or groups of one, and hold no window")
        panes = checked_integer("panes", panes, 1, MAX_PANES)
        settings = checked_settings(
            pane_length, max_jump, zone, origin, time_unit, on_jump, keep_expired
        )
        custom = not (settings.is_timed or member.columns) and _has_own_updates(type(template))
        blueprint = WindowBlueprint(SlidingWindow._on, member, panes, settings, custom)
        if blueprint.form.version == 1:  # That format stores empty panes too.
            counters_within_limit(panes * blueprint.layout.size)
        self._attach(blueprint, blueprint.state(), Lock())

    @classmethod
    def _stored_blueprint(cls, record: Record) -> tuple[Blueprint, Reader]:
        member, reader = cls._stored_member(record)
        settings = read_settings(reader)
        return WindowBlueprint(SlidingWindow._on, member, record.header.panes, settings), reader

    @property
    def panes(self) -> int:
        return self._blueprint.span

    @property
    def pane_length(self) -> datetime.timedelta | str | None:
        settings = self._blueprint.settings
        return settings.period or datetime.timedelta(microseconds=settings.pane_length) or None

    @property
    def zone(self) -> datetime.tzinfo | None:
        """That of calendar panes."""
        settings = self._blueprint.settings
        return settings.zone.rules if settings.period else None

    @property
    def origin(self) -> datetime.datetime | None:
        """For panes of a fixed length: where the first one from 1970 on starts."""
        settings = self._blueprint.settings
        return settings.zone.as_datetime(settings.origin) if settings.pane_length else None

    @property
    def time_unit(self) -> str:
        return self._blueprint.settings.time_unit

    @property
    def on_jump(self) -> str:
        return "skip" if self._blueprint.settings.skips else "raise"

    @property
    def max_jump(self) -> datetime.timedelta | None:
        return datetime.timedelta(microseconds=self._blueprint.settings.max_jump) or None

    @property
    def start(self) -> datetime.datetime | None:
        """Where the oldest pane starts, in `zone` or UTC. None until the window has seen a time."""
        return self._edge(1 - self.panes)

    @property
    def end(self) -> datetime.datetime | None:
        """Where the newest pane ends, which is just outside the window."""
        return self._edge(1)

    def _edge(self, offset: int) -> datetime.datetime | None:
        if not isinstance(panes := self._state, TimedPanes) or (newest := panes.newest) is None:
            return None
        return panes.shown(panes.start_of(newest + offset))

    @property
    def late(self) -> int:
        """How many events were dropped because they were older than the window."""
        return self._state.late

    @property
    def early(self) -> int:
        """How many events `on_jump="skip"` has dropped."""
        return self._state.early

    @property
    def keep_expired(self) -> bool:
        return self._blueprint.settings.keep_expired

    # Updates.

    @native_call
    def update(
        self,
        key: object,
        delta: object = 1,
        *,
        time: object = ...,
        group: object = ...,
        nulls: str = "refuse",
    ) -> None:
        """Add one update. A window with a `pane_length` needs `time`, and one of groups `group`."""
        columns = beside(self._blueprint, "", time=time, group=group)
        if self._blueprint.custom:
            self._lock.exclude(lambda: self._open_pane().update(key, delta, **null_policy(nulls)))
        else:
            feed_one(self._blueprint, key, delta, nulls, self._add_batch, **columns)

    @native_call
    def update_many(
        self,
        keys: Iterable[object],
        deltas: object = None,
        *,
        times: object = ...,
        groups: object = ...,
        nulls: str = "refuse",
        threads: int = 1,
        on_drop: Callable[[Array], object] | None = None,
    ) -> None:
        """Add a batch, as a sketch's `update_many` does.

        Parameters
        ----------
        times : datetime, ISO 8601 text, number, or a column of them
            For a window with a `pane_length`. Numbers count `time_unit` from 1970. Unless `nulls`
            is "refuse", a row with a null time is dropped.
        groups : column
            For a window of a `GroupedSketch`.
        threads : int
            Used only by a window with neither.
        on_drop : callable, optional
            If any events were late or early, it is called once they have all been handled, with
            an array of their positions.

        Examples
        --------
        >>> from streamsketch import TopKSketch
        >>> window = SlidingWindow(TopKSketch(), 1, pane_length="day", zone="America/New_York")
        >>> times = ["2024-07-04T23:30-04:00", "2024-07-03 23:59", "2024-07-04"]
        >>> window.update_many(["a", "b", "c"], times=times, on_drop=print)
        [1]
        >>> print(window.start)
        2024-07-04 00:00:00-04:00
        """
        columns = beside(self._blueprint, "s", time=times, group=groups)
        threads = checked_integer("threads", threads)
        if on_drop is not None and not callable(on_drop):
            raise TypeError(f"on_drop must be a function, not {type(on_drop).__name__}")
        if on_drop is not None and isinstance(self._state, TimedPanes):
            dropped: list[Array] = []
            add = partial(self._state.add_and_report, self._lock, dropped)
            try:
                feed(self._blueprint, keys, deltas, nulls, add, **columns)
            finally:  # An iterator is added up to its first bad item.
                if dropped:
                    on_drop(np.concatenate(dropped))
        elif self._blueprint.custom:
            policy = null_policy(nulls)
            self._lock.exclude(
                lambda: self._open_pane().update_many(keys, deltas, threads=threads, **policy)
            )
        else:
            feed(
                self._blueprint,
                keys,
                deltas,
                nulls,
                partial(self._add_batch, threads=threads),
                **columns,
            )

    def _open_pane(self) -> Sketch:
        return cast(Sketch, self._blueprint.member.wrap(self._state.open_pane(), self._lock))

    def _add_batch(self, batch: Batch, threads: int = 1) -> None:
        """A long batch of integer counters for one pane is summed apart, as a sketch would."""
        blueprint, member = self._blueprint, self._blueprint.member
        if blueprint.columns or blueprint.real or not member.least_bytes or batch.is_small:
            return self._state.add_batch(self._lock, batch)
        (apart := member.state()).add_batch(Lock(), batch, threads)
        self._lock.write(self._state.add_pane, apart)

    def advance(self, steps: int = 1) -> None:
        """Close the newest pane and drop the oldest, `steps` times."""
        if steps := checked_integer("steps", steps, 0, math.inf):
            self._lock.write(lambda: commit(self._state.plan_advance(steps)))

    def advance_to(self, time: object) -> None:
        """Move the window forward, never back, to include `time`. `max_jump` does not apply."""
        if not isinstance(panes := self._state, TimedPanes):
            raise TypeError("this window has no pane_length: call advance()")
        moment = require_time(time, self._blueprint.time_rule)
        self._lock.write(lambda: commit(panes.plan_advance_to(moment)))

    # Questions.

    def _one_group(self, group: object) -> tuple[Blueprint, int]:
        """The blueprint of a group's sketch, and the group's label."""
        beside(self._blueprint, "", group=group)
        groups = cast(GroupsBlueprint, self._blueprint.member)
        return groups.member, groups.label_of(canonical(group, "the group"))

    def _ask(self, name: str, group: object, use: Callable[[Any], object]) -> Any:
        """`use` the attribute of this name, of a sketch that works on the window's own sum."""
        member, find = self._blueprint.member, self._state.sum
        if group is not ...:
            member, label = self._one_group(group)
            find = partial(self._state.sum_of, member, label)

        def answer() -> object:
            sketch = member.wrap(self._lock.read(find), self._lock)
            if not hasattr(type(sketch), name):
                if member.columns:
                    raise TypeError(f"this window holds groups, so {name} needs group=")
                raise AttributeError(f"this window's {type(sketch).__name__} has no {name}")
            return use(getattr(sketch, name))

        return self._lock.exclude(answer)

    @native_call
    def estimate(self, key: object, *, group: object = ...) -> int | float:
        """The point estimate of `key`, over the whole window."""
        return cast(float, self._ask("estimate", group, lambda call: call(key)))

    def estimate_many(self, keys: Iterable[object], *, group: object = ...) -> Array:
        """The point estimate of each key, over the whole window."""
        return cast("Array", self._ask("estimate_many", group, lambda call: call(keys)))

    def query(self, S: Iterable[object], *, group: object = ..., **options: object) -> Estimates:
        """The template's `query`, over the whole window."""
        return cast(Estimates, self._ask("query", group, lambda call: call(S, **options)))

    def top_k(self, k: int | None = None, *, group: object = ..., **options: object) -> Any:
        """The template's `top_k`, over the whole window.

        On a window of groups, with no `group`, it gives each group's result in a dict.
        """
        return self._ask("top_k", group, lambda call: call(k, **options))

    def above(self, level: float, *, group: object = ..., **options: object) -> Estimates:
        """The template's `above`, over the whole window."""
        return cast(Estimates, self._ask("above", group, lambda call: call(level, **options)))

    @property
    def total(self) -> float:
        """The sum of the window's deltas, over all groups. The template must have a `total`.

        That of one group is `window.between(group=...).total`.
        """
        return cast(float, self._ask("total", ..., lambda total: total))

    exact, counters, norm, dot = (_Question() for _ in range(4))
    heavy_blocks, recover, pieces, reconcile = (_Question() for _ in range(4))
    to_pandas, to_json, to_arrow = (_Question() for _ in range(3))

    def _question(self, name: str) -> object:
        member = self._blueprint.member
        blueprints = member, getattr(member, "member", member)
        kinds = [type(each.wrap(each.state(), self._lock)) for each in blueprints]
        if not (found := [getattr(kind, name) for kind in kinds if hasattr(kind, name)]):
            raise AttributeError(f"this window's template has no {name}")
        if isinstance(found[0], property):
            if member.columns:
                raise AttributeError(
                    f"this window holds groups, and each has its own {name}: "
                    f"read window.between(group=...).{name}"
                )
            return self._ask(name, ..., copy.copy)

        def question(*arguments: object, group: object = ..., **options: object) -> object:
            return self._ask(name, group, lambda call: call(*arguments, **options))

        return question

    # Snapshots.

    def _wrap(self, state: State) -> S:
        return cast(S, self._blueprint.member.wrap(state, Lock()))

    @property
    def sketch(self) -> S:
        """A snapshot of the window. Raises OverflowError while the panes' sum does not fit."""
        return self._wrap(self._lock.read(lambda: self._state.sum().snapshot()))

    def _sum_of(self, choose: Callable[[range], range], group: object) -> object:
        member, label = (self._blueprint.member, None) if group is ... else self._one_group(group)

        def add_up() -> State:
            parts: Iterable[State] = self._state.among(choose(self._state.numbers)).values()
            if label is not None:
                parts = filter(None, (pane.sketches().get(label) for pane in parts))
            return sums.add_up(member, parts)

        return member.wrap(self._lock.read(add_up), Lock())

    @overload
    def last(self, panes: int) -> S: ...
    @overload
    def last(self, panes: int, *, group: object) -> Any: ...
    def last(self, panes: int, *, group: object = ...) -> object:
        """A snapshot of the sum of the newest `panes` panes, the open one included.

        On a window of groups, `group` gives that group's sketch alone.

        Examples
        --------
        >>> from streamsketch import TopKSketch
        >>> window = SlidingWindow(TopKSketch(), panes=60, pane_length=60)
        >>> window.update_many(["old", "new"], times=[0, 600])
        >>> list(window.last(5).top_k()), list(window.between(0, 600).top_k())
        (['new'], ['old'])
        """
        if isinstance(panes, datetime.timedelta):
            raise TypeError(
                "panes must be a number of panes, not a timedelta: "
                "for a span of time, call between(window.end - span)"
            )
        if (count := checked_integer("panes", panes, 0, math.inf)) > self.panes:
            raise ValueError(
                f"panes is {count:,}, but the window has {self.panes:,}: older events are gone"
            )
        return self._sum_of(lambda numbers: numbers[len(numbers) - count :], group)

    @overload
    def between(self, start: object = None, end: object = None) -> S: ...
    @overload
    def between(self, start: object = None, end: object = None, *, group: object) -> Any: ...
    def between(self, start: object = None, end: object = None, *, group: object = ...) -> object:
        """A snapshot of the sum of the panes that begin from `start`, and before `end`.

        Both are times or, without a `pane_length`, numbers as `by_pane` gives them. None stands
        for that end of the window. `group` is as for `last`.

        Raises
        ------
        ValueError
            If the span reaches back before the window's start, since those events are gone.
        """
        panes = self._state
        read: Callable[[object], int] = _pane_number
        if isinstance(panes, TimedPanes):
            read = partial(require_time, rule=self._blueprint.time_rule)
        low, high = (None if edge is None else read(edge) for edge in (start, end))
        if low is not None and high is not None and high < low:
            raise ValueError(f"end ({end}) is before start ({start})")

        def choose(numbers: range) -> range:
            if panes.newest is None:
                return numbers
            first = panes.start_of(numbers.start)
            if (earliest := high if low is None else low) is not None and earliest < first:
                raise ValueError(
                    f"the span reaches back to {end if low is None else start}, but the window "
                    f"starts at {panes.shown(first)}, and older events are gone"
                )
            begin = numbers.start if low is None else panes.pane_of(low - 1) + 1
            return range(
                begin,
                numbers.stop if high is None else min(panes.pane_of(high - 1) + 1, numbers.stop),
            )

        return self._sum_of(choose, group)

    def _listed(self, panes: Members) -> list[tuple[Any, S]]:
        return [
            (self._state.shown(self._state.start_of(at)), self._wrap(panes[at].snapshot()))
            for at in sorted(panes)
            if not panes[at].is_blank()
        ]

    def by_pane(self) -> list[tuple[Any, S]]:
        """`(start, sketch)` for each pane that holds anything, oldest first. They are snapshots.

        Without a `pane_length`, `start` counts panes back from 0, the open one.

        Examples
        --------
        >>> from streamsketch import TopKSketch
        >>> window = SlidingWindow(TopKSketch(), panes=3)
        >>> window.update("a", 5)
        >>> window.advance(2)
        >>> window.update("b")
        >>> [(start, sketch.total) for start, sketch in window.by_pane()]
        [(-2, 5), (0, 1)]
        """
        return self._lock.read(lambda: self._listed(self._state.members))

    def pop_expired(self) -> list[tuple[Any, S]]:
        """Remove and return the panes that have left the window, in the form of `by_pane`.

        Until then they are stored and merged with the window, so each is had exactly once.

        Examples
        --------
        >>> from streamsketch import TopKSketch
        >>> window = SlidingWindow(TopKSketch(), panes=1, pane_length=3600, keep_expired=True)
        >>> window.update_many(["a", "b"], times=[10, 3610])
        >>> [(start.hour, dict(sketch.top_k())) for start, sketch in window.pop_expired()]
        [(0, {'a': 1})]
        """

        def pop() -> list[tuple[Any, S]]:
            if (expired := self._state.expired) is None:
                raise TypeError("this window drops its old panes: build it with keep_expired=True")
            listed = self._listed(expired)
            expired.clear()
            return listed

        return self._lock.write(pop)


def _pane_number(number: object) -> int:
    return checked_integer("a pane's number", number, -(2**62), 2**62)


def _has_own_updates(cls: type) -> bool:
    return overrides(cls, "update", "update_many")
