"""The inner loops in NumPy: the executable specification, and the engine that needs no compiler.

The native engine has the same functions and gives the same results. Arrays are contiguous and
aligned. Integer arithmetic wraps: callers rule out overflow first.
"""

from __future__ import annotations

from collections.abc import Callable, Iterator
from functools import partial
from typing import Any

import numpy as np

from ..layout import (
    CODE_BITS,
    LARGEST_PROJECTION,
    LENGTH_BYTES,
    WORD_MASK,
    Addends,
    AnyLayout,
    Array,
    BitLocator,
    BlockLocator,
    Keys,
    Table,
)
from .numpy_keys import fingerprint_floats as fingerprint_floats
from .numpy_keys import fingerprint_integers as fingerprint_integers
from .numpy_keys import fingerprint_objects as fingerprint_objects
from .numpy_keys import fingerprint_spans as fingerprint_spans
from .numpy_keys import fingerprint_views as fingerprint_views
from .numpy_keys import mix as mix
from .numpy_keys import unmix as unmix
from .numpy_ledger import index_ledger as index_ledger
from .numpy_ledger import join_spans as join_spans
from .numpy_ledger import tally as tally
from .numpy_prefixes import add_prefixes as add_prefixes
from .numpy_prefixes import estimate_prefixes as estimate_prefixes
from .numpy_prefixes import poll_prefixes as poll_prefixes
from .numpy_prefixes import prefix_slots as prefix_slots
from .numpy_prefixes import search_prefixes as search_prefixes
from .numpy_refine import best_scale as best_scale
from .numpy_refine import polish as polish
from .numpy_refine import resample as resample
from .numpy_refine import untouched as untouched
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
) -> list[Callable[[], Any]]:
    """The same, as builtins that are still to be called: no interrupt can fall inside one."""
    keys, deltas = Addends.joined(parts)
    count = len(deltas)
    step = max(1, _ENTRIES_AT_ONCE // layout.touched)

    def adding(target: Array, part: slice) -> Callable[[], Any]:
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
    locator = layout.locator
    if isinstance(locator, BlockLocator):
        salts = np.frombuffer(locator.projection_salts, _U64)
        draws = (keys.fingerprints[:, None] * salts >> _U64(48)).astype(np.int32)
        weights = sum(draws >> shift & 15 for shift in (0, 4, 8, 12)) - LARGEST_PROJECTION
        yield slots(locator.table, keys.codes) >> 1, np.asarray(weights)
    elif isinstance(locator, BitLocator):
        pattern = _bit_pattern(keys)
        for bucket in slots(locator.table, keys.fingerprints).T[:, :, None]:
            cells = (bucket >> 1).astype(np.intp) * locator.bucket_size + np.arange(
                pattern.shape[1]
            )
            yield cells, signs(bucket) * pattern
    elif locator:
        in_locator = slots(locator.table, keys.fingerprints)
        yield in_locator >> 1, signs(in_locator)


def _bit_pattern(keys: Keys) -> Array:
    """+1 for each clear bit of code and spelling, -1 for each set bit, 0 past the key's end."""
    codes = keys.codes.astype("<u8").view(np.uint8).reshape(-1, 8)
    used, message = np.full((len(codes), 1), CODE_BITS), codes
    if keys.spellings.size:
        message = np.hstack([codes, keys.spellings])
        used += 8 * LENGTH_BYTES + 8 * keys.spellings[:, :LENGTH_BYTES].copy().view("<u2")
    bits = np.unpackbits(message, axis=1, bitorder="little")
    bits = bits[:, : used.max()]
    pattern: Array = signs(bits) * (np.arange(bits.shape[1]) < used)
    return pattern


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


def peel(slots: Array, residual: Array, least: int) -> tuple[Array, Array]:
    """The paper's recovery procedure, which subtracts each key's value from `residual`.

    Take the key with the most cells to itself (of those, the one that got there last), give it
    the median of those cells, remove it, and repeat while some key has `least` such cells.
    Returns the values and how many cells each was read from; both are 0 for a key that is left.
    """
    count, depth = slots.shape
    cells = (slots >> 1).astype(np.intp)
    population = np.bincount(cells.ravel(), minlength=len(residual))
    levels = (population[cells] == 1).sum(axis=1)
    values, own_cells = np.zeros(count, residual.dtype), np.zeros(count, np.uint16)

    # Keys that share no cell affect no other, so they can go together.
    alone = levels == depth
    values[alone], own_cells[alone] = medians(slots[alone], residual), depth
    scatter(slots[alone], -values[alone], residual)

    others = np.flatnonzero(~alone).tolist()
    level = dict(zip(others, levels[others].tolist(), strict=True))
    columns = dict(zip(others, slots[others].tolist(), strict=True))
    stacks: list[dict[int, None]] = [{} for _ in range(depth + 1)]
    tenants: dict[int, set[int]] = {}
    for key in others:
        stacks[level[key]][key] = None
        for slot in columns[key]:
            tenants.setdefault(slot >> 1, set()).add(key)
    left = dict(zip(tenants, residual[list(tenants)].tolist(), strict=True))
    real = residual.dtype.kind == "f"

    def wrap(number: Any) -> Any:
        return number if real else (number + 2**63 & WORD_MASK) - 2**63

    while stack := next(filter(None, reversed(stacks[least:])), None):
        key, _ = stack.popitem()
        own = (slot for slot in columns[key] if len(tenants[slot >> 1]) == 1)
        readings = sorted(wrap(-left[s >> 1] if s & 1 else left[s >> 1]) for s in own)
        low, value = readings[(len(readings) - 1) // 2], readings[len(readings) // 2]
        if len(readings) % 2 == 0:
            value = low / 2 + value / 2 if real else (low + value + (low + value < 0)) // 2
        values[key], own_cells[key] = value, len(readings)
        for slot in columns[key]:
            left[slot >> 1] += value if slot & 1 else -value
            sharers = tenants[slot >> 1]
            sharers.remove(key)
            if len(sharers) == 1:
                (heir,) = sharers
                del stacks[level[heir]][heir]
                level[heir] += 1
                stacks[level[heir]][heir] = None
    residual[list(left)] = [wrap(number) for number in left.values()]
    return values, own_cells
