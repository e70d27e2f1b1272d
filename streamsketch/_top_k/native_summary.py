"""The inner loops of a summary, in C. Their contracts are on the twins in numpy_summary.py."""

from __future__ import annotations

import numpy as np

from .._engines import extension
from .._layout import Array
from .layout import PrefixTable, Updates


def index_summary(page: bytearray) -> None:
    extension.index_summary(page)


def join_spans(text: bytes, starts: Array, lengths: Array) -> bytes:
    return extension.join_spans(text, starts, lengths)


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
    new = extension.tally(table, cells, known, totals, *updates, odds, tick, real, origins)
    return totals[1 : len(known) + new + 1], origins[:new]
