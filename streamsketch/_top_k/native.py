"""The inner loops of a prefix table in C. The contracts are on the twins in loops.py."""

from __future__ import annotations

import numpy as np

from .._engines import extension
from .._layout import Array
from .layout import KINDS, OUTER_BIN, ROWS, PrefixTable, Step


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
    rows: range,
) -> Array:
    out, real = np.empty(len(fingerprints)), cells.dtype.kind == "f"
    extension.huber_scores(
        table, cells, fingerprints, kinds, offsets, limit, rows.start, rows.stop, real, out
    )
    return out


def step_values(
    table: PrefixTable,
    cells: Array,
    keys: tuple[Array, Array],
    values: Array,
    confounded: Array,
    step: Step,
) -> float:
    return extension.step_values(
        table, cells, *keys, values, confounded, step, cells.dtype.kind == "f"
    )


def search_prefixes(
    table: PrefixTable, gains: Array, first_row: int, start: int, count: int, beam: int
) -> Array:
    out = np.empty(beam, np.uint64)
    return out[: extension.search_prefixes(table, gains, first_row, start, count, out)].copy()


def prove_prefixes(
    table: PrefixTable, gains: Array, paths: Array, prices: Array, first_row: int
) -> tuple[Array, Array]:
    totals, surpluses = np.empty((2, len(paths) * len(KINDS)), np.int32)
    extension.prove_prefixes(table, gains, paths, prices, first_row, totals, surpluses)
    return totals, surpluses


def row_peaks(table: PrefixTable, cells: Array) -> Array:
    out = np.empty(ROWS)
    extension.row_peaks(table, cells, cells.dtype.kind == "f", out)
    return out


def clipping_limit(cells: Array, stride: int) -> tuple[float, float]:
    return extension.clipping_limit(cells, stride, cells.dtype.kind == "f")


def bin_cells(cells: Array, scale: float, bins: Array) -> Array:
    counts = np.empty(2 * OUTER_BIN + 1, np.int64)
    extension.bin_cells(cells, scale, cells.dtype.kind == "f", bins, counts)
    return counts


def slot_gains(bins: Array, gains: Array) -> Array:
    out = np.empty(2 * len(bins), np.int8)
    extension.slot_gains(bins, gains, out)
    return out
