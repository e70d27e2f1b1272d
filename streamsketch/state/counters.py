"""A state that is one dense array."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any, TypeVar

import numpy as np

from ..inputs.batches import Batch
from ..layout import Addends, AnyLayout, Array
from ..storage import Contents
from . import arithmetic, drafts
from .base import Draft, Plan, State
from .cells import BOUND, Cells
from .latch import Latch, together

T = TypeVar("T")


class Counters(State):
    __slots__ = ("_cells",)

    def __init__(self, cells: Cells, latch: Latch) -> None:
        self.layout, self._cells, self.latch = cells.layout, cells, latch

    @classmethod
    def of(cls, layout: AnyLayout, dtype: str, contents: Contents | None, latch: Latch) -> State:
        if contents is None:
            return cls(Cells(layout, dtype), latch)
        return cls(Cells(layout, dtype, contents.counters, contents.bound), latch)

    @property
    def nbytes(self) -> int:
        return self._cells.array.nbytes

    @property
    def bound(self) -> float:
        return self._cells.bound

    def binding(self) -> tuple[Any, ...]:
        array, guard = self._cells.array, self._cells.guard
        return self.layout.packed, self.latch.flag, arithmetic.is_real(array), array, guard

    def _counters(self) -> Array:
        return self._cells.array

    def contents(self) -> Contents:
        return Contents(self._cells.array, self._cells.guard[BOUND])

    def export(self, store: Callable[..., T], *arguments: Any) -> T:
        """The array is always the same one, so it can be named before the latch is taken."""
        return self.latch.read(store, Contents(self._cells.array), *arguments)

    def _copy(self, latch: Latch) -> State:
        return Counters(self._cells.copy(), latch)

    def equals(self, other: Counters) -> bool:
        return self.read_with(other, np.array_equal)

    def is_empty(self) -> bool:
        return not self.bound or not self.read(np.ndarray.any)

    def draft(self) -> Draft:
        return drafts.CellsDraft(self._cells)

    def plan_clear(self) -> Plan:
        return self._cells.plan_replace(0, 0.0)

    def plan_combine(self, other: Counters, operation: np.ufunc) -> Plan:
        return self._cells.plan_combine(other._cells, operation)

    def plan_scale(self, factor: float, operation: np.ufunc) -> Plan:
        return self._cells.plan_scale(factor, operation)

    def add_batch(self, batch: Batch, threads: int = 1) -> None:
        """Where it can, this reads the batch before it takes the latch."""
        if batch.is_small:
            addends = Addends(*batch.whole().read()[:2])
            self.latch.write(lambda: together(self._cells.plan_add([addends])))
        elif batch.rules.real:  # Summing floats apart would change their rounding.
            super().add_batch(batch)
        else:
            total = drafts.sum_apart(batch, threads)
            self.latch.write(lambda: together(self._cells.plan_merge(total)))
