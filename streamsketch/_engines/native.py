"""The inner loops in C. Each function here has its contract on its twin in NumPy."""

from __future__ import annotations

from collections.abc import Callable
from functools import partial
from typing import TYPE_CHECKING

import numpy as np

from .._layout import Addends, AnyLayout, Array, Hashing, Keys, Table
from . import _native

if TYPE_CHECKING:
    from typing_extensions import Buffer

NAME = "native"
PATHS = ("avx512", "avx2", "baseline")

fill = _native.fill
highest_tag = _native.highest_tag
select_path = _native.select_path


def _real(values: Array) -> bool:
    return values.dtype.kind == "f"


def fingerprint_integers(hashing: Hashing, words: Array) -> Array:
    out = np.empty(len(words), np.uint64)
    _native.fingerprint_integers(hashing, words, words.dtype.kind == "i", out)
    return out


def fingerprint_floats(hashing: Hashing, values: Array, limit: float) -> tuple[Array, Array, int]:
    out, marks = np.empty(len(values), np.uint64), np.empty(len(values), np.uint8)
    return out, marks, _native.fingerprint_floats(hashing, values, limit, out, marks)


def fingerprint_objects(
    layout: AnyLayout, items: list[object], start: int, stop: int, depth: int
) -> tuple[Keys, Array, int]:
    out, _, spellings = keys = Keys.blank(layout, stop - start)
    marks = np.empty(stop - start, np.uint8)
    seen = _native.fingerprint_objects(layout.packed, items, start, depth, out, spellings, marks)
    return keys, marks, seen


def fingerprint_spans(layout: AnyLayout, data: Buffer, starts: Array, ends: Array) -> Keys | None:
    out, _, spellings = keys = Keys.blank(layout, len(starts))
    inside = _native.fingerprint_spans(layout.packed, data, starts, ends, out, spellings)
    return keys if inside else None


def fingerprint_views(layout: AnyLayout, views: Array, buffers: tuple[Buffer, ...]) -> Keys | None:
    out, _, spellings = keys = Keys.blank(layout, len(views))
    inside = _native.fingerprint_views(layout.packed, views, buffers, out, spellings)
    return keys if inside else None


def mix(states: Array, words: Array) -> Array:
    out = np.empty(len(words), np.uint64)
    _native.mix(states, words, out)
    return out


def chain_lists(state: int, words: Array, lengths: Array) -> Array:
    out = np.empty(len(lengths), np.uint64)
    _native.chain_lists(state, words, lengths, out)
    return out


def drop(words: Array, mask: Array) -> Array:
    out = np.empty_like(words)
    return out[: _native.drop(words, mask, out)]


def narrow(counters: Array) -> bytes:
    return _native.narrow(counters, _real(counters))


def number_labels(labels: Array) -> tuple[Array, Array, Array]:
    numbers = np.empty(len(labels), np.uint32)
    firsts, sizes = np.empty((2, len(labels)), np.int64)
    count = _native.number_labels(labels, numbers, firsts, sizes)
    return numbers, firsts[:count].copy(), sizes[:count].copy()


def spread(words: Array, numbers: Array, sizes: Array) -> Array:
    out = np.empty_like(words)
    _native.spread(words, numbers, sizes.cumsum() - sizes, out)
    return out


def slots(table: Table, fingerprints: Array) -> Array:
    out = np.empty((len(fingerprints), table.depth), np.uint32)
    _native.slots(table, fingerprints, out)
    return out


def prepare_add(
    layout: AnyLayout, counters: Array, parts: list[Addends]
) -> list[Callable[[], object]]:
    packed, real = layout.packed, _real(counters)
    return [partial(_native.add, packed, counters, *keys, deltas, real) for keys, deltas in parts]


def add(layout: AnyLayout, counters: Array, keys: Keys, deltas: Array) -> None:
    _native.add(layout.packed, counters, *keys, deltas, _real(counters))


def estimate(table: Table, cells: Array, fingerprints: Array) -> Array:
    out = np.empty(len(fingerprints), cells.dtype)
    _native.estimate(table, cells, fingerprints, _real(cells), out)
    return out


def medians(slots: Array, cells: Array) -> Array:
    out = np.empty(len(slots), cells.dtype)
    _native.medians(slots, slots.shape[1], cells, _real(cells), out)
    return out


def scatter(slots: Array, values: Array, cells: Array) -> None:
    _native.scatter(slots, slots.shape[1], values, _real(cells), cells)


def gather(slots: Array, cells: Array) -> Array:
    out = np.empty(len(slots))
    _native.gather(slots, slots.shape[1], cells, out)
    return out


def renumber(slots: Array, size: int) -> tuple[Array, Array]:
    renumbered, cells = np.empty_like(slots), np.empty(slots.size, np.uint32)
    # A place for every cell of a small table; else a hash table that is at most half full.
    index = np.zeros(1 << (min(size, 2 * slots.size) - 1).bit_length(), np.uint32)
    return renumbered, cells[: _native.renumber(slots, index, renumbered, cells)]
