"""The interface through which the algebra, the storage and the containers reach a state."""

from __future__ import annotations

import abc
from collections.abc import Callable
from typing import Any, TypeVar

import numpy as np

from ..inputs.batches import Batch
from ..layout import AnyLayout, Array
from ..storage import Contents

T = TypeVar("T")


class State(abc.ABC):
    """The image of a vector under a layout's matrix, however it is kept.

    A call that would overflow a counter raises OverflowError and changes nothing.
    """

    layout: AnyLayout

    @classmethod
    @abc.abstractmethod
    def of(cls, layout: AnyLayout, dtype: str, contents: Contents | None = None) -> State:
        """A state with a copy of `contents`, or that of an empty stream."""

    @abc.abstractmethod
    def export(self, store: Callable[[Contents], T]) -> T:
        """Run `store` on what the stored form holds, while nothing can change it."""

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
    def read(self, work: Callable[[Array], T]) -> T:
        """Run `work` on the counters while nothing can change them."""

    def read_with(self, other: State, work: Callable[[Array, Array], T]) -> T:
        """Run `work` on both states' counters. Locks go in one global order, against deadlock."""
        if id(other) < id(self):
            return other.read(lambda theirs: self.read(lambda mine: work(mine, theirs)))
        return self.read(lambda mine: other.read(lambda theirs: work(mine, theirs)))

    @abc.abstractmethod
    def copy(self) -> State: ...

    @abc.abstractmethod
    def clear(self) -> None: ...

    @abc.abstractmethod
    def drain(self, receive: Callable[[Any], None]) -> None:
        """Hand a copy to `receive` and clear, with no update in between."""

    @abc.abstractmethod
    def add_batch(self, batch: Batch, threads: int = 1) -> None: ...

    @abc.abstractmethod
    def combine(self, other: Any, operation: np.ufunc) -> None:
        """Add or subtract `other`, a state of the same type and layout."""

    @abc.abstractmethod
    def scale(self, factor: float) -> None: ...
