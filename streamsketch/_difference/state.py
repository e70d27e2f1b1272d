"""The state of a `DifferenceSketch`: the lanes of a difference table, in NumPy or in C."""

from __future__ import annotations

from collections.abc import Callable
from functools import partial
from typing import cast

import numpy as np

from .._engines import extension
from .._inputs.batches import Batch
from .._inputs.chunks import Chunk
from .._inputs.parts import Hashed
from .._inputs.reading import KeySet
from .._layout import AnyLayout, Array
from .._state.base import Blueprint, NumpyState, Plan, SketchState, Transaction
from .._state.lock import Lock, commit
from .._state.native import NativeState
from .._storage.fields import Reader, Writer, damaged
from ..estimates import Estimates
from . import loops, runs, strata
from .answers import Vector, exact
from .field import SUMS_BYTES, Sums
from .layout import COUNT, FIRST_CELL, LOAD, MOST_LOAD, STRATA, DifferenceLayout

_LANES_AT_ONCE = 2**18


class Differences(SketchState):
    """What the two engines' states share."""

    __slots__ = ()

    @property
    def dimensions(self) -> DifferenceLayout:
        raise NotImplementedError

    def lanes(self, count: int | None = None) -> Array:
        """A copy of all, or of the first `count`."""
        raise NotImplementedError

    def sums(self) -> Sums:
        return Sums.of(self.lanes(STRATA))

    def reduced(self) -> Array:
        loops.reduce(self.dimensions, lanes := self.lanes())
        return lanes

    def equals(self, other: Differences) -> bool:
        return self.sums() == other.sums() and np.array_equal(self.reduced(), other.reduced())

    def is_empty(self) -> bool:
        return not any(self.sums()) and not self.reduced()[LOAD + 1 :].any()

    def folded(self, blueprint: Blueprint) -> SketchState:
        """For a blueprint with fewer cells."""
        layout = cast(DifferenceLayout, blueprint.layout)
        loops.fold(self.dimensions, lanes := self.lanes(), layout.cells)
        loops.reduce(layout, lanes := lanes[: layout.size].copy())
        return cast(SketchState, blueprint.own(NumpyTable(layout, lanes)))

    def counters(self) -> Array:
        return self.dimensions.cells_in(self.lanes())[:, COUNT].copy()

    def _vector(self) -> Vector:
        return Vector.of(self.dimensions, self.lanes())

    def estimates(self, keys: Hashed) -> Array:
        return self._vector().values_at(keys.keys.fingerprints, keys.kind_column)

    def query(self, keys: KeySet, method: str, confidence: float) -> Callable[[], Estimates]:
        vector = self._vector()
        return lambda: exact(keys.values, vector.values_at(keys.fingerprints, keys.kinds), None)

    def product(self, other: Differences) -> tuple[float, float, float]:
        vector = self._vector()
        return vector.product(vector if other is self else other._vector()), 1.0, 1.0


