"""The interface through which the algebra, the storage and the containers reach a state."""

from __future__ import annotations

import abc
from collections.abc import Callable
from typing import TYPE_CHECKING, Any, TypeVar

import numpy as np

from ..inputs.batches import Batch
from ..inputs.chunks import Chunk
from ..layout import AnyLayout, Array
from .latch import Latch, Step, together

if TYPE_CHECKING:
    from typing_extensions import Self

T = TypeVar("T")
Plan = list[Step]
"""A change that has passed every check. Nothing is changed until `together` takes its steps."""


class Draft(abc.ABC):
    """Updates on their way into a state, which shows none of them yet."""

    @abc.abstractmethod
    def add(self, chunk: Chunk) -> None: ...

    def compact(self) -> None:  # noqa: B027
        """Let go of the chunks so far: a slice of one keeps all of it alive."""

    @abc.abstractmethod
    def plan(self) -> Plan: ...


class Holding(abc.ABC):
    """Anything linear that is held: one sketch's state, or a container's many.

    A change that would overflow a counter raises OverflowError and changes nothing. Drafts and
    plans let a container change many holdings as one; their caller holds the latch.
    """

    __slots__ = ("latch",)

    latch: Latch

    @property
    @abc.abstractmethod
    def nbytes(self) -> int: ...

    @abc.abstractmethod
    def contents(self) -> Any:
        """What the stored form holds. It may be a live view, so the caller holds the latch."""

    @abc.abstractmethod
    def _copy(self, latch: Latch) -> Any: ...

    @abc.abstractmethod
    def equals(self, other: Any) -> bool: ...

    @abc.abstractmethod
    def is_empty(self) -> bool: ...

    @abc.abstractmethod
    def draft(self) -> Draft: ...

    @abc.abstractmethod
    def plan_clear(self) -> Plan: ...

    @abc.abstractmethod
    def plan_combine(self, other: Any, operation: np.ufunc) -> Plan:
        """Add or subtract `other`, which has the same type and layout."""

    @abc.abstractmethod
    def plan_scale(self, factor: float, operation: np.ufunc) -> Plan:
        """Multiply or divide by `factor`."""

    def export(self, store: Callable[..., T], *arguments: Any) -> T:
        """Run `store` on the contents while nothing can change them."""
        return self.latch.read(lambda: store(self.contents(), *arguments))

    def copy(self, latch: Latch | None = None) -> Self:
        """An independent copy, with a latch of its own unless one is given."""
        copied: Self = self.latch.read(self._copy, latch or Latch())
        return copied

    def clear(self) -> None:
        self.latch.write(lambda: together(self.plan_clear()))

    def combine(self, other: Holding, operation: np.ufunc) -> None:
        self.latch.write_with(other.latch, lambda: together(self.plan_combine(other, operation)))

    def scale(self, factor: float, operation: np.ufunc) -> None:
        self.latch.write(lambda: together(self.plan_scale(factor, operation)))

    def add_batch(self, batch: Batch, threads: int = 1) -> None:
        def work() -> None:
            draft = self.draft()
            for rows in batch.split(batch.step()):
                draft.add(rows.read())
            together(draft.plan())

        self.latch.write(work)


class State(Holding):
    """The image of one vector under a layout's matrix, however it is kept."""

    __slots__ = ("layout",)

    layout: AnyLayout

    @classmethod
    @abc.abstractmethod
    def of(cls, layout: Any, dtype: str, contents: Any, latch: Latch) -> State:
        """A state with a copy of `contents`, or that of an empty stream."""

    @property
    @abc.abstractmethod
    def bound(self) -> float:
        """A number at least as large as the magnitude of every counter."""

    @abc.abstractmethod
    def binding(self) -> tuple[Any, ...]:
        """What the native engine's small calls need to work on this state directly."""

    @abc.abstractmethod
    def _counters(self) -> Array: ...

    def read(self, work: Callable[[Array], T]) -> T:
        """Run `work` on the counters while nothing can change them."""
        return self.latch.read(lambda: work(self._counters()))

    def read_with(self, other: State, work: Callable[[Array, Array], T]) -> T:
        return self.latch.read_with(other.latch, lambda: work(self._counters(), other._counters()))
