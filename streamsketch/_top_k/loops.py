"""The inner loops of a prefix table in NumPy: the executable specification.

A key is a uint64 fingerprint and a uint8 kind. Cells are int64 or float64, and integers wrap.
"""

from __future__ import annotations

import math
from collections.abc import Iterator

import numpy as np

from .._decode.system import cast
from .._engines import twin
from .._engines.numpy_engine import medians
from .._layout import Array
from . import native
from .layout import (
    FIRST_CREDIT,
    FULL_CREDIT,
    KIND_FACTOR,
    KINDS,
    LAST_CREDIT,
    LAST_ROWS,
    OUTER_BIN,
    ROWS,
    SIGN_BIT,
    SUM_STRANDS,
    TOLL,
    TREE_ROWS,
    PrefixTable,
    Step,
    prefix_bits,
)

_KEYS_AT_ONCE, _CELLS_AT_ONCE = 2**12, 2**16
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
    rows: range,
) -> Array:
    """For each key, the sum of clip(signed cell + offset, -limit, limit) over adjacent `rows`.

    Cells become float64 first, so that even the lowest int64 has a sign. Rows are summed in order.
    """
    out = np.empty(len(fingerprints))
    for part, places, signs in _columns(table, fingerprints, kinds):
        readings = (cells[places].astype(np.float64) * signs)[:, rows] + offsets[part, None]
        out[part] = readings.clip(-limit, limit).cumsum(axis=1)[:, -1]
    return out


@twin(native.step_values)
def step_values(
    table: PrefixTable,
    cells: Array,
    keys: tuple[Array, Array],
    values: Array,
    confounded: Array,
    step: Step,
) -> float:
    """Move the keys' values toward the centre of their cells, all at once, and take the moves from
    the cells. Returns the sum of the squared moves. `confounded` keys go by the last rows alone."""
    rows, (fingerprints, kinds) = range(step.first_row, ROWS), keys
    pulls = huber_scores(table, cells, *keys, np.zeros(len(values)), step.limit, rows)
    # Clipped cells say which way to go, but not how far: the median does.
    if step.inside:
        moves = cast(pulls / (len(rows) * step.inside), values.dtype)
        far = np.abs(pulls) > 0.55 * len(rows) * step.limit
    else:
        moves = np.zeros_like(values)
        far = (np.abs(pulls) > 0.25 * len(rows) * step.limit) | (values != 0)
    moves[far] = estimate_prefixes(table, cells, fingerprints[far], kinds[far])
    slots = prefix_slots(table, fingerprints[confounded], kinds[confounded])
    moves[confounded] = medians(slots[:, -LAST_ROWS:], cells)
    moves = np.where(np.abs(values + moves, dtype=np.float64) > step.line, moves, -values)
    values += moves
    moving = moves != 0
    add_prefixes(table, cells, fingerprints[moving], kinds[moving], -moves[moving])
    return float(np.square(moves, dtype=np.float64).cumsum()[-1:].sum())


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


@twin(native.prove_prefixes)
def prove_prefixes(
    table: PrefixTable, gains: Array, paths: Array, prices: Array, first_row: int
) -> tuple[Array, Array]:
    """For each path with each kind in turn, its total gain and its surplus, as int32.

    The surplus is the least by which the gain from a row on exceeds that row's price. `prices`
    are int32, for rows 0 to `TREE_ROWS`. Rows before `first_row` gain nothing.
    """
    fingerprints, kinds = paths.repeat(len(KINDS)), np.tile(np.array(KINDS, np.uint8), len(paths))
    totals, surpluses = np.empty((2, len(kinds)), np.int32)
    for start in range(0, len(kinds), _KEYS_AT_ONCE):
        part = slice(start, start + _KEYS_AT_ONCE)
        slots = prefix_slots(table, fingerprints[part], kinds[part])
        gained = gains.take(slots ^ (fingerprints[part, None] & _U64(1)).astype(_U32))
        gained[:, :first_row] = 0
        from_each_row = gained[:, ::-1].cumsum(axis=1, dtype=np.int32)[:, ::-1]
        totals[part] = from_each_row[:, 0]
        surpluses[part] = (from_each_row[:, : len(prices)] - prices).min(axis=1)
    return totals, surpluses


@twin(native.row_peaks)
def row_peaks(table: PrefixTable, cells: Array) -> Array:
    """The largest magnitude in each row, as floats."""
    rows = cells.reshape(ROWS, table.width)
    return np.asarray(np.abs([rows.min(axis=1), rows.max(axis=1)], dtype=np.float64).max(axis=0))


@twin(native.clipping_limit)
def clipping_limit(cells: Array, stride: int) -> tuple[float, float]:
    """The limit at which every `stride`th cell, clipped, has a mean square of limit**2 / 3, and
    the share of those cells that are inside it. There may be at most 4,096 of them.

    Newton's method finds the limit's square from above.
    """
    sample = np.square(cells[::stride], dtype=np.float64)
    count = len(sample)
    squares = np.append(sample, np.zeros(-count % SUM_STRANDS)).reshape(-1, SUM_STRANDS)
    most = math.inf if 3 * np.count_nonzero(squares) > count else 0.0
    while most and (room := count - 3 * int(np.count_nonzero(squares > most))) > 0:
        lower = 3 * np.where(squares > most, 0, squares).sum(axis=0).cumsum().item(-1) / room
        if not lower < 0.999 * most:
            break
        most = lower
    # Two readings, at 3/4 and 5/4 of the limit, since equal keys may stand exactly at it.
    beyond = sum(int(np.count_nonzero(squares > share * most)) for share in (0.5625, 1.5625))
    return math.sqrt(most), 1 - beyond / (2 * count)


@twin(native.bin_cells)
def bin_cells(cells: Array, scale: float, bins: Array) -> Array:
    """Write the bin of each cell times `scale` to `bins`, and return how many cells each bin has.

    Bin `OUTER_BIN` is for zero, and the first and last bins take all that lies beyond them.
    """
    counts = np.zeros(2 * OUTER_BIN + 1, np.int64)
    for start in range(0, len(cells), _CELLS_AT_ONCE):
        part = slice(start, start + _CELLS_AT_ONCE)
        bins[part] = (cells[part] * scale + (OUTER_BIN + 0.5)).clip(0, 2 * OUTER_BIN)
        counts += np.bincount(bins[part], minlength=len(counts))
    return counts


@twin(native.slot_gains)
def slot_gains(bins: Array, gains: Array) -> Array:
    """The int8 gain of every slot: for each cell that of its bin, then that of the opposite bin."""
    pairs = np.stack([gains, gains[::-1]], axis=1).view(np.int16).ravel()
    out = np.empty(len(bins), np.int16)
    for start in range(0, len(out), _CELLS_AT_ONCE):
        part = slice(start, start + _CELLS_AT_ONCE)
        out[part] = pairs.take(bins[part])
    return out.view(np.int8)
