"""A part that is Python objects. The engine reads the usual ones, and Python the rest."""

from __future__ import annotations

import contextlib
import operator
from typing import Any

import numpy as np

from .. import _engines
from .._decode.later import kept
from .._keys.canonical import Canonical, canonical, holds_null
from .._keys.fingerprints import fingerprint
from .._keys.numeric import is_number
from .._keys.scalars import is_a
from .._keys.tags import Tag
from .._layout import (
    HOLDS_NULL,
    INT_KEYS,
    KIND_BITS,
    NEGATIVE,
    NO_INTEGER,
    PAIR,
    STR_KEYS,
    UNREAD,
    Array,
    Hashing,
    Keys,
)
from ..partial_key import PartialKey
from .arrays import Times
from .parts import Hashed, Part, Reading
from .rules import ambiguous, checked_key, takes_any_key


def changed_size() -> RuntimeError:
    return RuntimeError("a list changed size while it was read; nothing was added")


def mark_of(key: Canonical) -> int:
    if type(key) is int:
        return NEGATIVE * (key < 0)
    pair = type(key) is tuple and len(key) == 2 and is_number(key[1])
    return NO_INTEGER + HOLDS_NULL * holds_null(key) + PAIR * pair


class Objects(Part):
    """Rows `start` to `stop` of a list. Slicing it would cost a third as much as hashing it."""

    read_by_engine = False
    """Whether the engine has read every row by itself, and so can name them too."""
    _stamps: Times | None = None

    def __init__(self, items: list[Any], start: int = 0, stop: int | None = None) -> None:
        self._items, self._start = items, start
        self._stop = len(items) if stop is None else stop
        # C reads a list in place, which no other thread may then change.
        if _engines.FREE_THREADED:
            self._items, self._start, self._stop = self.items(), 0, len(self)

    def __len__(self) -> int:
        return self._stop - self._start

    def in_place(self) -> tuple[list[object], int]:
        """The list itself, and where the rows start in it."""
        if len(self._items) < self._stop:
            raise changed_size()
        return self._items, self._start

    def items(self) -> list[Any]:
        items = self._items[self._start : self._stop]
        if len(items) != len(self):
            raise changed_size()
        if self.nulls is not None:
            for row in np.flatnonzero(self.nulls).tolist():
                items[row] = None
        return items

    def refuse_numbers(self, first: int) -> None:
        items = self.items()
        if not set(map(type, items)) <= {str, bytes, type(None)}:
            for position, item in enumerate(items, first):
                if is_number(canonical(item, f"a member of the key at position {position}")):
                    raise ambiguous(position)

    def show_null(self, row: int) -> str:
        item = self.items()[row]
        if isinstance(item, tuple):
            return "a tuple with a null"
        return "NaN" if isinstance(item, float | np.floating) else str(item)

    def _take(self, rows: Array) -> Part:
        if len(self._items) < self._stop:
            raise changed_size()
        if not len(rows):
            return Objects([])
        # One tight loop lets the processor fetch many scattered objects at once.
        places = (rows + np.intp(self._start)).tolist()
        return Objects(list(operator.itemgetter(*places, 0, 0)(self._items)[:-2]))

    def _canonical(self) -> list[Canonical]:
        items, ready = self.items(), {str, int, PartialKey}
        if set(map(type, items)) <= ready:
            return items
        return [key if type(key) in ready else canonical(key) for key in items]

    def _hash(self, reading: Reading) -> Hashed:
        layout = reading.layout
        if self.nulls is not None:
            return Objects(self.items())._hash(reading)
        keys, marks, seen = _engines.active.fingerprint_objects(
            layout, self._items, self._start, self._stop, reading.depth
        )
        self.read_by_engine = not seen & UNREAD
        if seen & UNREAD and takes_any_key(layout) and (stamps := self._as_timestamps()):
            self._stamps = stamps
            return stamps.hash(reading)
        if seen & UNREAD:
            self._hash_unusual(reading, self.items(), keys, marks)
            seen = int(np.bitwise_or.reduce(marks))
        if seen & PAIR and not reading.pairs:
            raise ambiguous(reading.position(int((marks & PAIR).argmax())))
        if layout.locator and layout.key_types == INT_KEYS:
            codes = layout.locator.codes(layout.hashing, keys.fingerprints, marks == NEGATIVE)
            keys = keys._replace(codes=codes)
        nulls = marks & HOLDS_NULL != 0 if seen & HOLDS_NULL else None
        return Hashed(keys, nulls, marks & KIND_BITS if layout.records_kinds else NO_INTEGER)

    def tagged_words(self) -> tuple[Tag, Array] | None:
        return None if self._stamps is None else self._stamps.tagged_words()

    def _as_timestamps(self) -> Times | None:
        """The rows as a column, if all are pandas' Timestamps, which are slow one by one."""
        items = self.items()
        if not is_a(items[0], "pandas", "Timestamp") or len(set(map(type, items))) > 1:
            return None
        with contextlib.suppress(OverflowError):  # Outside the range of nanoseconds.
            ticks = np.fromiter(map(operator.attrgetter("value"), items), np.int64, len(items))
            naive = operator.countOf(map(operator.attrgetter("tzinfo"), items), None)
            if naive in (0, len(items)):
                return Times(ticks, "ns", Tag.DATETIME if naive else Tag.INSTANT)
        return None

    @staticmethod
    def _hash_unusual(reading: Reading, items: list[object], keys: Keys, marks: Array) -> None:
        """Fill in the unread rows. For a sketch with a key type, make `items` of that type."""
        layout, typed = reading.layout, not takes_any_key(reading.layout)
        stand_in = 0 if layout.key_types & INT_KEYS else "" if layout.key_types & STR_KEYS else b""
        rows, found, known = np.flatnonzero(marks >= UNREAD).tolist(), [], {}
        for row in rows:
            item, subject = items[row], reading.subject(row)
            key: Canonical
            if reading.partial and isinstance(item, PartialKey) and layout.key_types != INT_KEYS:
                if Hashing.of(item.seed, item.hash) != layout.hashing:
                    raise ValueError(
                        f"{subject} is a PartialKey from a sketch with another seed or hash"
                    )
                key, known[row] = b"" if not typed else stand_in, item.fingerprint
            else:
                key = (
                    checked_key(layout, item, subject)
                    if typed
                    else canonical(item, subject, reading.depth)
                )
            found.append(key)
            items[row] = stand_in if key is None else key
        if typed:
            again = _engines.active.fingerprint_objects(layout, items, 0, len(items), 0)[0]
            keys.fingerprints[:], keys.spellings[:] = again.fingerprints, again.spellings
        else:
            keys.fingerprints[rows] = [fingerprint(layout.hashing, key) for key in found]
        keys.fingerprints[list(known)] = list(known.values())
        marks[rows] = list(map(mark_of, found))


class Unicode(Objects):
    """A NumPy array of str. Keys are read as objects, and times from the array itself."""

    def __init__(self, array: Array) -> None:
        self.array, self._start, self._stop = array, 0, len(array)

    @kept
    def _items(self) -> list[Any]:  # type: ignore[override]
        items: list[Any] = self.array.tolist()
        return items
