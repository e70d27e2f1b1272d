"""An array of counters that never overflows, for one thread."""

from __future__ import annotations

import array
from collections.abc import Callable
from functools import lru_cache, partial
from typing import TYPE_CHECKING

import numpy as np

from .. import _engines
from .._layout import Addends, AnyLayout, Array
from .._state import arithmetic
from .._state.base import Plan

if TYPE_CHECKING:
    from numpy.typing import DTypeLike

BOUND, _LIMIT, _SLACK = 0, 1, 3
_CACHE_LINE = 64
_WORTH_ALIGNING = 4096


def _aligned(size: int, dtype: DTypeLike, make: Callable[..., Array]) -> Array:
    """An array that starts on a cache line, so that a vector never straddles two."""
    spare = make(size + _CACHE_LINE, dtype)
    start = -spare.__array_interface__["data"][0] % _CACHE_LINE // spare.itemsize
    return spare[start : start + size]


@lru_cache(64)
def _empty_guard(dtype: np.dtype[np.generic], gain: float) -> array.array[float]:
    like = np.empty(0, dtype)
    return array.array("d", [0.0, arithmetic.limit(like), gain, arithmetic.slack(like)])


class Cells:
    """The array and its overflow bound, which lies in `guard`, where c/core.c reads it too.

    Planning a change may raise the bound, which is harmless if the plan is then dropped.
    """

    __slots__ = "array", "guard", "layout"

    def __init__(
        self,
        layout: AnyLayout,
        dtype: DTypeLike,
        values: Array | None = None,
        bound: float | None = None,
    ) -> None:
        self.layout, size = layout, layout.size
        self.guard = _empty_guard(np.dtype(dtype), layout.gain)[:]
        if values is None:
            small = size < _WORTH_ALIGNING
            self.array = np.zeros(size, dtype) if small else _aligned(size, dtype, np.zeros)
            return
        if size < _WORTH_ALIGNING:
            self.array = values.astype(dtype)
        else:
            self.array = _aligned(size, dtype, np.empty)
            self.array[:] = values
        self.guard[BOUND] = arithmetic.bound_of(values) if bound is None else bound

    @property
    def bound(self) -> float:
        return self.guard[BOUND]

    @property
    def limit(self) -> float:
        return self.guard[_LIMIT]

    def copy(self, dtype: DTypeLike | None = None) -> Cells:
        return Cells(self.layout, dtype or self.array.dtype, self.array, self.bound)

    def plan_replace(self, values: Array | int, bound: float | None = None) -> Plan:
        bound = arithmetic.bound_of(np.asarray(values)) if bound is None else bound
        return [
            partial(self.array.__setitem__, slice(None), values),
            partial(self.guard.__setitem__, BOUND, bound),
        ]

    def _reserve(self, growth: float) -> bool:
        """Raise the bound by `growth`, unless that could overflow."""
        if self.bound + growth > self.limit:
            self.guard[BOUND] = arithmetic.bound_of(self.array)
        if self.bound + growth > self.limit:
            return False
        self.guard[BOUND] += growth
        return True

    def plan_scale(self, factor: float, operation: np.ufunc) -> Plan:
        return self.plan_replace(arithmetic.checked_product(self.array, factor, operation))

    def plan_combine(self, other: Cells, operation: np.ufunc) -> Plan:
        """Add or subtract `other`."""
        if self.bound + other.bound > self.limit:
            other.guard[BOUND] = arithmetic.bound_of(other.array)
        if self._reserve(other.bound + self.guard[_SLACK]):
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
