"""Peeling: a cell with one key gives that key, which is then taken out of its other cells.

Pieces leave out the cells' checks. Without them, a cell with several keys passes for one key a few
times in a run. That false key is then in the table with the opposite value, and is found and taken
back like any other. A cell gives at most one key until it is split, so this cannot go round and
round. Among large values, what is to be taken back may lie outside int64. So there a count is also
tried as one that has wrapped, and such a value is taken out in two halves. Whatever happens on the
way, the exact checksum decides whether the answer is whole.
"""

from __future__ import annotations

import collections

import numpy as np

from .._engines import twin
from .._engines.numpy_keys import unmix
from .._keys.canonical import text_or_bytes
from .._layout import NEGATIVE, Array
from . import codes, field, native, strata
from .field import Sums
from .layout import (
    CHECK,
    CODE,
    COUNT,
    NARROW_PRIME,
    ROWS,
    STRATA,
    WIDE_PRIME,
    DifferenceLayout,
)

VALUE, WORD, SORT, FINGERPRINT, FOUND_CODE = range(5)
"""The lanes of a found key. `WORD` is an integer key's low 64 bits, or else the fingerprint."""


class Peeling:
    """Works on `lanes` itself. Unless the table is `whole`, it has been folded to its first four
    cells, and its checks mean nothing."""

    def __init__(self, layout: DifferenceLayout, lanes: Array, whole: bool) -> None:
        self.layout, self.lanes, self._whole = layout, lanes, whole
        self._spent = np.zeros(layout.cells, np.uint8)
        self._found = np.empty((layout.cells, FOUND_CODE + 2 * layout.words), np.int64)
        self._count = self._cells = 0

    @property
    def found(self) -> Array:
        return self._found[: self._count]

    def extend(self, stop: int) -> bool:
        """Take in the cells before `stop`, and peel. Returns whether nothing is left."""
        start, self._cells = self._cells, stop
        self._count, finished = peel(
            self.layout, self.lanes, self._spent, self._found, self._count, start, stop, self._whole
        )
        return finished

    def keys_in_all(self) -> int:
        """About how many keys there are, found or not, when some are left."""
        return self._count + max(1, strata.keys_in(self.lanes))


def _term(hash: int, value: int, words: list[int]) -> Array:
    limbs = (limb for word in words for limb in field.limbs_of(value * word % WIDE_PRIME))
    return np.array([value, value * (hash % 2**32) % NARROW_PRIME, *limbs], np.int64)


def _split(layout: DifferenceLayout, cells: Array, found: Array, start: int, stop: int) -> range:
    """Take new cells, none of which is another's parent, out of their parents. Returns those."""
    fingerprints, sorts = found.view(np.uint64)[:, [FINGERPRINT, SORT]].T
    hashes = codes.key_hash(layout, fingerprints, sorts)
    for places in codes.cells_of(hashes, stop):
        for row in np.flatnonzero(places >= start).tolist():
            words = field.residues_in(found[row, FOUND_CODE:].tolist())
            cells[places[row]] -= _term(int(hashes[row]), int(found[row, VALUE]), words)
    half = 1 << start.bit_length() - 1
    cells[start - half : stop - half] -= cells[start:stop]
    return range(start - half, stop - half)


def _is_large(value: int) -> bool:
    return not -(2**62) <= value < 2**62


def _only_key(
    layout: DifferenceLayout, cell: list[int], value: int, index: int, cells: int
) -> tuple[tuple[int, int], list[int]] | None:
    """The identity and the words of the key that would give the cell's words with this value."""
    inverse = pow(value, -1, WIDE_PRIME)
    words = [total * inverse % WIDE_PRIME for total in field.residues_in(cell[CODE:])]
    identity = codes.identity(layout, words)
    belongs = identity and index in codes.cells_of(codes.key_hash(layout, *identity), cells)
    return (identity, words) if identity and belongs else None


@twin(native.peel)
def peel(
    layout: DifferenceLayout,
    lanes: Array,
    spent: Array,
    found: Array,
    count: int,
    start: int,
    stop: int,
    whole: bool,
) -> tuple[int, bool]:
    """Go on from `count` found keys and a table of `start` cells, to one of `stop`.

    Returns the new count, and whether the cells and both sums are now zero.
    """
    cells, sums = layout.cells_in(lanes), Sums.of(lanes)
    waiting, at = collections.deque(range(start, stop)), max(start, ROWS)
    while at < stop and not whole:
        parents = _split(layout, cells, found[:count], at, at := min(stop, 1 << at.bit_length()))
        spent[parents] = 0
        waiting.extend(parents)
    large = any(map(_is_large, found[:count, VALUE].tolist()))
    while waiting and count < len(found):
        cell = cells[index := waiting.popleft()].tolist()
        if spent[index] or not cell[COUNT]:
            continue
        value, key = cell[COUNT], _only_key(layout, cell, cell[COUNT], index, stop)
        if not (key or whole) and (large or _is_large(value)):
            value += 2**64 if value < 0 else -(2**64)
            value, key = value >> 1, _only_key(layout, cell, value, index, stop)
        if not key:
            continue
        identity, words = key
        hash = codes.key_hash(layout, *identity)
        places, term = codes.cells_of(hash, stop), _term(hash, value, words)
        if whole and (cell[CHECK] - term[CHECK]) % NARROW_PRIME:
            continue
        found[count] = _found_key(layout, value, *identity, words)
        count, sums = count + 1, sums.plus(Sums(1, hash), -value)
        spent[index], large = value == cell[COUNT], large or _is_large(value)
        cells[places] -= term
        lanes[STRATA + strata.stratum_of(np.array([hash], np.uint64))] -= term[CHECK]
        waiting.extend(places)
    sums.put(lanes)
    left = any(sums) or cells[:stop, COUNT].any()
    return count, not (left or field.reduced(cells[:stop, CODE:].reshape(-1, 2)).any())


def _found_key(
    layout: DifferenceLayout, value: int, fingerprint: int, sort: int, words: list[int]
) -> Array:
    limbs = (limb for word in words for limb in field.limbs_of(word))
    row = np.array([value % 2**64, fingerprint, sort, fingerprint, *limbs], np.uint64)
    if sort <= NEGATIVE:
        mixed = np.array([fingerprint ^ sort * layout.hashing.negative], np.uint64)
        (row[WORD],) = unmix(layout.hashing, mixed)
    return row.view(np.int64)


@twin(native.names_of)
def names_of(layout: DifferenceLayout, found: Array) -> list[str | bytes]:
    """The name of each spelled key. That of a string is a str, if it is UTF-8."""
    return [
        text_or_bytes(name) if row[SORT] == codes.NAMED + codes.STRING_TAG else name
        for row in found.tolist()
        for name in [codes.name_in(field.residues_in(row[FOUND_CODE:])) or b""]
    ]
