"""The inner loops of a ledger, in C. Their contracts are on the twins in numpy_ledger.py."""

from __future__ import annotations

import numpy as np

from ..layout import Array
from ..prefixes import PrefixTable
from . import _native
from .numpy_ledger import Updates

index_ledger = _native.index_ledger
join_spans = _native.join_spans


def tally(
    table: PrefixTable,
    cells: Array | None,
    known: Array,
    counts: Array,
    updates: Updates,
    odds: tuple[float, float],
    tick: int,
) -> tuple[Array, Array]:
    most = len(known) + len(updates.fingerprints)
    totals, origins = np.empty(most + 1, counts.dtype), np.empty(most - len(known), np.int64)
    totals[1 : len(known) + 1] = counts  # The first takes what belongs to no key.
    cells, real = counts[:0].copy() if cells is None else cells, counts.dtype.kind == "f"
    new = _native.tally(table, cells, known, totals, *updates, odds, tick, real, origins)
    return totals[1 : len(known) + new + 1], origins[:new]
