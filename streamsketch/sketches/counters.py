"""A sketch's counters, changed by one thread at a time, all or nothing."""

from __future__ import annotations

import array
import os
import threading
from collections.abc import Callable
from typing import Any, TypeVar

import numpy as np

from .. import engines
from ..engines.layout import Array, Keys, Layout
from ..inputs.batches import Batch
from ..inputs.keys import CHUNK
from . import arithmetic

T = TypeVar("T")

_BOUND, _HELD = 0, 1
_CACHE_LINE = 64
_SPELLING_BYTES_AT_ONCE = 2**22


def _allocate(size: int, dtype: Any, make: Callable[..., Array] = np.zeros) -> Array:
    """An array that starts on a cache line, so that a vector never straddles two."""
    spare = make(size + _CACHE_LINE // 8, dtype)
    start = -spare.__array_interface__["data"][0] % _CACHE_LINE // 8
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

    def _add(self, keys: Keys, deltas: Array) -> None:
        if self._reserve(arithmetic.growth(self.layout, len(keys.fingerprints), deltas)):
            engines.active.add(self.layout, self.array, keys, deltas)
        else:
            total = arithmetic.checked_update(self.layout, self.array, keys, deltas)
            self._replace(total, arithmetic.bound_of(total))

    def _chunk(self) -> int:
        return min(CHUNK, _SPELLING_BYTES_AT_ONCE // max(1, self.layout.spelling_bytes))

    def add_batch(self, batch: Batch, threads: int = 1) -> None:
        """Add all of a batch or none of it, in memory that does not grow with the batch.

        A batch that is small beside the sketch is checked whole, then added in place. A larger
        one is added, a chunk at a time, to a draft, whose cost it dwarfs.
        """
        if batch.length <= max(self._chunk(), 2 * self.layout.size // self.layout.touched):
            keys, deltas = batch.read(0, batch.length)
            self._write(lambda _: self._add(keys, deltas))
        elif threads > 1 and not batch.real:  # Splitting a float sum would change its rounding.
            self.combine(self._sum_in_threads(batch, threads), np.add)
        else:

            def work(_: Array) -> None:
                draft = self.copy()
                draft._add_rows(batch, 0, batch.length)
                self._replace(draft.array, draft.bound)

            self._write(work)

    def _add_rows(
        self, batch: Batch, start: int, stop: int, abandoned: Callable[[], bool] = bool
    ) -> Counters:
        step = self._chunk()
        for low in range(start, stop, step):
            if abandoned():
                break
            self._add(*batch.read(low, min(low + step, stop)))
        return self

    def _sum_in_threads(self, batch: Batch, threads: int) -> Counters:
        from concurrent.futures import ThreadPoolExecutor

        threads = min(threads, os.cpu_count() or 1, -(-batch.length // self._chunk()))
        ends = [batch.length * share // threads for share in range(threads + 1)]
        abandoned = threading.Event()

        def sum_share(start: int, stop: int) -> Counters:
            share = Counters(self.layout, self.array.dtype)
            return share._add_rows(batch, start, stop, abandoned.is_set)

        with ThreadPoolExecutor(threads) as pool:
            try:
                total, *others = pool.map(sum_share, ends, ends[1:])
            finally:
                abandoned.set()
        for share in others:
            total.combine(share, np.add)
        return total
