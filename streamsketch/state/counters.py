"""A state that is one dense array, which threads may share."""

from __future__ import annotations

import threading
from collections.abc import Callable
from typing import Any, TypeVar

import numpy as np

from ..inputs.batches import Batch
from ..layout import AnyLayout, Array
from ..storage import Contents
from . import arithmetic, drafts
from .base import State
from .cells import HELD, Cells

T = TypeVar("T")


class Counters(State):
    """Cells behind a lock.

    The native `update` takes no lock. It holds the GIL throughout, and steps aside whenever the
    cells' guard says that Python holds them (see c/core.c).
    """

    def __init__(self, cells: Cells) -> None:
        self.layout, self._cells = cells.layout, cells
        self._lock = threading.RLock()

    @classmethod
    def of(cls, layout: AnyLayout, dtype: str, contents: Contents | None = None) -> Counters:
        return cls(Cells(layout, dtype, *contents or ()))

    def export(self, store: Callable[[Contents], T]) -> T:
        return self.read(lambda values: store(Contents(values, self.bound)))

    def binding(self) -> tuple[Any, ...]:
        cells = self._cells
        return self.layout.packed, cells.array, cells.guard, arithmetic.is_real(cells.array)

    @property
    def nbytes(self) -> int:
        return self._cells.array.nbytes

    @property
    def bound(self) -> float:
        return self._cells.bound

    def read(self, work: Callable[[Array], T]) -> T:
        guard = self._cells.guard
        with self._lock:
            outer = guard[HELD]
            try:
                guard[HELD] = True
                return work(self._cells.array)
            finally:
                guard[HELD] = outer

    def _refuse_reentry(self) -> None:
        with self._lock:
            if self._cells.guard[HELD]:
                raise RuntimeError(
                    "a sketch cannot be changed from inside one of its own calls, "
                    "such as by a signal handler or a key's __index__"
                )

    def _write(self, work: Callable[..., None], *arguments: Any) -> None:
        self._refuse_reentry()
        self.read(lambda _: work(*arguments))

    def copy(self) -> Counters:
        return Counters(self.read(lambda _: self._cells.copy()))

    def clear(self) -> None:
        self._write(self._cells.replace, 0, 0.0)

    def drain(self, receive: Callable[[Counters], None]) -> None:
        def work() -> None:
            receive(self.copy())
            self._cells.replace(0, 0.0)

        self._write(work)

    def scale(self, factor: float) -> None:
        self._write(self._cells.scale, factor)

    def combine(self, other: Counters, operation: np.ufunc) -> None:
        self._refuse_reentry()
        self.read_with(other, lambda *_: self._cells.combine(other._cells, operation))

    def add_batch(self, batch: Batch, threads: int = 1) -> None:
        if drafts.is_small(batch):
            self._write(self._cells.add, *drafts.read(batch, 0, batch.length))
        elif batch.real:  # Summing floats apart would change their rounding.
            self._write(drafts.add_through_copy, self._cells, batch)
        else:
            self._write(self._cells.combine, drafts.sum_apart(batch, threads), np.add)
