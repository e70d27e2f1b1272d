"""The state of a `TopKSketch`: a summary, in NumPy or in C."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from functools import partial
from typing import cast

import numpy as np

from .._engines import extension
from .._inputs.chunks import Chunk
from .._inputs.parts import Hashed
from .._inputs.reading import KeySet
from .._keys.names import FORM_BITS
from .._layout import AnyLayout, Array
from .._state.arithmetic import converted
from .._state.base import Blueprint, NumpyState, Plan, SketchState, Transaction
from .._state.lock import Lock, commit
from .._state.native import EXPIRING, ROOMY, WITHIN_BUDGET, NativeState
from .._state.totals import Total
from .._storage.fields import Reader, Writer
from ..estimates import Estimates
from ..partial_key import PartialKey
from . import answers, codec, listing, retention
from .entries import Entries
from .layout import PrefixLayout
from .summary import Summary

_HEADING_BYTES = 80
_INTEGER = np.dtype(np.int64)


class Named(SketchState):
    """What the two engines' states share."""

    __slots__ = ()

    def view(self) -> Summary:
        """The summary as it is now, to read. It may lack the names."""
        raise NotImplementedError

    def keys(self, fingerprints: Array, kinds: Array) -> list[object]:
        """Each key as a user knows it, or a `PartialKey`."""
        raise NotImplementedError

    def exact_listing(self, lock: Lock, k: int, level: int, sign: int) -> Estimates | None:
        """The first `k` keys from `level` up, if those can be had without taking the lock."""
        return None

    def total(self) -> float:
        return self.view().total.net

    def is_exact(self) -> bool:
        """A table that deletions have emptied is let go only at the next review."""
        summary = self.view()
        unsettled = summary.entries.where(~summary.entries.exact)
        return summary.cells is None or not summary.counters(unsettled).any()

    def named_keys(self) -> Iterator[object]:
        state = self.snapshot()
        entries = state.view().entries
        keys = state.keys(entries.fingerprints.copy(), entries.kinds)
        return (key for key in keys if not isinstance(key, PartialKey))

    def equals(self, other: Named) -> bool:
        mine, theirs = self.view(), other.view()
        if mine.total.net != theirs.total.net:
            return False
        if mine.cells is not None or theirs.cells is not None:
            return np.array_equal(mine.counters(), theirs.counters())
        a, b = (each.entries.in_order() for each in (mine, theirs))
        return np.array_equal(a.fingerprints, b.fingerprints) and np.array_equal(a.counts, b.counts)

    def is_empty(self) -> bool:
        if self.total():
            return False
        summary = self.view()
        return not (summary.entries.counts if summary.cells is None else summary.counters()).any()

    def counters(self) -> Array:
        return self.view().counters()

    def query(self, keys: KeySet, method: str, confidence: float) -> Callable[[], Estimates]:
        return partial(answers.query, self.view(), keys, confidence)

    def product(self, other: Named) -> tuple[float, float, float]:
        return answers.product(self.view(), other.view())

    def folded(self, blueprint: Blueprint) -> SketchState:
        """For a blueprint with a smaller budget."""
        summary = cast(Named, self.as_twin()).view().copy()
        summary.fold(cast(PrefixLayout, blueprint.layout))
        return cast(SketchState, blueprint.own(NumpySummary(summary)))


