"""A state that is one dense array of counters, with its codec and its answers."""

from __future__ import annotations

from collections.abc import Callable

import numpy as np

from .. import _engines
from .._decode.products import inner_product
from .._inputs.batches import Batch
from .._inputs.parts import Hashed
from .._inputs.reading import KeySet
from .._layout import Addends, AnyLayout, Array
from .._state.arithmetic import converted
from .._state.base import Blueprint, Plan, SketchState, Transaction
from .._state.lock import Lock, commit
from .._storage.fields import Reader, Writer
from ..estimates import Estimates
from . import staging
from .cells import Cells
from .decoder import query

_HEADROOM, _LARGE_FLOAT = 2.0**200, 2.0**823


class Counters(SketchState):
    __slots__ = ("_cells",)

    def __init__(self, cells: Cells) -> None:
        self._cells = cells

    @classmethod
    def empty(cls, layout: AnyLayout, dtype: str) -> Counters:
        return cls(Cells(layout, dtype))

    @classmethod
    def holding(cls, layout: AnyLayout, counters: Array) -> Counters:
        return cls(Cells(layout, counters.dtype, counters))

    @classmethod
    def decode(cls, layout: AnyLayout, dtype: str, reader: Reader) -> Counters:
        if run := reader.run(layout.size):
            return cls(Cells(layout, dtype, *run))
        reader.claim(8 * layout.size)
        return cls.empty(layout, dtype)

    def encode(self, writer: Writer) -> None:
        writer.run(self._cells.array if writer.flat or not self.is_empty() else None)

    @property
    def nbytes(self) -> int:
        return self._cells.array.nbytes

    def binding(self) -> tuple[object, ...]:
        return self._cells.array, self._cells.guard

    def copy(self) -> Counters:
        return Counters(self._cells.copy())

    def astype(self, blueprint: Blueprint) -> Counters:
        return self.holding(blueprint.layout, converted(self._cells.array, blueprint.real))

    def equals(self, other: Counters) -> bool:
        return np.array_equal(self._cells.array, other._cells.array)

    def is_empty(self) -> bool:
        return not self._cells.bound or not self._cells.array.any()

    # Changes.

    def transaction(self) -> Transaction:
        return staging.CellsTransaction(self._cells)

    def plan_clear(self) -> Plan:
        return self._cells.plan_replace(0, 0.0)

    def plan_combine(self, other: Counters, operation: np.ufunc) -> Plan:
        return self._cells.plan_combine(other._cells, operation)

    def plan_scale(self, factor: float, operation: np.ufunc) -> Plan:
        return self._cells.plan_scale(factor, operation)

    def add_batch(self, lock: Lock, batch: Batch, threads: int = 1) -> None:
        """Where it can, this reads the batch before it takes the lock."""
        if batch.is_small:
            addends = Addends(*batch.all_rows().read()[:2])
            lock.write(lambda: commit(self._cells.plan_add([addends])))
        elif batch.rules.real:  # Summing floats apart would change their rounding.
            super().add_batch(lock, batch)
        else:
            total = staging.sum_apart(batch, threads)
            lock.write(lambda: commit(self._cells.plan_merge(total)))

    # Answers.

    def counters(self) -> Array:
        return self._cells.array

    def _table(self) -> Array:
        return self._cells.layout.table_of(self._cells.array)

    def estimates(self, keys: Hashed) -> Array:
        table = self._cells.layout.table
        return _engines.active.estimate(table, self._table(), keys.keys.fingerprints)

    def product(self, other: Counters) -> tuple[float, float, float]:
        return inner_product(self._cells.layout.table, self._table(), other._table())

    def query(self, keys: KeySet, method: str, confidence: float) -> Callable[[], Estimates]:
        layout = self._cells.layout

        def decode(counters: Array) -> Estimates:
            cells, wanted = layout.table_of(counters), (keys.values, keys.fingerprints)
            return query(layout.table, cells, *wanted, confidence, method, layout.repetitions)

        result = self.decoded(decode)
        return lambda: result

    def decoded(self, decode: Callable[[Array], Estimates]) -> Estimates:
        """Decoders add counters up, so floats near the top of their range are scaled down first."""
        if self._cells.bound < _LARGE_FLOAT:
            return decode(self._cells.array)
        return decode(self._cells.array / _HEADROOM)._times(_HEADROOM)
