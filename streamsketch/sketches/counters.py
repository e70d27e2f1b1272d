"""A sketch's counters, changed by one thread at a time, all or nothing."""

from __future__ import annotations

import array
import threading
from collections.abc import Callable
from typing import Any, TypeVar

import numpy as np

from .. import engines
from ..engines.layout import Array, Keys, Layout
from . import arithmetic

T = TypeVar("T")

_BOUND, _HELD = 0, 1
_CACHE_LINE = 64


def _allocate(size: int, dtype: Any, make: Callable[..., Array] = np.zeros) -> Array:
    """An array that starts on a cache line, so that a vector never straddles two."""
    spare = make(size + _CACHE_LINE, dtype)
    start = -spare.__array_interface__["data"][0] % _CACHE_LINE // spare.itemsize
    return spare[start : start + size]


class Counters:
    """The array, its overflow bound and its lock.

    The native `update` takes no lock. It holds the GIL throughout, and steps aside whenever
    `guard` says that Python holds the counters (see c/core.c).

    Ctrl-C may fall between any two statements, so `array` changes in single calls, and the bound
    is raised before the counters are.
    """

    def __init__(
        self, layout: Layout, dtype: Any, values: Array | None = None, bound: float | None = None
    ) -> None:
        self.layout = layout
        self.array = _allocate(layout.size, dtype, np.zeros if values is None else np.empty)
        self.limit, self._slack = arithmetic.limit(self.array), arithmetic.slack(self.array)
        self.guard = array.array("d", [0.0, 0.0, self.limit, layout.gain, self._slack])
        self._lock = threading.RLock()
        if values is not None:
            self.array[:] = values
            self.guard[_BOUND] = arithmetic.bound_of(values) if bound is None else bound

    @property
    def bound(self) -> float:
        return self.guard[_BOUND]

    def read(self, work: Callable[[Array], T]) -> T:
        """Run `work` on the array while nothing can change it."""
        with self._lock:
            outer = self.guard[_HELD]
            try:
                self.guard[_HELD] = True
                return work(self.array)
            finally:
                self.guard[_HELD] = outer

    def read_with(self, other: Counters, work: Callable[[Array, Array], T]) -> T:
        """Run `work` on both arrays. Locks are taken in one global order, to rule out deadlock."""
        first, second = sorted((self, other), key=id)
        return first.read(lambda _: second.read(lambda _: work(self.array, other.array)))

    def _refuse_reentry(self) -> None:
        with self._lock:
            if self.guard[_HELD]:
                raise RuntimeError(
                    "a sketch cannot be changed from inside one of its own calls, "
                    "such as by a signal handler or a key's __index__"
                )

    def _write(self, work: Callable[[Array], T]) -> T:
        self._refuse_reentry()
        return self.read(work)

    def _replace(self, values: Array | int, bound: float) -> None:
        self.guard[_BOUND] = max(self.bound, bound)
        self.array[:] = values
        self.guard[_BOUND] = bound

    def _reserve(self, growth: float) -> bool:
        """Raise the bound by `growth`, unless that could overflow."""
        if self.bound + growth > self.limit:
            self.guard[_BOUND] = arithmetic.bound_of(self.array)
        if self.bound + growth > self.limit:
            return False
        self.guard[_BOUND] += growth
        return True

    def copy(self) -> Counters:
        return self.read(lambda array: Counters(self.layout, array.dtype, array, self.bound))

    def clear(self) -> None:
        self._write(lambda _: self._replace(0, 0.0))

    def drain(self, receive: Callable[[Counters], None]) -> None:
        """Hand a copy to `receive` and clear, with no update in between."""

        def work(_: Array) -> None:
            receive(self.copy())
            self._replace(0, 0.0)

        self._write(work)

    def scale(self, factor: float) -> None:
        def work(values: Array) -> None:
            product = arithmetic.checked_product(values, factor)
            self._replace(product, arithmetic.bound_of(product))

        self._write(work)

    def combine(self, other: Counters, operation: np.ufunc) -> None:
        """Add or subtract `other`."""

        def work(mine: Array, theirs: Array) -> None:
            if self.bound + other.bound > self.limit:
                other.guard[_BOUND] = arithmetic.bound_of(theirs)
            if self._reserve(other.bound + self._slack):
                operation(mine, theirs, out=mine)
            else:
                total = arithmetic.checked_sum(mine, theirs, operation)
                self._replace(total, arithmetic.bound_of(total))

        self._refuse_reentry()
        self.read_with(other, work)

    def add(self, keys: Keys, deltas: Array, growth: float) -> None:
        """Add updates that raise the bound by at most `growth`."""

        def work(values: Array) -> None:
            if self._reserve(growth):
                engines.active.add(self.layout, values, keys, deltas)
            else:
                total = arithmetic.checked_update(self.layout, values, keys, deltas)
                self._replace(total, arithmetic.bound_of(total))

        self._write(work)

    def revise(self, change: Callable[[Counters], None]) -> None:
        """Let `change` work on a copy, and adopt the copy if it returns."""

        def work(_: Array) -> None:
            draft = self.copy()
            change(draft)
            self._replace(draft.array, draft.bound)

        self._write(work)
