"""The interface through which the algebra, the storage and the containers reach a state."""

from __future__ import annotations

import abc
from collections.abc import Callable
from typing import Any, TypeVar

import numpy as np

from ..inputs.batches import Batch, Chunk
from ..layout import AnyLayout, Array
from ..storage import Contents
from .latch import Latch, Step, together

T = TypeVar("T")
Plan = list[Step]
"""A change that has passed every check. Nothing is changed until `together` takes its steps."""


class Draft(abc.ABC):
    """Updates on their way into a state, which shows none of them yet."""

    @abc.abstractmethod
    def add(self, chunk: Chunk) -> None: ...

    @abc.abstractmethod
    def plan(self) -> Plan: ...


class State(abc.ABC):
    """The image of a vector under a layout's matrix, however it is kept.

    A change that would overflow a counter raises OverflowError and changes nothing. Drafts and
    plans let a container change many states as one; their caller holds the latch.
    """

    __slots__ = ("latch", "layout")

    layout: AnyLayout
    latch: Latch

    @classmethod
    @abc.abstractmethod
    def of(cls, layout: Any, dtype: str, contents: Contents | None, latch: Latch) -> State:
        """A state with a copy of `contents`, or that of an empty stream."""

    @property
    @abc.abstractmethod
    def nbytes(self) -> int: ...

    @property
    @abc.abstractmethod
    def bound(self) -> float:
        """A number at least as large as the magnitude of every counter."""

    @abc.abstractmethod
    def binding(self) -> tuple[Any, ...]:
        """What the native `update` and `estimate` need to work on this state directly."""

    @abc.abstractmethod
    def _counters(self) -> Array: ...

    @abc.abstractmethod
    def _contents(self) -> Contents: ...

    @abc.abstractmethod
    def _copy(self, latch: Latch) -> State: ...

    @abc.abstractmethod
    def draft(self) -> Draft: ...

    @abc.abstractmethod
    def plan_clear(self) -> Plan: ...

    @abc.abstractmethod
    def plan_combine(self, other: Any, operation: np.ufunc) -> Plan:
        """Add or subtract `other`, a state of the same type and layout."""

    @abc.abstractmethod
    def plan_scale(self, factor: float, operation: np.ufunc) -> Plan:
        """Multiply or divide by `factor`."""

    def read(self, work: Callable[[Array], T]) -> T:
        """Run `work` on the counters while nothing can change them."""
        return self.latch.read(lambda: work(self._counters()))

    def read_with(self, other: State, work: Callable[[Array, Array], T]) -> T:
        return self.latch.read_with(other.latch, lambda: work(self._counters(), other._counters()))

    def export(self, store: Callable[[Contents], T]) -> T:
        """Run `store` on what the stored form holds, while nothing can change it."""
        return self.latch.read(lambda: store(self._contents()))

    def equals(self, other: Any) -> bool:
        return self.read_with(other, np.array_equal)

    def is_empty(self) -> bool:
        return not self.bound or not self.read(np.ndarray.any)

    def copy(self, latch: Latch | None = None) -> State:
        """An independent copy, with a latch of its own unless one is given."""
        return self.latch.read(self._copy, latch or Latch())

    def clear(self) -> None:
        self.latch.write(lambda: together(self.plan_clear()))

    def combine(self, other: State, operation: np.ufunc) -> None:
        self.latch.write_with(other.latch, lambda: together(self.plan_combine(other, operation)))

    def scale(self, factor: float, operation: np.ufunc) -> None:
        self.latch.write(lambda: together(self.plan_scale(factor, operation)))

    def add_batch(self, batch: Batch, threads: int = 1) -> None:
        def work() -> None:
            draft = self.draft()
            for rows in batch.split(batch.rules.step):
                draft.add(rows.read())
            together(draft.plan())

        self.latch.write(work)
