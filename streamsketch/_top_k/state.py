"""A state that is a summary of named keys, kept as packed entries and a table."""

from __future__ import annotations

import functools
from collections.abc import Callable
from typing import Any, cast

import numpy as np

from .._inputs.chunks import Chunk
from .._inputs.parts import Hashed
from .._inputs.reading import KeySet
from .._layout import AnyLayout, Array
from .._state.arithmetic import converted
from .._state.base import Blueprint, Plan, SketchState, Transaction
from .._state.totals import Total
from .._storage.fields import Reader, Writer
from ..estimates import Estimates
from . import answers, codec, packed
from .entries import Entries
from .layout import PrefixLayout
from .summary import Summary


class Named(SketchState):
    """Python changes a copy of the summary, and puts it in place in one step."""

    __slots__ = ("_dtype", "_packed", "layout")

    def __init__(self, layout: AnyLayout, dtype: str, held: list[Any]) -> None:
        self.layout, self._dtype, self._packed = cast(PrefixLayout, layout), dtype, held

    @classmethod
    def empty(cls, layout: AnyLayout, dtype: str) -> Named:
        return cls(layout, dtype, [bytearray(_blank_page(layout, dtype)), None])

    @classmethod
    def decode(cls, layout: AnyLayout, dtype: str, reader: Reader) -> Named:
        summary = codec.read(cast(PrefixLayout, layout), dtype, reader)
        summary.fit(1, review=False)
        return cls(layout, dtype, _put_away(summary))

    def encode(self, writer: Writer) -> None:
        codec.write(self.summary(), writer)

    @property
    def nbytes(self) -> int:
        entries, cells = self._packed
        return len(entries) + len(cells or b"")

    @property
    def total(self) -> float:
        return packed.total_in(self._packed[0], self._dtype).net

    @property
    def exact(self) -> bool:
        return self._packed[1] is None

    def binding(self) -> tuple[object, ...]:
        return (self._packed,)

    def summary(self) -> Summary:
        """A copy of what is held."""
        entries, pace, bound, total = packed.read(self._packed[0], self._dtype)
        table, cells = self.layout.prefixes, self._packed[1]
        cells = cells and packed.read_table(table, cells, self._dtype)
        return Summary(self.layout, cells, entries, total, pace, bound)

    def copy(self) -> Named:
        return Named(self.layout, self._dtype, [part and bytearray(part) for part in self._packed])

    def astype(self, blueprint: Blueprint) -> Named:
        old, real, dtype = self.summary(), blueprint.real, blueprint.form.description.dtype
        cells = None if old.cells is None else converted(old.cells, real)
        entries = old.entries._replace(counts=converted(old.entries.counts, real))
        new = Summary(self.layout, cells, entries, old.total.astype(dtype), old.pace)
        return Named(self.layout, dtype, _put_away(new))

    def folded(self, layout: PrefixLayout) -> Named:
        summary = self.summary()
        summary.fold(layout)
        return Named(layout, self._dtype, _put_away(summary))

    def equals(self, other: Named) -> bool:
        mine, theirs = self.summary(), other.summary()
        if mine.total.net != theirs.total.net:
            return False
        if mine.cells is not None or theirs.cells is not None:
            return np.array_equal(mine.counters(), theirs.counters())
        a, b = (each.live_entries().in_order() for each in (mine, theirs))
        return np.array_equal(a.fingerprints, b.fingerprints) and np.array_equal(a.counts, b.counts)

    def is_empty(self) -> bool:
        if self.total or not packed.bound_in(self._packed[0]):
            return not self.total
        summary = self.summary()
        return not (summary.entries.counts if summary.cells is None else summary.counters()).any()

    # Changes.

    def plan_adopt(self, summary: Summary) -> Plan:
        return [functools.partial(self._packed.__setitem__, slice(None), _put_away(summary))]

    def _plan(self, change: Callable[..., None], *arguments: object) -> Plan:
        summary = self.summary()
        change(summary, *arguments)
        return self.plan_adopt(summary)

    def transaction(self) -> Transaction:
        return _SummaryTransaction(self, self.summary())

    def plan_clear(self) -> Plan:
        return self.plan_adopt(_blank_summary(self.layout, self._dtype))

    def plan_combine(self, other: Named, operation: np.ufunc) -> Plan:
        return self._plan(Summary.combine, other.summary(), operation)

    def plan_scale(self, factor: float, operation: np.ufunc) -> Plan:
        return self._plan(Summary.scale, factor, operation)

    # Answers.

    def counters(self) -> Array:
        return self.summary().counters()

    def estimates(self, keys: Hashed) -> Array:
        return self.summary().estimates(keys.keys.fingerprints, keys.kind_column)

    def query(self, keys: KeySet, method: str, confidence: float) -> Callable[[], Estimates]:
        return functools.partial(answers.query, self.summary(), keys, confidence)

    def product(self, other: Named) -> tuple[float, float, float]:
        return answers.product(self.summary(), other.summary())


class _SummaryTransaction(Transaction):
    def __init__(self, state: Named, summary: Summary) -> None:
        self._state, self._summary = state, summary

    def add(self, chunk: Chunk) -> None:
        self._summary.add(chunk)

    def plan(self) -> Plan:
        return self._state.plan_adopt(self._summary)


def _put_away(summary: Summary) -> list[Any]:
    page = packed.write(summary.entries, summary.space, summary.pace, summary.bound, summary.total)
    return [page, None if summary.cells is None else packed.write_table(summary.cells)]


def _blank_summary(layout: PrefixLayout, dtype: str) -> Summary:
    entries = Entries.nameless(np.empty(0, np.uint64), np.empty(0, dtype), np.empty(0, np.uint8))
    return Summary(layout, None, entries, Total(0).astype(dtype))


@functools.lru_cache(16)
def _blank_page(layout: PrefixLayout, dtype: str) -> bytes:
    return bytes(_put_away(_blank_summary(layout, dtype))[0])