class NumpyTable(Differences, NumpyState):
    def __init__(self, layout: AnyLayout, lanes: Array) -> None:
        self._layout, self._lanes = cast(DifferenceLayout, layout), lanes

    @classmethod
    def empty(cls, layout: AnyLayout, dtype: str) -> NumpyTable:
        return cls(layout, np.zeros(layout.size, np.int64))

    @classmethod
    def decode(cls, layout: AnyLayout, dtype: str, reader: Reader) -> NumpyTable:
        layout = cast(DifferenceLayout, layout)
        if not (sums := Sums.unpacked(reader.take(SUMS_BYTES))).fit:
            raise damaged("its total or checksum is out of range")
        if len(reader.rest) < layout.cells // 8:
            raise damaged("it ends too soon")
        reader.claim(8 * layout.size)
        sums.put(lanes := np.zeros(layout.size, np.int64))
        lanes[LOAD], lanes[STRATA:FIRST_CELL] = 1, strata.read(reader)
        if (used := runs.unpack(layout, lanes, 0, layout.cells, True, 1, reader.rest)) < 0:
            raise damaged("its cells end too soon, or a sum in one is not below its prime")
        reader.take(used)
        return cls(layout, lanes)

    def encode(self, writer: Writer) -> None:
        cells = runs.pack(self._layout, self._lanes, 0, self._layout.cells, True)
        writer.put(self.sums().packed(), strata.packed(self._lanes), cells)

    @property
    def dimensions(self) -> DifferenceLayout:
        return self._layout

    @property
    def nbytes(self) -> int:
        return self._lanes.nbytes

    @property
    def bound(self) -> float:  # type: ignore[override]
        """Only the total and the checksum can overflow."""
        total, checksum = self.sums()
        return max(abs(total), abs(checksum) / 2**64)

    def lanes(self, count: int | None = None) -> Array:
        return self._lanes[:count].copy()

    def copy(self) -> NumpyTable:
        return NumpyTable(self._layout, self.lanes())

    def astype(self, blueprint: Blueprint) -> NumpyTable:
        """Its blueprints all have the one type of counter."""
        return self.copy()

    def transaction(self) -> Transaction:
        return _TableTransaction(self)

    def plan_replace(self, lanes: Array) -> Plan:
        """The first lanes, or all."""
        return [partial(self._lanes.__setitem__, slice(len(lanes)), lanes)]

    def plan_clear(self) -> Plan:
        return [partial(self._lanes.fill, 0)]

    def plan_combine(self, other: Differences, operation: np.ufunc) -> Plan:
        self.sums().plus(other.sums(), 1 if operation is np.add else -1).checked()
        loops.reduce(self._layout, lanes := operation(self._lanes, other.lanes()))
        return self.plan_replace(lanes)

    def plan_scale(self, factor: float, operation: np.ufunc) -> Plan:
        return self.plan_replace(loops.scaled(self._layout, self.reduced(), int(factor)))

    def plan_add(self, terms: loops.Terms) -> Plan:
        """The sums are not checked."""
        head = self.lanes(STRATA if self._lanes[LOAD] + len(terms.values) <= MOST_LOAD else None)
        if len(head) > STRATA:
            loops.reduce(self._layout, head)
        head[LOAD] += len(terms.values)
        self.sums().plus(terms.sums).put(head)
        add = partial(np.add.at, self._lanes, terms.places.ravel(), terms.values.ravel())
        return [*self.plan_replace(head), add]


class _TableTransaction(Transaction):
    """A few updates wait, and go straight into the table. More go into a copy."""

    def __init__(self, table: NumpyTable) -> None:
        self._table, self._sums = table, table.sums()
        self._waiting: loops.Terms | None = None
        self._copy: NumpyTable | None = None

    def add(self, chunk: Chunk) -> None:
        layout = self._table.dimensions
        step = max(1, _LANES_AT_ONCE // layout.cell_lanes)
        for start in range(0, chunk.length, step):
            if self._waiting:
                self._copy = self._copy or self._table.copy()
                commit(self._copy.plan_add(self._waiting))
            rows = np.arange(start, min(start + step, chunk.length))
            self._waiting = loops.terms_of(layout, chunk.take(rows))
            self._sums = self._sums.plus(self._waiting.sums)

    def plan(self) -> Plan:
        self._sums.checked()
        if not (self._copy and self._waiting):
            return self._table.plan_add(self._waiting) if self._waiting else []
        commit(self._copy.plan_add(self._waiting))
        return self._table.plan_replace(self._copy.lanes())


class NativeTable(extension.DifferenceTable, NativeState, Differences):
    __slots__ = ()

    twin = NumpyTable

    @property
    def dimensions(self) -> DifferenceLayout:
        return cast(DifferenceLayout, self.layout)

    def lanes(self, count: int | None = None) -> Array:
        self.copy_lanes(lanes := np.empty(count or self.layout.size, np.int64))
        return lanes

    def add_batch(self, lock: Lock, batch: Batch, threads: int = 1) -> None:
        """Reading a batch whole is cheaper than copying a table that is larger than it."""
        if batch.length and batch.length <= self.layout.size // 4:
            lock.write(lambda: self.add_chunk(batch.all_rows().read()))
        else:
            super().add_batch(lock, batch, threads)
