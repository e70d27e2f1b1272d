"""A state that is a ledger of named keys, kept as a page and a table."""

from __future__ import annotations

import functools
from collections.abc import Callable
from typing import Any

import numpy as np

from ..entries import Entries
from ..inputs.chunks import Chunk
from ..layout import Array
from ..prefixes import PrefixLayout
from ..storage import NamedContents
from ..totals import Total
from . import pages
from .base import Draft, Plan, State
from .latch import Latch
from .ledger import Ledger


class Named(State):
    """Python changes a copy of the ledger, and puts it in place in one step."""

    __slots__ = ("_dtype", "_pages")

    layout: PrefixLayout

    def __init__(self, layout: PrefixLayout, dtype: str, held: list[Any], latch: Latch) -> None:
        self.layout, self._dtype, self._pages, self.latch = layout, dtype, held, latch

    @classmethod
    def of(cls, layout: PrefixLayout, dtype: str, contents: Any, latch: Latch) -> State:
        if contents is None:
            return cls(layout, dtype, [bytearray(_blank_page(layout, dtype)), None], latch)
        cells, entries, total, pace = contents
        entries = entries._replace(counts=entries.counts.astype(dtype))
        ledger = Ledger(
            layout, None if cells is None else cells.astype(dtype), entries, total, pace
        )
        ledger.fit(1, review=False)
        return cls(layout, dtype, _put_away(ledger), latch)

    @property
    def nbytes(self) -> int:
        page, cells = self._pages
        return len(page) + len(cells or b"")

    @property
    def bound(self) -> float:
        return pages.bound_in(self._pages[0])

    @property
    def total(self) -> float:
        return pages.total_in(self._pages[0], self._dtype).net

    @property
    def exact(self) -> bool:
        return self._pages[1] is None

    def binding(self) -> tuple[Any, ...]:
        return self.layout.packed, self.latch.flag, self._dtype == "float64", self._pages

    def ledger(self) -> Ledger:
        """A copy of what is held."""
        return self.latch.read(self._ledger)

    def ledgers_with(self, other: Named) -> tuple[Ledger, Ledger]:
        return self.latch.read_with(other.latch, lambda: (self._ledger(), other._ledger()))

    def _ledger(self) -> Ledger:
        page, cells = self._pages
        entries, pace, bound, total = pages.read(page, self._dtype)
        cells = cells and pages.read_table(self.layout.prefixes, cells, self._dtype)
        return Ledger(self.layout, cells, entries, total, pace, bound)

    def _counters(self) -> Array:
        return self._ledger().counters()

    def contents(self) -> NamedContents:
        ledger = self._ledger()
        entries = ledger.live_entries() if ledger.cells is None else ledger.entries
        return NamedContents(ledger.cells, entries, ledger.total, ledger.pace)

    def _copy(self, latch: Latch) -> State:
        held = [page and bytearray(page) for page in self._pages]
        return Named(self.layout, self._dtype, held, latch)

    def equals(self, other: Named) -> bool:
        mine, theirs = self.ledgers_with(other)
        if mine.total.net != theirs.total.net:
            return False
        if mine.cells is not None or theirs.cells is not None:
            return np.array_equal(mine.counters(), theirs.counters())
        a, b = (each.live_entries().in_order() for each in (mine, theirs))
        return np.array_equal(a.fingerprints, b.fingerprints) and np.array_equal(a.counts, b.counts)

    def is_empty(self) -> bool:
        if not (self.bound or self.total):
            return True
        ledger = self.ledger()
        values = ledger.entries.counts if ledger.cells is None else ledger.counters()
        return not (ledger.total.net or values.any())

    def plan_adopt(self, ledger: Ledger) -> Plan:
        return [functools.partial(self._pages.__setitem__, slice(None), _put_away(ledger))]

    def _plan(self, change: Callable[..., None], *arguments: Any) -> Plan:
        ledger = self._ledger()
        change(ledger, *arguments)
        return self.plan_adopt(ledger)

    def draft(self) -> Draft:
        return _LedgerDraft(self, self._ledger())

    def plan_clear(self) -> Plan:
        return self.plan_adopt(_blank_ledger(self.layout, self._dtype))

    def plan_combine(self, other: Named, operation: np.ufunc) -> Plan:
        return self._plan(Ledger.combine, other._ledger(), operation)

    def plan_scale(self, factor: float, operation: np.ufunc) -> Plan:
        return self._plan(Ledger.scale, factor, operation)

    def folded(self, layout: PrefixLayout) -> State:
        ledger = self.ledger()
        ledger.fold(layout)
        return Named(layout, self._dtype, _put_away(ledger), Latch())


class _LedgerDraft(Draft):
    def __init__(self, state: Named, ledger: Ledger) -> None:
        self._state, self._ledger = state, ledger

    def add(self, chunk: Chunk) -> None:
        self._ledger.add(chunk)

    def plan(self) -> Plan:
        return self._state.plan_adopt(self._ledger)


def _put_away(ledger: Ledger) -> list[Any]:
    page = pages.write(ledger.entries, ledger.space, ledger.pace, ledger.bound, ledger.total)
    return [page, None if ledger.cells is None else pages.write_table(ledger.cells)]


def _blank_ledger(layout: PrefixLayout, dtype: str) -> Ledger:
    entries = Entries.nameless(np.empty(0, np.uint64), np.empty(0, dtype), np.empty(0, np.uint8))
    return Ledger(layout, None, entries, Total(0).astype(dtype))


@functools.lru_cache(16)
def _blank_page(layout: PrefixLayout, dtype: str) -> bytes:
    return bytes(_put_away(_blank_ledger(layout, dtype))[0])
