"""An array of counters that never overflows, for one thread."""

from __future__ import annotations

from collections.abc import Callable
from functools import partial
from types import SimpleNamespace
from typing import TYPE_CHECKING, Protocol

import numpy as np

from .. import _engines
from .._layout import Addends, AnyLayout, Array
from .._state import arithmetic
from .._state.base import Plan

if TYPE_CHECKING:
    from numpy.typing import DTypeLike

_CACHE_LINE = 64
_WORTH_ALIGNING = 4096


def _aligned(size: int, dtype: DTypeLike, make: Callable[..., Array]) -> Array:
    """An array that starts on a cache line, so that a vector never straddles two."""
    spare = make(size + _CACHE_LINE, dtype)
    start = -spare.__array_interface__["data"][0] % _CACHE_LINE // spare.itemsize
    return spare[start : start + size]


class Bounded(Protocol):
    bound: float


class Cells:
    """The array, and a `holder` of its overflow bound.

    Planning a change may raise the bound, which is harmless if the plan is then dropped.
    """

    __slots__ = "array", "holder", "layout"

    def __init__(self, layout: AnyLayout, array: Array, holder: Bounded) -> None:
        self.layout, self.array, self.holder = layout, array, holder

    @classmethod
    def of(
        cls,
        layout: AnyLayout,
        dtype: DTypeLike,
        values: Array | None = None,
        bound: float | None = None,
    ) -> Cells:
        """Zeros, or a copy of `values`."""
        size, make = layout.size, np.zeros if values is None else np.empty
        array = make(size, dtype) if size < _WORTH_ALIGNING else _aligned(size, dtype, make)
        if values is not None:
            array[:] = values
            bound = arithmetic.bound_of(values) if bound is None else bound
        return cls(layout, array, SimpleNamespace(bound=bound or 0.0))

    @property
    def bound(self) -> float:
        return self.holder.bound

    @property
    def limit(self) -> float:
        return arithmetic.limit(self.array)

    def copy(self, dtype: DTypeLike | None = None) -> Cells:
        return Cells.of(self.layout, dtype or self.array.dtype, self.array, self.bound)

    def plan_replace(self, values: Array | int, bound: float | None = None) -> Plan:
        bound = arithmetic.bound_of(np.asarray(values)) if bound is None else bound
        return [
            partial(self.array.__setitem__, slice(None), values),
            partial(setattr, self.holder, "bound", bound),
        ]

    def _reserve(self, growth: float) -> bool:
        """Raise the bound by `growth`, unless that could overflow."""
        if self.bound + growth > self.limit:
            self.holder.bound = arithmetic.bound_of(self.array)
        if self.bound + growth > self.limit:
            return False
        self.holder.bound += growth
        return True

    def plan_scale(self, factor: float, operation: np.ufunc) -> Plan:
        return self.plan_replace(arithmetic.checked_product(self.array, factor, operation))

    def plan_combine(self, other: Cells, operation: np.ufunc) -> Plan:
        """Add or subtract `other`."""
        if self.bound + other.bound > self.limit:
            other.holder.bound = arithmetic.bound_of(other.array)
        if self._reserve(other.bound + arithmetic.slack(self.array)):
            return [partial(operation, self.array, other.array, out=self.array)]
        return self.plan_replace(arithmetic.checked_sum(self.array, other.array, operation))

    def plan_merge(self, scratch: Cells) -> Plan:
        """Add a scratch table. Empty cells take a copy: reading new memory would fault twice."""
        if not self.bound:
            return self.plan_replace(scratch.array, scratch.bound)
        return self.plan_combine(scratch, np.add)

    def plan_add(self, parts: list[Addends], growth: float | None = None) -> Plan:
        """Add updates, which raise the bound by at most `growth` if that is given."""
        if self._reserve(growth or sum(arithmetic.growth(self.layout, part) for part in parts)):
            return _engines.active.prepare_add(self.layout, self.array, parts)
        total = arithmetic.checked_update(self.layout, self.array, *Addends.joined(parts))
        return self.plan_replace(total)
