"""The inner loops of a prefix table in NumPy: the executable specification.

A key is a uint64 fingerprint and a uint8 kind. Cells are int64 or float64, and integers wrap.
"""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np

from .._engines import twin
from .._engines.numpy_engine import medians
from .._layout import Array
from . import native
from .layout import (
    FIRST_CREDIT,
    FULL_CREDIT,
    KIND_FACTOR,
    LAST_CREDIT,
    ROWS,
    SIGN_BIT,
    TOLL,
    TREE_ROWS,
    PrefixTable,
    prefix_bits,
)

_KEYS_AT_ONCE = 2**12
_U32, _U64 = np.uint32, np.uint64
_UNSEEN_BITS = np.array([64 - prefix_bits(row) for row in range(ROWS)], _U64)


def _place(table: PrefixTable, rows: int | slice, upper: Array, lower: Array) -> Array:
    """Slots within a row, from what the row sees of a fingerprint's two halves."""
    salts = np.frombuffer(table.salts, _U32)
    mixed = upper.astype(_U32) * salts[0::2][rows] + lower.astype(_U32) * (salts[1::2] | 1)[rows]
    cells = (mixed.astype(_U64) * _U64(table.width) >> _U64(32)).astype(_U32)
    slots: Array = cells << 1 | mixed >> SIGN_BIT & 1
    return slots


@twin(native.prefix_slots)
def prefix_slots(table: PrefixTable, fingerprints: Array, kinds: Array) -> Array:
    """Each key's slots, as a uint32 array of shape (keys, 32)."""
    words = fingerprints[:, None]
    upper = words >> np.maximum(_UNSEEN_BITS, _U64(32))
    upper[:, TREE_ROWS:] += kinds[:, None].astype(_U64) * _U64(KIND_FACTOR)
    lower = (words & _U64(2**32 - 1)) >> _UNSEEN_BITS
    # The last bit negates the key's column, so keys with one prefix cancel instead of piling up.
    slots = _place(table, slice(None), upper, lower) ^ (words & _U64(1)).astype(_U32)
    return slots + np.arange(0, 2 * table.size, 2 * table.width, dtype=_U32)


def _columns(
    table: PrefixTable, fingerprints: Array, kinds: Array
) -> Iterator[tuple[slice, Array, Array]]:
    """Some of the keys at a time, with their cells and their signs."""
    for start in range(0, len(fingerprints), _KEYS_AT_ONCE):
        part = slice(start, start + _KEYS_AT_ONCE)
        slots = prefix_slots(table, fingerprints[part], kinds[part])
        yield part, (slots >> 1).astype(np.intp), 1 - 2 * (slots & 1).astype(np.int8)


@twin(native.add_prefixes)
def add_prefixes(
    table: PrefixTable, cells: Array, fingerprints: Array, kinds: Array, deltas: Array
) -> None:
    """Add one delta for each key, or one for all, in stream order.

    The cells change in a single step, so an interrupt cannot leave half a batch.
    """
    deltas = np.broadcast_to(deltas, len(fingerprints))
    target = cells if len(fingerprints) <= _KEYS_AT_ONCE else cells.copy()
    for part, places, signs in _columns(table, fingerprints, kinds):
        np.add.at(target, places.ravel(), (signs * deltas[part, None]).ravel())
    if target is not cells:
        cells[:] = target


@twin(native.estimate_prefixes)
def estimate_prefixes(table: PrefixTable, cells: Array, fingerprints: Array, kinds: Array) -> Array:
    """The median of each key's signed cells."""
    out = np.empty(len(fingerprints), cells.dtype)
    for start in range(0, len(out), _KEYS_AT_ONCE):
        part = slice(start, start + _KEYS_AT_ONCE)
        out[part] = medians(prefix_slots(table, fingerprints[part], kinds[part]), cells)
    return out


@twin(native.huber_scores)
def huber_scores(
    table: PrefixTable,
    cells: Array,
    fingerprints: Array,
    kinds: Array,
    offsets: Array,
    limit: float,
    first_row: int,
) -> Array:
    """For each key, the sum of clip(signed cell + offset, -limit, limit), from `first_row` on.

    Cells become float64 first, so that even the lowest int64 has a sign. Rows are summed in order.
    """
    out = np.empty(len(fingerprints))
    for part, places, signs in _columns(table, fingerprints, kinds):
        readings = (cells[places].astype(np.float64) * signs)[:, first_row:] + offsets[part, None]
        out[part] = readings.clip(-limit, limit).cumsum(axis=1)[:, -1]
    return out


@twin(native.search_prefixes)
def search_prefixes(
    table: PrefixTable, gains: Array, first_row: int, start: int, count: int, beam: int
) -> Array:
    """The fingerprints, in rising order, whose slots gain most from `first_row` down the tree.

    `gains` is an int8 for each slot of the table; the sign that a fingerprint's last bit gives is
    left out. The search begins with `count` prefixes of `first_row`, from `start`. In each row a
    path adds its gain to its credit and pays the toll, and is dropped if nothing is left. Credit
    is capped, or the near misses of one strong key would crowd out all weak ones.

    The 8, 4 and 2 times `beam` richest paths survive the first three rows, and `beam` each later
    one; of equals, the lowest. Those that end with more than `LAST_CREDIT` are returned.
    """
    paths = np.arange(count, dtype=_U64) + _U64(start)
    credits = np.full(count, FIRST_CREDIT, np.int16)
    for row in range(first_row, TREE_ROWS):
        if row > first_row:
            paths = (paths[:, None] << _U64(2) | np.arange(4, dtype=_U64)).ravel()
            credits = credits.repeat(4)
        lower_bits = max(prefix_bits(row) - 32, 0)
        slots = _place(table, row, paths >> _U64(lower_bits), paths & _U64(2**lower_bits - 1))
        credits = (credits + gains[2 * row * table.width :].take(slots) - TOLL).clip(0, FULL_CREDIT)
        kept = np.flatnonzero(credits > (LAST_CREDIT if row == TREE_ROWS - 1 else 0))
        if len(kept) > (room := beam << max(first_row + 3 - row, 0)):
            kept = np.sort(kept[np.argsort(-credits[kept], kind="stable")[:room]])
        paths, credits = paths[kept], credits[kept]
    return paths
