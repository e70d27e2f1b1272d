"""The inner loops of a prefix table in C. The contracts are on the twins in numpy_prefixes.py."""

from __future__ import annotations

import numpy as np

from ..layout import Array
from ..prefixes import ROWS, PrefixTable
from . import _native


def prefix_slots(table: PrefixTable, fingerprints: Array, kinds: Array) -> Array:
    out = np.empty((len(fingerprints), ROWS), np.uint32)
    _native.prefix_slots(table, fingerprints, kinds, out)
    return out


def add_prefixes(
    table: PrefixTable, cells: Array, fingerprints: Array, kinds: Array, deltas: Array
) -> None:
    _native.add_prefixes(table, cells, fingerprints, kinds, deltas, cells.dtype.kind == "f")


def estimate_prefixes(table: PrefixTable, cells: Array, fingerprints: Array, kinds: Array) -> Array:
    out = np.empty(len(fingerprints), cells.dtype)
    _native.estimate_prefixes(table, cells, fingerprints, kinds, cells.dtype.kind == "f", out)
    return out


def poll_prefixes(
    table: PrefixTable,
    cells: Array,
    fingerprints: Array,
    kinds: Array,
    offsets: Array,
    limit: float,
    first_row: int,
) -> Array:
    out, real = np.empty(len(fingerprints)), cells.dtype.kind == "f"
    _native.poll_prefixes(table, cells, fingerprints, kinds, offsets, limit, first_row, real, out)
    return out


def search_prefixes(
    table: PrefixTable, gains: Array, first_row: int, start: int, count: int, beam: int
) -> Array:
    out = np.empty(beam, np.uint64)
    return out[: _native.search_prefixes(table, gains, first_row, start, count, out)].copy()
