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
from ._containers.arguments import beside, is_plain_data
from ._containers.groups import GroupsBlueprint
from ._containers.members import Members
from ._containers.panes import Panes
from ._containers.settings import checked_settings, read_settings
from ._containers.timed import TimedPanes
from ._containers.windows import WindowBlueprint
from ._engines import native_call
from ._inputs.batches import Batch
from ._inputs.feeding import feed, feed_one, null_policy
from ._inputs.times import require_time, warn_if_in_seconds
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
    """A member that only some templates have. `__getattr__` would slow every other call."""

    def __init__(self, doc: str) -> None:
        self.__doc__ = doc

    def __set_name__(self, owner: type, name: str) -> None:
        self._name = name

    def __get__(self, window: SlidingWindow[Any] | None, owner: type) -> Any:
        return self if window is None else window._question(self._name)


class SlidingWindow(Summable, Generic[S]):
    """A sketch of recent events only, such as those of the last hour.

    The window divides time into panes, and keeps a sketch for each of the newest few. When a new
    pane opens, the oldest leaves with all its events. With a `pane_length`, you give each event's
    time, and the newest time moves the window forward. An event that comes out of order still goes
    to its own pane, unless that pane has left. Without a `pane_length`, you call `advance` whenever
    a pane should end.

    Ask the window what you would ask its template, such as `top_k` or `estimate`, and it answers
    for the sum of its panes. If the template is a `GroupedSketch`, pass `group` to ask about one
    group. Threads may share a window.

    Parameters
    ----------
    template : sketch or GroupedSketch
        Each pane starts as an empty object of this class, with these parameters. What the template
        holds is ignored, and it is not changed.
    panes : int
        How many panes the window spans, including the newest, which is still filling.
    pane_length : timedelta, seconds, "day", "week" or "month", optional
        A timedelta or a number gives panes of that fixed length. A word gives calendar panes, which
        start at midnight in `zone`, so a day has 23 or 25 hours when the clocks change. Weeks start
        on Monday.
    max_jump : timedelta or seconds, optional
        How far an event may lie beyond the newest time so far. Set it so that one wrong clock
        cannot empty the window. A merge that moves a window further than this gives a warning.
    zone : str or ZoneInfo, optional
        The time zone of calendar panes, such as "Europe/Paris". The default is UTC. A time that has
        no zone of its own is read in this one.
    origin : time, optional
        An instant at which a pane of fixed length starts. The default is the start of 1970 in UTC.
    time_unit : {"s", "ms", "us", "ns"}
        The unit of a time that you give as a number, counted from 1970. A number for `pane_length`
        or `max_jump` is always in seconds.
    on_jump : {"raise", "skip"}
        What to do with an event beyond `max_jump`. "raise" raises `ValueError`. "skip" drops the
        event and counts it in `early`.
    keep_expired : bool
        Whether to keep the panes that leave the window until you call `pop_expired`.

    Operators
    ---------
    a + b, a += b, sum(windows)
        Add windows pane by pane. With a `pane_length`, the sum ends where the later window does.
        Without one, the newest panes are paired. To subtract or scale, use `window.sketch`.
    a == b
        Compare the windows pane by pane. `late`, `early`, `max_jump`, `on_jump` and `time_unit` are
        not compared.

    Examples
    --------
    The panes last a minute each. The event at 130 seconds moves the window's start to 60, so "a"
    leaves it, and "d" comes too late.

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
        """How many panes the window spans."""
        return self._blueprint.span

    @property
    def pane_length(self) -> datetime.timedelta | str | None:
        """A timedelta, "day", "week" or "month". None if you advance the window yourself."""
        settings = self._blueprint.settings
        return settings.period or datetime.timedelta(microseconds=settings.pane_length) or None

    @property
    def zone(self) -> datetime.tzinfo | None:
        """The time zone of calendar panes. None for other windows."""
        settings = self._blueprint.settings
        return settings.zone.rules if settings.period else None

    @property
    def origin(self) -> datetime.datetime | None:
        """The first start of a fixed-length pane from 1970 on. None for other windows."""
        settings = self._blueprint.settings
        return settings.zone.as_datetime(settings.origin) if settings.pane_length else None

    @property
    def time_unit(self) -> str:
        """The unit of a time that you give as a number."""
        return self._blueprint.settings.time_unit

    @property
    def on_jump(self) -> str:
        """What happens to an event beyond `max_jump`: "raise" or "skip"."""
        return "skip" if self._blueprint.settings.skips else "raise"

    @property
    def max_jump(self) -> datetime.timedelta | None:
        """How far an event may lie beyond the newest time, as a timedelta. None for no limit."""
        return datetime.timedelta(microseconds=self._blueprint.settings.max_jump) or None

    @property
    def start(self) -> datetime.datetime | None:
        """When the oldest pane starts, as a datetime in `zone` or UTC.

        It is None until the window has seen a time, and always without a `pane_length`.
        """
        return self._edge(1 - self.panes)

    @property
    def end(self) -> datetime.datetime | None:
        """When the newest pane ends. That instant is outside the window. None when `start` is."""
        return self._edge(1)

    def _edge(self, offset: int) -> datetime.datetime | None:
        panes = self._state
        newest = self._lock.read(lambda: panes.newest)
        if not isinstance(panes, TimedPanes) or newest is None:
            return None
        return panes.shown(panes.start_of(newest + offset))

    @property
    def late(self) -> int:
        """How many events were dropped because they were older than the window."""
        return self._lock.read(lambda: self._state.late)

    @property
    def early(self) -> int:
        """How many events `on_jump="skip"` has dropped for lying beyond `max_jump`."""
        return self._lock.read(lambda: self._state.early)

    @property
    def keep_expired(self) -> bool:
        """Whether the panes that leave the window wait for `pop_expired`."""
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
        """Add `delta` to the value of `key`.

        Parameters
        ----------
        time : datetime, ISO 8601 text or number
            When the event happened. A window with a `pane_length` needs it, and others refuse it.
        group : key
            The event's group. A window of a `GroupedSketch` needs it, and others refuse it.
        nulls : {"refuse", "skip", "count"}
            What to do with a missing value, as in `update_many`.
        """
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
        """Add a batch of events.

        Parameters
        ----------
        keys, deltas
            As in `Sketch.update_many`.
        times : datetime, ISO 8601 text, number, or a column of them
            One time for all the events, or one for each. A number counts `time_unit`s from 1970. A
            window with a `pane_length` needs this, and others refuse it.
        groups : iterable
            The group of each event. A window of a `GroupedSketch` needs this, and others refuse it.
        nulls : {"refuse", "skip", "count"}
            What to do with a missing value, as in `Sketch.update_many`. Both "skip" and "count"
            drop a row whose time is missing.
        threads : int
            As in `Sketch.update_many`. A window with a `pane_length` or groups ignores it.
        on_drop : callable, optional
            If the window drops events for being late or early, it calls this once, after the batch,
            with an array of their positions.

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
        """Move the window forward by `steps` panes.

        Each step opens an empty pane, and the oldest pane leaves. A window with a `pane_length`
        must have seen a time first.
        """
        if steps := checked_integer("steps", steps, 0, math.inf):
            self._lock.write(lambda: commit(self._state.plan_advance(steps)))

    def advance_to(self, time: object) -> None:
        """Move the window forward until its newest pane holds `time`. It never moves back.

        Call this before you read a window whose stream may have gone quiet, so that old events
        leave. `max_jump` does not limit it. The window must have a `pane_length`. A number is read
        in the window's `time_unit`, so give the present as `datetime.now(timezone.utc)`.
        """
        if not isinstance(panes := self._state, TimedPanes):
            raise TypeError("this window has no pane_length: call advance()")
        moment = require_time(time, self._blueprint.time_rule)
        warn_if_in_seconds(time, self._blueprint.time_rule)
        self._lock.write(lambda: commit(panes.plan_advance_to(moment)))

    # Questions.

    def _one_group(self, group: object) -> tuple[Blueprint, int]:
        """The blueprint of a group's sketch, and the group's label."""
        beside(self._blueprint, "", group=group)
        groups = cast(GroupsBlueprint, self._blueprint.member)
        return groups.member, groups.label_of(canonical(group, "the group"))

    def _ask(
        self, name: str, group: object, use: Callable[[Any], object], apart: bool = False
    ) -> Any:
        """`use` the attribute of this name, of a sketch that works on the window's own sum.

        With `apart` it works on a copy, outside the lock. That is for arguments that may be slow
        to read, or may wait for another lock.
        """
        member, find = self._blueprint.member, self._state.sum
        if group is not ...:
            member, label = self._one_group(group)
            find = partial(self._state.sum_of, member, label)

        def answer(state: State) -> object:
            sketch = member.wrap(state, Lock())
            if not hasattr(type(sketch), name):
                if member.columns:
                    raise TypeError(f"this window holds groups, so {name} needs group=")
                raise AttributeError(f"this window's {type(sketch).__name__} has no {name}")
            return use(getattr(sketch, name))

        if apart:
            return answer(self._lock.read(lambda: find().snapshot()))
        return self._lock.read(lambda: answer(find()))

    def _call(self, name: str, group: object, /, *arguments: object, **options: object) -> object:
        apart = options.get("candidates") is not None or not all(
            map(is_plain_data, (*arguments, *options.values()))
        )
        return self._ask(name, group, lambda call: call(*arguments, **options), apart)

    @native_call
    def estimate(self, key: object, *, group: object = ...) -> int | float:
        """Estimate the value of `key` in the window. A window of groups needs `group`."""
        return cast(float, self._ask("estimate", group, lambda call: call(key)))

    def estimate_many(self, keys: Iterable[object], *, group: object = ...) -> Array:
        """Estimate each of `keys` in the window, as an array. A window of groups needs `group`."""
        return cast("Array", self._call("estimate_many", group, keys))

    def query(self, S: Iterable[object], *, group: object = ..., **options: object) -> Estimates:
        """Estimate the keys `S` together in the window, and return `Estimates`.

        `options` are passed to the template's `query`. A window of groups needs `group`.
        """
        return cast(Estimates, self._call("query", group, S, **options))

    def top_k(self, k: int | None = None, *, group: object = ..., **options: object) -> Any:
        """List the `k` keys of largest magnitude in the window, as `Estimates`.

        The sketches must be `TopKSketch`es or `HeavyHitterSketch`es, and `options` are passed to
        their `top_k`. On a window of groups, pass `group` for one group's list, or leave it out for
        a dict from each group to its list.
        """
        return self._call("top_k", group, k, **options)

    def above(self, level: float, *, group: object = ..., **options: object) -> Estimates:
        """List the keys whose magnitude in the window is at least `level`, as `Estimates`.

        The sketches must be `TopKSketch`es, and `options` are passed to their `above`. A window of
        groups needs `group`.
        """
        return cast(Estimates, self._call("above", group, level, **options))

    @property
    def total(self) -> float:
        """The sum of all deltas in the window, if its sketches have a `total`.

        A `TopKSketch` and a `DifferenceSketch` do. On a window of groups this covers all groups,
        and `window.between(group=g).total` is that of one.
        """
        return cast(float, self._ask("total", ..., lambda total: total))

    exact = _Question("`TopKSketch.exact` for the sum of the panes, in a window without groups.")
    counters = _Question("A copy of the counters of the panes' sum, in a window without groups.")
    norm = _Question("Calls the sketch's `norm` on the sum of the panes.")
    dot = _Question("Calls the sketch's `dot` on the sum of the panes. `other` must be a sketch.")
    heavy_blocks = _Question("Calls `BlockHeavyHitterSketch.heavy_blocks` on the sum of the panes.")
    recover = _Question("Calls the sketch's `recover`, if it has one, on the sum of the panes.")
    pieces = _Question("Calls `DifferenceSketch.pieces` on the sum of the panes.")
    reconcile = _Question("Calls `DifferenceSketch.reconcile` on the sum of the panes.")
    to_pandas = _Question("Calls `GroupedSketch.to_pandas` on the sum of a window of groups.")
    to_json = _Question("Calls `GroupedSketch.to_json` on the sum of a window of groups.")
    to_arrow = _Question("Calls `GroupedSketch.to_arrow` on the sum of a window of groups.")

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
            return self._call(name, group, *arguments, **options)

        return question

    # Snapshots.

    def _wrap(self, state: State) -> S:
        return cast(S, self._blueprint.member.wrap(state, Lock()))

    @property
    def sketch(self) -> S:
        """A copy of the sum of all panes, of the template's class.

        You can subtract, scale or store it, and later events do not change it. Reading it raises
        `OverflowError` while the sum does not fit the counters.
        """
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
        """Add up the newest few panes, and return a new object of the template's class.

        Parameters
        ----------
        panes : int
            How many panes to add, including the newest, which is still filling.
        group : key, optional
            On a window of groups, return the sketch of this group alone.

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
        """Add up the panes of a span of time, and return a new object of the template's class.

        A pane counts, with all its events, if it starts at or after `start` and before `end`.

        Parameters
        ----------
        start, end : time or int, optional
            The default is that end of the window. Without a `pane_length`, give pane numbers: the
            newest pane is 0, and the one before it is -1.
        group : key, optional
            On a window of groups, return the sketch of this group alone.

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
        """Return a list of `(start, sketch)` for the panes that are not empty, oldest first.

        Each sketch is a copy, and `start` is a datetime. Without a `pane_length`, `start` is the
        pane's number: the newest pane is 0, and the one before it is -1.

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
        """Remove the panes that have left the window, and return them as `by_pane` would.

        The window must have been built with `keep_expired=True`. Until you pop them, these panes
        take memory and are stored and merged with the window, but count in no answer.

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
