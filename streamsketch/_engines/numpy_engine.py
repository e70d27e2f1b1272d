"""The inner loops in NumPy: the executable specification, and the engine that needs no compiler.

The native engine has the same functions and gives the same results. Arrays are contiguous and
aligned. Integer arithmetic wraps: callers rule out overflow first.
"""

from __future__ import annotations

from collections.abc import Callable, Iterator
from functools import partial

import numpy as np

from .._layout import Addends, AnyLayout, Array, Keys, Table
from .numpy_keys import chain_lists as chain_lists
from .numpy_keys import fingerprint_floats as fingerprint_floats
from .numpy_keys import fingerprint_integers as fingerprint_integers
from .numpy_keys import fingerprint_objects as fingerprint_objects
from .numpy_keys import fingerprint_spans as fingerprint_spans
from .numpy_keys import fingerprint_views as fingerprint_views
from .numpy_keys import highest_tag as highest_tag
from .numpy_keys import mix as mix
from .numpy_keys import unmix as unmix
from .numpy_rows import drop as drop
from .numpy_rows import fill as fill
from .numpy_rows import narrow as narrow
from .numpy_rows import number_labels as number_labels
from .numpy_rows import spread as spread

NAME = "numpy"

_ENTRIES_AT_ONCE = 2**19
_U64 = np.uint64


def slots(table: Table, fingerprints: Array) -> Array:
    """Each key's slots, as a uint32 array of shape (keys, table.depth)."""
    salts = np.frombuffer(table.salts, _U64).reshape(table.rows, table.picks)
    products = fingerprints[:, None, None] * salts
    last = np.arange(table.width - table.picks, table.width, dtype=_U64)
    cells = (products >> _U64(32)) * (last + _U64(1)) >> _U64(32)
    # Floyd's sampling: a repeat takes the cell that no earlier pick could reach.
    for pick in range(1, table.picks):
        repeats = (cells[..., :pick] == cells[..., pick, None]).any(axis=-1)
        cells[repeats, pick] = last[pick]
    cells += np.arange(0, table.size, table.width, dtype=_U64)[:, None]
    packed: Array = cells << _U64(1) | (products >> _U64(31)) & _U64(1)
    return packed.astype(np.uint32).reshape(len(fingerprints), table.depth)


def signs(slots: Array) -> Array:
    """+1 or -1 for each slot. Both engines use this one."""
    return 1 - 2 * (slots & 1).astype(np.int8)


def add(layout: AnyLayout, counters: Array, keys: Keys, deltas: Array) -> None:
    """Add one delta for each key, or one for all, in stream order.

    Without a locator, the counters may be int32.
    """
    prepare_add(layout, counters, [Addends(keys, deltas)])[0]()


def prepare_add(
    layout: AnyLayout, counters: Array, parts: list[Addends]
) -> list[Callable[[], object]]:
    """The same, as builtins that are still to be called: no interrupt can fall inside one."""
    keys, deltas = Addends.joined(parts)
    count = len(deltas)
    step = max(1, _ENTRIES_AT_ONCE // layout.touched)

    def adding(target: Array, part: slice) -> Callable[[], object]:
        entries = _entries(layout, keys.take(part))
        cells, weights = (np.hstack(columns) for columns in zip(*entries, strict=True))
        terms = (weights * deltas[part, None]).astype(counters.dtype, copy=False)
        return partial(np.add.at, target, cells.ravel(), terms.ravel())

    if 0 < count <= step:
        return [adding(counters, slice(None))]
    total = counters.copy()
    for start in range(0, count, step):
        adding(total, slice(start, start + step))()
    return [partial(counters.__setitem__, slice(None), total)]


def _entries(layout: AnyLayout, keys: Keys) -> Iterator[tuple[Array, Array]]:
    """The keys' columns of the matrix, as cells and weights: the table's, then the locator's."""
    in_table = slots(layout.table, keys.fingerprints)
    yield layout.locator_size + (in_table >> 1).astype(np.intp), signs(in_table)
    if layout.locator:
        yield from layout.locator.entries(keys)


def estimate(table: Table, cells: Array, fingerprints: Array) -> Array:
    """The median of each key's signed cells."""
    return medians(slots(table, fingerprints), cells)


def medians(slots: Array, cells: Array) -> Array:
    """The median of each column's signed cells."""
    ordered = np.sort(cells[slots >> 1] * signs(slots), axis=1)
    half = slots.shape[1] // 2
    if slots.shape[1] % 2:
        return ordered[:, half].copy()
    return midpoint(ordered[:, half - 1], ordered[:, half])


def midpoint(a: Array, b: Array) -> Array:
    """(a + b) / 2 without overflow. Integers round toward zero. Both engines use this one."""
    if a.dtype.kind == "f":
        return np.asarray(a / 2 + b / 2)
    floor = (a & b) + ((a ^ b) >> 1)
    return np.asarray(floor + ((floor < 0) & (a ^ b)))


def scatter(slots: Array, values: Array, cells: Array) -> None:
    """cells += A @ values."""
    np.add.at(cells, (slots >> 1).ravel(), (signs(slots) * values[:, None]).ravel())


def gather(slots: Array, cells: Array) -> Array:
    """A.T @ cells, for float64 cells, summed in the order of the slots."""
    terms: Array = cells[slots >> 1] * signs(slots)
    return terms.cumsum(axis=1)[:, -1].copy()


def renumber(slots: Array, size: int) -> tuple[Array, Array]:
    """Number the touched cells, of `size` in all, in the order that `slots` first name them.

    Returns the renumbered slots, and the old number of each new cell.
    """
    cells, first, rank = np.unique(slots.ravel() >> 1, return_index=True, return_inverse=True)
    order = np.argsort(first)
    numbers = np.empty(len(cells), np.uint32)
    numbers[order] = np.arange(len(cells))
    return numbers[rank].reshape(slots.shape) << 1 | slots & 1, cells[order]
