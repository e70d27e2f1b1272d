"""The Python half of every family's native state. c/state.h has the other.

C takes the usual cases. For the rest, the state goes through its stored form to its NumPy twin,
which makes every check and words every refusal, and comes back the same way.
"""

from __future__ import annotations

import sys
from collections.abc import Callable
from functools import partial
from typing import TYPE_CHECKING, ClassVar, cast

import numpy as np

from .._engines import extension
from .._inputs import naming
from .._inputs.batches import Batch
from .._inputs.chunks import Chunk
from .._inputs.parts import kind_column
from .._layout import AnyLayout
from .._storage.fields import Reader, Writer
from .._storage.header import HEADER_BYTES, NEWEST_VERSION
from .arithmetic import mass_of
from .base import Blueprint, NumpyState, Plan, SketchState, Transaction
from .lock import Lock, commit

if TYPE_CHECKING:
    from typing_extensions import Self

    _Methods = extension.State
else:

    class _Methods:
        __slots__ = ()


WITHIN_BUDGET, ROOMY, EXPIRING = range(3)
"""The ways of combining two states: see c/state.h."""


def native_chunk(layout: AnyLayout, chunk: Chunk) -> tuple[object, ...]:
    """As `open_chunk` in c/state.c reads it."""
    count, named = chunk.length, layout.records_kinds
    kinds = np.ascontiguousarray(kind_column(chunk.kinds, count)) if named else b""
    names = None
    if named and count and naming.needs_names(chunk):
        names = naming.key_names(chunk) if layout.records_names else naming.no_names(chunk)
    return *chunk.keys, chunk.deltas, mass_of(chunk.deltas, count), kinds, names


def native_of(matrix: extension.Matrix, state: SketchState) -> SketchState:
    if isinstance(state, NativeState):
        return state
    state.encode(writer := Writer(NEWEST_VERSION))
    found = matrix.read(writer.file.getbuffer()[HEADER_BYTES:], 0)
    assert found is not None
    return cast(SketchState, found[0])


class NativeState(_Methods, SketchState):
    """A family's class derives from its type in C, and then from this."""

    __slots__ = ()

    twin: ClassVar[type[NumpyState]]

    def as_twin(self) -> SketchState:
        reader = Reader(self.stored(), NEWEST_VERSION, self.real, sys.maxsize)
        reader.is_own = True
        return self.twin.decode(self.layout, "float64" if self.real else "int64", reader)

    def _own(self, state: SketchState) -> Self:
        return cast("Self", native_of(self.own_matrix, state))

    def _plan_in_numpy(self, plan_for: Callable[[SketchState], Plan]) -> Plan:
        commit(plan_for(twin := self.as_twin()))
        return [partial(self.adopt, self._own(twin))]

    def snapshot(self) -> Self:
        return self.copy() if (state := self.unpacked()) is self else state

    def astype(self, blueprint: Blueprint) -> Self:
        return cast("Self", blueprint.own(self.as_twin().astype(blueprint)))

    def encode(self, writer: Writer) -> None:
        writer.put(stored := self.stored())
        if writer.version == 2:
            writer.note_tag(self.own_matrix.highest_tag(stored))

    def plan_pack(self) -> Plan:
        return [self.pack]

    def plan_clear(self) -> Plan:
        return [partial(self.adopt, cast("Self", self.own_matrix.new()))]

    def plan_scale(self, factor: float, operation: np.ufunc) -> Plan:
        return self._plan_in_numpy(lambda twin: twin.plan_scale(factor, operation))

    def plan_combine(self, other: Self, operation: np.ufunc, merging: int = WITHIN_BUDGET) -> Plan:
        if self.can_take(other := self._own(other)):
            return [partial(self.combine, other, operation is np.subtract, merging)]
        return self._plan_in_numpy(lambda twin: twin.plan_combine(other.as_twin(), operation))

    def absorb(self, other: Self) -> None:
        if type(other) is type(self) and self.can_take(other):
            self.combine(other, False, ROOMY)
        else:
            super().absorb(other)

    def take_out(self, pane: Self) -> None:
        commit(self.plan_combine(pane, np.subtract, EXPIRING))

    def add_chunk(self, chunk: Chunk) -> None:
        """In place, and all or nothing."""

        def plan_for(twin: SketchState) -> Plan:
            (transaction := twin.transaction()).add(chunk)
            return transaction.plan()

        if not self.add(native_chunk(self.layout, chunk)):
            commit(self._plan_in_numpy(plan_for))

    def transaction(self) -> Transaction:
        return _OnACopy(self)

    def add_batch(self, lock: Lock, batch: Batch, threads: int = 1) -> None:
        if batch.is_one_chunk:
            lock.write(lambda: self.add_chunk(batch.all_rows().read()))
        else:
            super().add_batch(lock, batch, threads)


class _OnACopy(Transaction):
    def __init__(self, state: NativeState) -> None:
        self._state, self._copy = state, state.snapshot()

    def add(self, chunk: Chunk) -> None:
        self._copy.add_chunk(chunk)

    def plan(self) -> Plan:
        return [partial(self._state.adopt, self._copy)]
