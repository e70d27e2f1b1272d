"""An array of counters that never overflows, for one thread."""

from __future__ import annotations

import array
from collections.abc import Callable
from typing import Any

import numpy as np

from .. import engines
from ..layout import AnyLayout, Array, Keys
from . import arithmetic

BOUND, HELD = 0, 1
_CACHE_LINE = 64


def _allocate(size: int, dtype: Any, make: Callable[..., Array] = np.zeros) -> Array:
    """An array that starts on a cache line, so that a vector never straddles two."""
    spare = make(size + _CACHE_LINE, dtype)
    start = -spare.__array_interface__["data"][0] % _CACHE_LINE // spare.itemsize
    return spare[start : start + size]


class Cells:
    """The array and its overflow bound, which lies in `guard`, where c/core.c reads it too.

    Ctrl-C may fall between any two statements, so `array` changes in single calls, and the bound
    is raised before the counters are.
    """

    def __init__(
        self, layout: AnyLayout, dtype: Any, values: Array | None = None, bound: float | None = None
    ) -> None:
        self.layout = layout
        self.array = _allocate(layout.size, dtype, np.zeros if values is None else np.empty)
        self.limit, self._slack = arithmetic.limit(self.array), arithmetic.slack(self.array)
        self.guard = array.array("d", [0.0, 0.0, self.limit, layout.gain, self._slack])
        if values is not None:
            self.array[:] = values
            self.guard[BOUND] = arithmetic.bound_of(values) if bound is None else bound

    @property
    def bound(self) -> float:
        return self.guard[BOUND]

    def copy(self, dtype: Any = None) -> Cells:
        return Cells(self.layout, dtype or self.array.dtype, self.array, self.bound)

    def replace(self, values: Array | int, bound: float) -> None:
        self.guard[BOUND] = max(self.bound, bound)
        self.array[:] = values
        self.guard[BOUND] = bound

    def _reserve(self, growth: float) -> bool:
        """Raise the bound by `growth`, unless that could overflow."""
        if self.bound + growth > self.limit:
            self.guard[BOUND] = arithmetic.bound_of(self.array)
        if self.bound + growth > self.limit:
            return False
        self.guard[BOUND] += growth
        return True

    def scale(self, factor: float) -> None:
        product = arithmetic.checked_product(self.array, factor)
        self.replace(product, arithmetic.bound_of(product))

    def combine(self, other: Cells, operation: np.ufunc) -> None:
        """Add or subtract `other`."""
        if self.bound + other.bound > self.limit:
            other.guard[BOUND] = arithmetic.bound_of(other.array)
        if self._reserve(other.bound + self._slack):
            operation(self.array, other.array, out=self.array)
        else:
            total = arithmetic.checked_sum(self.array, other.array, operation)
            self.replace(total, arithmetic.bound_of(total))

    def add(self, keys: Keys, deltas: Array, growth: float) -> None:
        """Add updates that raise the bound by at most `growth`."""
        if self._reserve(growth):
            engines.active.add(self.layout, self.array, keys, deltas)
        else:
            total = arithmetic.checked_update(self.layout, self.array, keys, deltas)
            self.replace(total, arithmetic.bound_of(total))
