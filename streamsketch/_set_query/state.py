"""A state that is one dense array of counters, with its codec and its answers."""

from __future__ import annotations

from collections.abc import Callable
from typing import cast

import numpy as np

from .. import _engines
from .._decode.products import inner_product
from .._engines import extension
from .._inputs.batches import Batch
from .._inputs.parts import Hashed
from .._inputs.reading import KeySet
from .._layout import Addends, AnyLayout, Array
from .._state.arithmetic import converted
from .._state.base import Blueprint, NumpyState, Plan, SketchState, Transaction
from .._state.lock import Lock, commit
from .._state.native import NativeState
from .._storage.fields import Reader, Writer
from ..estimates import Estimates
from . import staging
from .cells import Cells
from .decoder import query

_HEADROOM, _LARGE_FLOAT = 2.0**200, 2.0**823


class Dense(SketchState):
    """What the two engines' states share."""

    __slots__ = ()

    _cells: Cells

    def encode(self, writer: Writer) -> None:
        writer.run(self._cells.array if writer.flat or not self.is_empty() else None)

    def astype(self, blueprint: Blueprint) -> Dense:
        counters = Counters.holding(blueprint.layout, converted(self._cells.array, blueprint.real))
        return cast(Dense, blueprint.own(counters))

    def equals(self, other: Dense) -> bool:
        return np.array_equal(self._cells.array, other._cells.array)

    def is_empty(self) -> bool:
        return not self._cells.bound or not self._cells.array.any()

    # Changes.

    def transaction(self) -> Transaction:
        return staging.CellsTransaction(self._cells)

    def plan_clear(self) -> Plan:
        return self._cells.plan_replace(0, 0.0)

    def plan_combine(self, other: Dense, operation: np.ufunc) -> Plan:
        return self._cells.plan_combine(other._cells, operation)

    def plan_scale(self, factor: float, operation: np.ufunc) -> Plan:
        return self._cells.plan_scale(factor, operation)

    def add_batch(self, lock: Lock, batch: Batch, threads: int = 1) -> None:
        """Where it can, this reads the batch before it takes the lock."""
        if batch.is_small:
            addends = Addends(*batch.all_rows().read()[:2])
            lock.write(lambda: commit(self._cells.plan_add([addends])))
        elif batch.rules.real:  # Summing floats apart would change their rounding.
            SketchState.add_batch(self, lock, batch)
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

    def product(self, other: Dense) -> tuple[float, float, float]:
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


class Counters(Dense, NumpyState):
    def __init__(self, cells: Cells) -> None:
        self._cells = cells

    @classmethod
    def empty(cls, layout: AnyLayout, dtype: str) -> Counters:
        return cls(Cells.of(layout, dtype))

    @classmethod
    def holding(cls, layout: AnyLayout, counters: Array) -> Counters:
        return cls(Cells.of(layout, counters.dtype, counters))

    @classmethod
    def decode(cls, layout: AnyLayout, dtype: str, reader: Reader) -> Counters:
        if run := reader.run(layout.size):
            return cls(Cells.of(layout, dtype, *run))
        reader.claim(8 * layout.size)
        return cls.empty(layout, dtype)

    @property
    def nbytes(self) -> int:
        return self._cells.array.nbytes

    def copy(self) -> Counters:
        return Counters(self._cells.copy())

    @property
    def bound(self) -> float:  # type: ignore[override]
        return self._cells.bound


class NativeCounters(extension.Counters, NativeState, Dense):  # type: ignore[misc]
    """Python works on a view of its memory. A packed one is read through a copy."""

    __slots__ = ()

    twin = Counters
    transaction, plan_scale, add_batch = Dense.transaction, Dense.plan_scale, Dense.add_batch

    @property
    def _cells(self) -> Cells:  # type: ignore[override]
        array = np.frombuffer(self.block(), np.float64 if self.real else np.int64)
        return Cells(self.layout, array, self)

    def encode(self, writer: Writer) -> None:
        Dense.encode(self.unpacked(), writer) if writer.flat else super().encode(writer)

    def equals(self, other: Dense) -> bool:
        return Dense.equals(self.unpacked(), self._own(other).unpacked())

    def is_empty(self) -> bool:
        return Dense.is_empty(self.unpacked())
