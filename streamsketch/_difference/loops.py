"""Changing the lanes of a difference table. c/difference/cells.c does the same in C."""

from __future__ import annotations

import operator
from typing import NamedTuple

import numpy as np

from .._engines import twin
from .._inputs.chunks import Chunk
from .._inputs.parts import kind_column
from .._layout import NO_INTEGER, Array
from . import codes, field, native, strata
from .field import LIMB_MASK, Sums
from .layout import (
    CHECK,
    CODE,
    COUNT,
    FIRST_CELL,
    HEAD_BITS,
    LIMB_BITS,
    LOAD,
    NARROW_PRIME,
    STRATA,
    DifferenceLayout,
)


def _codes_of(layout: DifferenceLayout, chunk: Chunk) -> tuple[Array, Array]:
    """Each key's hash, and the words of its code."""
    fingerprints = chunk.keys.fingerprints
    kinds = kind_column(chunk.kinds, chunk.length).astype(np.uint64)
    hashes = codes.key_hash(layout, fingerprints, kinds)
    words = np.zeros((chunk.length, layout.words, 2), np.int64)
    words[:, 0, 0] = (codes.head_of(hashes, kinds) | fingerprints << HEAD_BITS) & LIMB_MASK
    words[:, 0, 1] = fingerprints >> LIMB_BITS - HEAD_BITS
    if layout.max_key_bytes and len(rows := np.flatnonzero(kinds == NO_INTEGER)):
        for row, key in zip(rows.tolist(), chunk.canonical(rows), strict=True):
            if spelled := codes.spelled(layout, key):
                hashes[row], words[row] = spelled[0], list(map(field.limbs_of, spelled[1]))
    return hashes, words


class Terms(NamedTuple):
    places: Array
    """A row of lanes for each update."""
    values: Array
    """What it adds to each of them."""
    sums: Sums


def terms_of(layout: DifferenceLayout, chunk: Chunk) -> Terms:
    hashes, words = _codes_of(layout, chunk)
    deltas = np.broadcast_to(chunk.deltas, chunk.length)
    terms = np.empty((chunk.length, layout.cell_lanes), np.int64)
    terms[:, COUNT] = deltas
    terms[:, CHECK] = field.narrow_times((hashes & 0xFFFFFFFF).view(np.int64), deltas)
    terms[:, CODE:] = field.times(words, deltas[:, None, None]).reshape(-1, 2 * layout.words)
    rows = [
        FIRST_CELL + layout.cell_lanes * cells.view(np.int64)[:, None] + range(layout.cell_lanes)
        for cells in codes.cells_of(hashes, layout.cells)
    ]
    values = deltas.tolist()
    return Terms(
        np.column_stack([*rows, STRATA + strata.stratum_of(hashes)]),
        np.column_stack([*[terms] * len(rows), terms[:, CHECK]]),
        Sums(sum(values), sum(map(operator.mul, values, hashes.tolist()))),
    )


def _words_in(layout: DifferenceLayout, lanes: Array) -> Array:
    """A view of the cells' words."""
    return layout.cells_in(lanes).reshape(-1, 1 + layout.words, 2)[:, 1:]


@twin(native.reduce)
def reduce(layout: DifferenceLayout, lanes: Array) -> None:
    """Put a table in the one form that equal tables share."""
    Sums.of(lanes).put(lanes)
    lanes[LOAD] = 1
    lanes[STRATA:FIRST_CELL] %= NARROW_PRIME
    layout.cells_in(lanes)[:, CHECK] %= NARROW_PRIME
    _words_in(layout, lanes)[:] = field.reduced(_words_in(layout, lanes))


@twin(native.fold)
def fold(layout: DifferenceLayout, lanes: Array, cells: int) -> None:
    """Make the first `cells` a whole table, by adding each later cell to its parent, last first.

    Each later cell is left as it was when it was the last of a table.
    """
    table, words, stop = layout.cells_in(lanes), _words_in(layout, lanes), layout.cells
    while stop > cells:
        half = 1 << (stop - 1).bit_length() - 1
        start = max(cells, half)
        table[start:stop, CHECK] %= NARROW_PRIME
        words[start:stop] = field.carried(words[start:stop])
        table[start - half : stop - half] += table[start:stop]
        stop = start


def scaled(layout: DifferenceLayout, lanes: Array, factor: int) -> Array:
    """A reduced table times an int64. Both engines use this one."""
    out, factors = lanes.copy(), np.array([factor], np.int64)
    Sums(0, 0).plus(Sums.of(lanes), factor).checked().put(out)
    layout.cells_in(out)[:, COUNT] *= factors
    for checks in (out[STRATA:FIRST_CELL], layout.cells_in(out)[:, CHECK]):
        checks[:] = field.narrow_times(checks, factors)
    _words_in(layout, out)[:] = field.times(_words_in(layout, lanes), factors)
    return out
