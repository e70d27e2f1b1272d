"""A sketch of the recent past."""

from __future__ import annotations

import collections
import math
from collections.abc import Iterable
from functools import partial
from typing import TYPE_CHECKING, Any, Generic, TypeVar

import numpy as np

from . import storage
from .parameters import counters_within_limit, whole
from .sketches import Blueprint, Sketch, State, blueprint_of, state_of, stored_blueprint, together
from .state.latch import Latch

if TYPE_CHECKING:
    from functools import partial
from typing_extensions import Self

S = TypeVar("S", bound=Sketch)


class SlidingWindow(storage.Storable, Generic[S]):
    """The sum of the open pane and the `panes - 1` before it. You decide when a pane ends.

    Integer panes expire by subtraction. Float panes are summed afresh, because subtraction would
    leave their rounding errors behind for good. Threads may share a window.

    Parameters
    ----------
    template : sketch
        Gives the class and the parameters. Its counters are neither counted nor changed.
    panes : int
        How many panes the window spans.

    Examples
    --------
    >>> from streamsketch import CountSketch
    >>> window = SlidingWindow(CountSketch(100), panes=2)
    >>> for hits in (5, 7, 1):
    ...     window.advance()
    ...     window.update("home", hits)
    >>> window.sketch.estimate("home")
    8
    """

    def __init__(self, template: S, panes: int) -> None:
        self._blueprint = blueprint_of(template)
        panes = whole("panes", panes, 1, storage.MAX_PANES)
        counters_within_limit(panes * self._blueprint.layout.size)
        self._open, self._empty = self._blueprint.sketch(), self._blueprint.state()
        # A closed pane never changes, so it can be shared.
        self._closed = collections.deque([self._empty] * (panes - 1), maxlen=panes - 1)
        self._closed_sum: State | None = None

    @property
    def _latch(self) -> Latch:
        return state_of(self._open).latch

    @property
    def panes(self) -> int:
        return len(self._closed) + 1

    @property
    def nbytes(self) -> int:
        """The memory that the panes take when all are in use, with their running sum."""
        return (self.panes + 1) * self._open.nbytes

    def update(self, key: Any, delta: Any = 1, *, nulls: str = "refuse") -> None:
        """Add one update to the open pane."""
        self._open.update(key, delta, nulls=nulls)

    def update_many(
        self, keys: Iterable[Any], deltas: Any = None, *, nulls: str = "refuse", threads: int = 1
    ) -> None:
        """Add a batch to the open pane, as a sketch's `update_many` does."""
        self._open.update_many(keys, deltas, nulls=nulls, threads=threads)

    def advance(self, steps: int = 1) -> None:
        """Close the open pane and drop the oldest, `steps` times."""
        steps = whole("steps", steps, 0, math.inf)
        if steps:
            self._latch.write(lambda: together(self._plan_advance(min(steps, self.panes))))

    def _plan_advance(self, steps: int) -> list[Any]:
        total, self._closed_sum = self._closed_sum, None
        new = [state_of(self._open).copy(), *[self._empty] * (steps - 1)]
        if total is not None and steps == 1 and self._closed and not self._blueprint.real:
            try:
                total.combine(self._closed[0], np.subtract)
                total.combine(new[0], np.add)
            except OverflowError:  # `sketch` will say so, while it lasts.
                total = None
        else:
            total = None
        return [
            partial(self._closed.extend, new),
            *state_of(self._open).plan_clear(),
            partial(setattr, self, "_closed_sum", total),
        ]

    @property
    def sketch(self) -> S:
        """A snapshot of the window. Raises OverflowError while the panes' sum does not fit."""
        return self._latch.read(self._snapshot)

    def _snapshot(self) -> S:
        if (total := self._closed_sum) is None:
            total = self._empty.copy()
            for pane in self._closed:
                if pane is not self._empty:
                    total.combine(pane, np.add)
            self._closed_sum = total
        snapshot = self._open.copy()
        state_of(snapshot).combine(total, np.add)
        return snapshot

    def _all_panes(self) -> list[State]:
        return self._latch.read(lambda: [*self._closed, state_of(self._open).copy()])

    @classmethod
    def _holding(cls, blueprint: Blueprint[Any], panes: list[State]) -> Self:
        last = blueprint.sketch(panes[-1])
        window = cls(last, len(panes))
        window._closed.extend(panes[:-1])
        window._open = last
        return window

    def copy(self) -> Self:
        return self._holding(self._blueprint, self._all_panes())

    def __eq__(self, other: object) -> bool:
        if not isinstance(other, SlidingWindow):
            return NotImplemented
        return self.to_bytes() == other.to_bytes()

    def __repr__(self) -> str:
        return f"{type(self).__name__}({self._open!r}, panes={self.panes})"

    def to_bytes(self, compress: bool = False) -> bytes:
        panes = [pane.export(lambda contents: contents) for pane in self._all_panes()]
        return storage.encode_window(self._blueprint.description, panes, compress)

    @classmethod
    def _restore(cls, record: storage.Record) -> Self | None:
        if not record.panes:
            return None
        blueprint = stored_blueprint(record.description)
        panes = map(blueprint.state, record.contents(blueprint.layout.size))
        return cls._holding(blueprint, list(panes))
