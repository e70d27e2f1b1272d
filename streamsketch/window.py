"""A sketch of the recent past."""

from __future__ import annotations

import datetime
import math
from collections.abc import Callable, Iterable
from functools import partial
from typing import TYPE_CHECKING, Any, Generic, TypeVar

from . import algebra, storage
from .containers.groups import Groups
from .containers.panes import ManualPanes
from .containers.timed import TimedPanes
from .errors import CorruptSketchError, IncompatibleSketchError
from .groups import GroupsBlueprint, any_blueprint_of
from .inputs.feeding import feed, feed_one, is_column, null_policy
from .inputs.times import EARLIEST, LATEST, as_datetime, read_duration, read_time, require_time
from .parameters import counters_within_limit, whole
from .sketches import stored_blueprint
from .state.latch import together

if TYPE_CHECKING:
    from typing_extensions import Self

    from .groups import GroupedSketch
    from .sketches import Sketch

S = TypeVar("S", bound="Sketch | GroupedSketch[Any]")
T = TypeVar("T")
_ABSENT: Any = object()


class SlidingWindow(storage.Storable, Generic[S]):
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

    _panes: ManualPanes | TimedPanes

    def __init__(
        self, template: S, panes: int, *, pane_length: Any = None, max_jump: Any = None
    ) -> None:
        blueprint = any_blueprint_of(template)
        panes = whole("panes", panes, 1, storage.MAX_PANES)
        if pane_length is None and max_jump is not None:
            raise ValueError("max_jump needs a pane_length")
        if pane_length is None and not (blueprint.shape.named or blueprint.shape.grouped):
            counters_within_limit(panes * blueprint.layout.size)
        given = {"pane_length": pane_length, "max_jump": max_jump}
        lengths = (0 if span is None else read_duration(name, span) for name, span in given.items())
        self._hold(blueprint, panes, storage.Clock(*lengths), {})

    def _hold(self, blueprint: Any, span: int, clock: storage.Clock, panes: dict[int, Any]) -> Self:
        if clock.pane_length:
            self._panes = TimedPanes(blueprint, span, clock, panes)
        else:
            self._panes = ManualPanes(blueprint, span, panes)
        plain = isinstance(self._panes, ManualPanes) and not blueprint.shape.grouped
        self._open = self._panes.sketch if plain else None  # type: ignore[union-attr]
        return self

    @property
    def panes(self) -> int:
        return self._panes.span

    @property
    def pane_length(self) -> datetime.timedelta | None:
        return datetime.timedelta(microseconds=self._panes.clock.pane_length) or None

    @property
    def max_jump(self) -> datetime.timedelta | None:
        return datetime.timedelta(microseconds=self._panes.clock.max_jump) or None

    @property
    def start(self) -> datetime.datetime | None:
        """Where the oldest pane starts, in UTC. None until the window has seen a time."""
        return self._edge(1 - self.panes)

    @property
    def end(self) -> datetime.datetime | None:
        """Where the newest pane ends, which is just outside the window."""
        return self._edge(1)

    def _edge(self, offset: int) -> datetime.datetime | None:
        length, _, _, started, newest = self._panes.clock
        return as_datetime((newest // length + offset) * length) if started else None

    @property
    def late(self) -> int:
        """How many events were dropped because they were older than the window."""
        return self._panes.clock.late

    @property
    def nbytes(self) -> int:
        """The memory that the panes take. Dense panes without times count as if all were used."""
        return self._panes.latch.read(lambda: self._panes.nbytes)

    @property
    def sketch(self) -> S:
        """A snapshot of the window. Raises OverflowError while the panes' sum does not fit."""
        panes = self._panes
        snapshot: S = panes.blueprint.sketch(panes.latch.read(panes.snapshot))
        return snapshot

    def __repr__(self) -> str:
        timing = {"pane_length": self.pane_length, "max_jump": self.max_jump}
        more = "".join(f", {name}={span.total_seconds()}" for name, span in timing.items() if span)
        return f"{type(self).__name__}({self._panes.blueprint!r}, panes={self.panes}{more})"

    # Updates.

    def update(
        self,
        key: Any,
        delta: Any = 1,
        *,
        time: Any = _ABSENT,
        group: Any = _ABSENT,
        nulls: str = "refuse",
    ) -> None:
        """Add one update. A window with a `pane_length` needs `time`, and one of groups `group`."""
        if time is group is _ABSENT and (sketch := self._open) is not None:
            sketch.update(key, delta, **null_policy(nulls))
            return
        panes, beside = self._panes, self._beside(time, group, "")
        if isinstance(panes, ManualPanes):
            panes.sketch.update(group, key, delta, nulls=nulls)
        elif (at := read_time(time)) is None or not panes.try_update(at, group, key, delta, nulls):
            feed_one(panes.blueprint, key, delta, nulls, panes.add_batch, **beside)

    def update_many(
        self,
        keys: Iterable[Any],
        deltas: Any = None,
        *,
        times: Any = _ABSENT,
        groups: Any = _ABSENT,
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
        panes, beside = self._panes, self._beside(times, groups, "s")
        whole("threads", threads)
        if self._open is not None:
            self._open.update_many(keys, deltas, threads=threads, **null_policy(nulls))
        elif isinstance(panes, ManualPanes):
            panes.sketch.update_many(groups, keys, deltas, nulls=nulls)
        elif is_column(times):
            feed(panes.blueprint, keys, deltas, nulls, panes.add_batch, **beside)
        elif nulls == "refuse" or read_time(times) is not None:
            add = partial(panes.add_batch, time=require_time(beside.pop("time")))
            feed(panes.blueprint, keys, deltas, nulls, add, **beside)

    def _beside(self, time: Any, group: Any, plural: str) -> dict[str, Any]:
        """The columns that come with the keys, which must be those that this window needs."""
        timed, grouped = isinstance(self._panes, TimedPanes), self._panes.blueprint.shape.grouped
        if timed == (time is _ABSENT):
            need = (
                "has a pane_length, so it needs" if timed else "has no pane_length, so it takes no"
            )
            raise TypeError(f"this window {need} time{plural}=")
        if grouped == (group is _ABSENT):
            need = "holds groups, so it needs" if grouped else "holds no groups, so it takes no"
            raise TypeError(f"this window {need} group{plural}=")
        beside = {"time": time} if timed else {}
        return beside | {"group": group} if grouped else beside

    def advance(self, steps: int = 1) -> None:
        """Close the newest pane and drop the oldest, `steps` times."""
        panes, steps = self._panes, whole("steps", steps, 0, math.inf)
        if steps:
            panes.latch.write(lambda: together(panes.plan_advance(steps)))

    def advance_to(self, time: Any) -> None:
        """Move the window forward, never back, to include `time`. `max_jump` does not apply."""
        panes = self._panes
        if not isinstance(panes, TimedPanes):
            raise TypeError("this window has no pane_length: call advance()")
        moment = require_time(time)
        panes.latch.write(lambda: together(panes.plan_move(moment)))

    # Merging.

    def _is_kin(self, other: object) -> bool:
        return isinstance(other, SlidingWindow)

    def _difference(self, other: SlidingWindow[Any]) -> str | None:
        mine, theirs = self._panes.blueprint, other._panes.blueprint
        for name, a, b in (
            ("panes", self.panes, other.panes),
            ("pane_length", self.pane_length, other.pane_length),
            ("being grouped", mine.shape.grouped, theirs.shape.grouped),
        ):
            if a != b:
                return f"{name} ({a} and {b})"
        found: str | None = getattr(mine, "member", mine).difference(
            getattr(theirs, "member", theirs)
        )
        return found

    def merge(self, other: Self) -> Self:
        """Add a like window, pane by pane, in place. A failed merge changes nothing.

        Panes are matched by time, and the result ends where the later window does. Without a
        `pane_length`, the newest are matched with each other.
        """
        if not isinstance(other, SlidingWindow):
            raise TypeError(f"expected a SlidingWindow, not {type(other).__name__}")
        if difference := self._difference(other):
            raise IncompatibleSketchError(f"the windows differ in {difference}: build both alike")
        mine: Any = self._panes
        mine.latch.write_with(other._panes.latch, lambda: together(mine.plan_merge(other._panes)))
        return self

    def __eq__(self, other: object) -> bool:
        """The same span and panes. `late` depends on the events' order, so it may differ."""
        if not isinstance(other, SlidingWindow):
            return NotImplemented
        mine, theirs = self._panes, other._panes

        def same_panes() -> bool:
            aligned = {(mine.newest or 0) - age: pane for age, pane in theirs.by_age().items()}
            return self.end == other.end and mine.members.equals(aligned)

        return not self._difference(other) and mine.latch.read_with(theirs.latch, same_panes)

    __add__ = algebra.add
    __radd__ = algebra.add_to_zero
    __iadd__ = algebra.add_in_place

    # Copies and the stored form.

    def _export(self, store: Callable[[storage.Clock, dict[int, Any]], T]) -> T:
        def work() -> T:
            by_age = self._panes.by_age().items()
            held = {age: pane.contents() for age, pane in by_age if _is_worth_keeping(pane)}
            return store(self._panes.clock, held)

        return self._panes.latch.read(work)

    def copy(self) -> Self:
        twin = type(self).__new__(type(self))
        return self._export(partial(twin._hold, self._panes.blueprint, self.panes))

    def empty_like(self) -> Self:
        """A window with the same settings, which has seen nothing."""
        clock, twin = storage.Clock(*self._panes.clock[:2]), type(self).__new__(type(self))
        return twin._hold(self._panes.blueprint, self.panes, clock, {})

    def to_bytes(self, compress: bool = False) -> bytes:
        blueprint = self._panes.blueprint
        described = blueprint.description, blueprint.shape, self.panes
        return self._export(partial(storage.encode_window, *described, compress=compress))

    @classmethod
    def _restore(cls, record: storage.Record) -> Self | None:
        if not record.panes:
            return None
        member = stored_blueprint(record.description)
        clock, panes = record.window(member.layout.size)
        if max(clock[:2]) > LATEST - EARLIEST or not EARLIEST - clock[0] <= clock.newest <= LATEST:
            raise CorruptSketchError("the payload is damaged: the window's times are out of range")
        blueprint = GroupsBlueprint(member) if record.grouped else member
        return cls.__new__(cls)._hold(blueprint, record.panes, clock, panes)


def _is_worth_keeping(pane: Any) -> bool:
    """A group stays in its pane even if its counts return to zero."""
    return bool(pane.names) if isinstance(pane, Groups) else not pane.is_empty()
