"""The inner loops of a prefix table in C. The contracts are on the twins in loops.py."""

from __future__ import annotations

import numpy as np

from .._engines import extension
from .._layout import Array
from .layout import ROWS, PrefixTable


def prefix_slots(table: PrefixTable, fingerprints: Array, kinds: Array) -> Array:
    out = np.empty((len(fingerprints), ROWS), np.uint32)
    extension.prefix_slots(table, fingerprints, kinds, out)
    return out


def add_prefixes(
    table: PrefixTable, cells: Array, fingerprints: Array, kinds: Array, deltas: Array
) -> None:
    extension.add_prefixes(table, cells, fingerprints, kinds, deltas, cells.dtype.kind == "f")


def estimate_prefixes(table: PrefixTable, cells: Array, fingerprints: Array, kinds: Array) -> Array:
    out = np.empty(len(fingerprints), cells.dtype)
    extension.estimate_prefixes(table, cells, fingerprints, kinds, cells.dtype.kind == "f", out)
    return out


def huber_scores(
    table: PrefixTable,
    cells: Array,
    fingerprints: Array,
    kinds: Array,
    offsets: Array,
    limit: float,
    first_row: int,
) -> Array:
    out, real = np.empty(len(fingerprints)), cells.dtype.kind == "f"
    extension.huber_scores(table, cells, fingerprints, kinds, offsets, limit, first_row, real, out)
    return out


def search_prefixes(
    table: PrefixTable, gains: Array, first_row: int, start: int, count: int, beam: int
) -> Array:
    out = np.empty(beam, np.uint64)
    return out[: extension.search_prefixes(table, gains, first_row, start, count, out)].copy()