class NumpySummary(Named, NumpyState):
    """A change is made to a copy of the summary, which is then put in its place in one step."""

    def __init__(self, summary: Summary) -> None:
        self._summary = summary

    @classmethod
    def empty(cls, layout: AnyLayout, dtype: str) -> NumpySummary:
        entries = Entries.nameless(
            np.empty(0, np.uint64), np.empty(0, dtype), np.empty(0, np.uint8)
        )
        return cls(Summary(cast(PrefixLayout, layout), None, entries, Total(0).astype(dtype)))

    @classmethod
    def decode(cls, layout: AnyLayout, dtype: str, reader: Reader) -> NumpySummary:
        return cls(codec.read(cast(PrefixLayout, layout), dtype, reader))

    def encode(self, writer: Writer) -> None:
        codec.write(self._summary, writer)

    @property
    def nbytes(self) -> int:
        cells = self._summary.cells
        return _HEADING_BYTES + self._summary.entries.size + (0 if cells is None else cells.nbytes)

    @property
    def bound(self) -> float:  # type: ignore[override]
        return self._summary.bound

    def view(self) -> Summary:
        return self._summary

    def keys(self, fingerprints: Array, kinds: Array) -> list[object]:
        summary = self._summary
        return listing.keys_of(summary.layout.hashing, fingerprints, kinds, summary.entries)

    def estimates(self, keys: Hashed) -> Array:
        return self._summary.estimates(keys.keys.fingerprints, keys.kind_column)

    def is_lossless(self) -> bool:
        return self._summary.cells is None

    def copy(self) -> NumpySummary:
        return NumpySummary(self._summary)

    def astype(self, blueprint: Blueprint) -> NumpySummary:
        old, real = self._summary, blueprint.real
        cells, entries = old.cells, old.entries
        if cells is not None and not real and not _are_whole(cells, entries.counts):
            # The two parts of a key's value may be fractions whose sum is whole.
            cells = old.counters(entries.where(~entries.exact))
            entries = entries._replace(counts=np.where(entries.exact, entries.counts, 0))
        if cells is not None and not real and not _are_whole(cells, entries.counts):
            cells = old.counters()
            entries = entries._replace(counts=0 * entries.counts, flags=entries.flags & FORM_BITS)
        entries = entries._replace(counts=converted(entries.counts, real))
        total = old.total.astype(blueprint.form.description.dtype)
        cells = None if cells is None else converted(cells, real)
        return NumpySummary(Summary(old.layout, cells, entries, total, old.pace))

    def plan_adopt(self, summary: Summary) -> Plan:
        return [partial(setattr, self, "_summary", summary)]

    def _plan(self, change: Callable[..., None], *arguments: object) -> Plan:
        change(summary := self._summary.copy(), *arguments)
        return self.plan_adopt(summary)

    def transaction(self) -> Transaction:
        return _SummaryTransaction(self)

    def plan_clear(self) -> Plan:
        summary = self._summary
        return self.plan_adopt(self.empty(summary.layout, summary.entries.counts.dtype.name).view())

    def plan_combine(self, other: Named, operation: np.ufunc, merging: int = WITHIN_BUDGET) -> Plan:
        return self._plan(Summary.combine, cast(Named, other.as_twin()).view(), operation, merging)

    def plan_scale(self, factor: float, operation: np.ufunc) -> Plan:
        return self._plan(Summary.scale, factor, operation)

    def absorb(self, other: Named) -> None:
        commit(self.plan_combine(other, np.add, ROOMY))

    def settle(self) -> None:
        commit(self._plan(Summary.review, retention.FULL))

    def take_out(self, pane: Named) -> None:
        commit(self.plan_combine(pane, np.subtract, EXPIRING))


def _are_whole(*parts: Array) -> bool:
    return all((np.trunc(part) == part).all() for part in parts)


class _SummaryTransaction(Transaction):
    def __init__(self, state: NumpySummary) -> None:
        self._state, self._summary = state, state.view().copy()

    def add(self, chunk: Chunk) -> None:
        self._summary.add(chunk)

    def plan(self) -> Plan:
        return self._state.plan_adopt(self._summary)


class NativeSummary(extension.Summary, NativeState, Named):
    __slots__ = ()

    twin = NumpySummary

    def _total(self) -> Total:
        return Total.unpacked(self.unpacked().packed_total(), "float64" if self.real else "int64")

    def total(self) -> float:
        return self._total().net

    def view(self) -> Summary:
        state, dtype = self.unpacked(), np.float64 if self.real else np.int64
        columns, cells = state.columns()
        count = len(columns) // 17
        entries = Entries.nameless(
            np.frombuffer(columns, np.uint64, count),
            np.frombuffer(columns, dtype, count, 8 * count),
            np.frombuffer(columns, np.uint8, count, 16 * count),
        )
        table = None if cells is None else np.frombuffer(cells, dtype)
        layout = cast(PrefixLayout, self.layout)
        return Summary(layout, table, entries, state._total(), bound=self.bound)

    def _finished(self, keys: list[object]) -> list[object]:
        """C gives each key that it cannot make as a bytearray: fingerprint, form and name."""
        hashing = self.layout.hashing
        return [
            listing.named_key(hashing, int.from_bytes(key[:8], "little"), key[8], bytes(key[9:]))
            if isinstance(key, bytearray)
            else key
            for key in keys
        ]

    def keys(self, fingerprints: Array, kinds: Array) -> list[object]:
        keys, unfinished = self.names_of(fingerprints, kinds)
        return self._finished(keys) if unfinished else keys

    def exact_listing(self, lock: Lock, k: int, level: int, sign: int) -> Estimates | None:
        if (found := self.largest(lock, k, level, sign)) is None:
            return None
        keys, values, cutoff, unfinished = found
        keys = self._finished(keys) if unfinished else keys
        return Estimates._exact(keys, np.frombuffer(values, _INTEGER), cutoff)

    def estimates(self, keys: Hashed) -> Array:
        fingerprints = keys.keys.fingerprints
        values = np.empty(len(fingerprints), np.float64 if self.real else np.int64)
        self.estimate_into(fingerprints, np.ascontiguousarray(keys.kind_column), values)
        return values

    def is_lossless(self) -> bool:
        return not self.has_table()

    def is_exact(self) -> bool:
        return not self.has_table() or super().is_exact()
