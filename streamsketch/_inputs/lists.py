"""A part that is a column of lists or arrays. Each row is a tuple."""

from __future__ import annotations

import itertools
from collections.abc import Iterable
from typing import TypeGuard

import numpy as np

from .. import _engines
from .._keys.canonical import check_nesting, too_large
from .._keys.fingerprints import chain
from .._keys.scalars import is_null
from .._keys.tags import Canonical, Tag
from .._layout import MAX_KEY_SIZE, MEMBER_SIZE, Array, Keys
from .objects import Objects
from .parts import Hashed, Part, Reading, any_of, require_tuples

_MEMBERS_AT_ONCE = 2**18


class Lists(Part):
    """`members` has the first row's members, then the second's, and so on."""

    def __init__(self, members: Part, lengths: Array) -> None:
        self._members, self._lengths = members, lengths.astype(np.int64)
        self._edges = np.concatenate([[0], self._lengths.cumsum()])

    def __len__(self) -> int:
        return len(self._lengths)

    def show_null(self, row: int) -> str:
        return "null" if self.nulls is not None and self.nulls[row] else "a list with a null"

    def _take(self, rows: Array) -> Lists:
        lengths = self._lengths[rows]
        shifts = np.repeat(self._edges[rows] - (lengths.cumsum() - lengths), lengths)
        return Lists(self._members.take(shifts + np.arange(len(shifts))), lengths)

    def _canonical(self) -> list[Canonical]:
        members = self._members.canonical()
        return [tuple(members[a:b]) for a, b in itertools.pairwise(self._edges.tolist())]

    def _hash(self, reading: Reading) -> Hashed:
        require_tuples(reading)
        if self._lengths.max() * MEMBER_SIZE > MAX_KEY_SIZE:
            raise too_large(reading.subject(int(self._lengths.argmax())))
        fingerprints, nulls = np.empty(len(self), np.uint64), np.zeros(len(self), bool)
        cuts = np.flatnonzero(np.diff(self._edges[:-1] // _MEMBERS_AT_ONCE)) + 1
        for rows in np.split(np.arange(len(self)), cuts):
            some = self._take(rows) if len(cuts) else self
            owners = np.repeat(rows, some._lengths)
            words = np.empty(0, np.uint64)
            if len(owners):
                hashed = some._members.hash(reading.of_members(owners))
                words = hashed.keys.fingerprints
                if hashed.nulls is not None:
                    nulls[owners[hashed.nulls]] = True
            start = chain(reading.layout.hashing, Tag.TUPLE)
            fingerprints[rows] = _engines.active.chain_lists(start, words, some._lengths)
        return Hashed(Keys.of(fingerprints), any_of(nulls))


def _is_list(item: object) -> TypeGuard[Iterable[object]]:
    return isinstance(item, list) or (isinstance(item, np.ndarray) and item.ndim > 0)


def _members(row: Iterable[object]) -> Iterable[object]:
    """NumPy's own scalars are slow to read, but only they show a float's width or a time's unit."""
    return row.tolist() if isinstance(row, np.ndarray) and row.dtype.kind in "biuUSO" else row


def from_objects(items: list[object], depth: int = 0) -> Part:
    """A column of objects, which is how pandas and NumPy hold a column of lists."""
    if not items or type(items[0]) is str:
        return Objects(items)
    first = next(itertools.filterfalse(is_null, items), None)
    if not _is_list(first) or not all(_is_list(item) or is_null(item) for item in items):
        return Objects(items)
    check_nesting(depth, "a column of lists")
    rows = [list(_members(item)) if _is_list(item) else None for item in items]
    members = [member for row in rows for member in row or ()]
    lengths = np.array([len(row or ()) for row in rows])
    nulls = any_of(np.array([row is None for row in rows]))
    return Lists(from_objects(members, depth + 1), lengths).with_nulls(nulls)
