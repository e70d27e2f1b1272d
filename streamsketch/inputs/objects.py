"""A part that is Python objects. The engine reads the usual ones, and Python the rest."""

from __future__ import annotations

import operator
from typing import Any

import numpy as np

from .. import engines
from ..keys.fingerprints import fingerprint
from ..keys.plain import Plain, Tag, Tagged, holds_null, plain
from ..layout import (
    HOLDS_NULL,
    INT_KEYS,
    KIND_BITS,
    NEGATIVE,
    NO_INTEGER,
    PAIR,
    STR_KEYS,
    UNREAD,
    Array,
    BitLocator,
    BlockLocator,
    Hashing,
    Keys,
)
from ..partial_key import PartialKey
from .arrays import Integers
from .parts import Hashed, Part, Reading
from .rules import ambiguous, plain_key, takes_any_key


def changed_size() -> RuntimeError:
    return RuntimeError("a list changed size while it was read; nothing was added")


def _is_number(key: Plain) -> bool:
    return type(key) is int or (isinstance(key, Tagged) and key.tag == Tag.FLOAT)


def mark_of(key: Plain) -> int:
    if type(key) is int:
        return NEGATIVE * (key < 0)
    pair = type(key) is tuple and len(key) == 2 and _is_number(key[1])
    return NO_INTEGER + HOLDS_NULL * holds_null(key) + PAIR * pair


class Objects(Part):
    """Rows `start` to `stop` of a list. Slicing it would cost a third as much as hashing it."""

    def __init__(self, items: list[Any], start: int = 0, stop: int | None = None) -> None:
        self._items, self._start = items, start
        self._stop = len(items) if stop is None else stop

    def __len__(self) -> int:
        return self._stop - self._start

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
                if _is_number(plain(item, f"a member of the key at position {position}")):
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

    def _plain(self) -> list[Plain]:
        items, ready = self.items(), {str, int, PartialKey}
        if set(map(type, items)) <= ready:
            return items
        return [key if type(key) in ready else plain(key) for key in items]

    def _hash(self, reading: Reading) -> Hashed:
        layout = reading.layout
        if self.nulls is not None:
            return Objects(self.items())._hash(reading)
        keys, marks, seen = engines.active.fingerprint_objects(
            layout, self._items, self._start, self._stop, reading.depth
        )
        items = None
        if seen & UNREAD:
            items = self.items()
            self._hash_unusual(reading, items, keys, marks)
            seen = int(np.bitwise_or.reduce(marks))
        if seen & PAIR and not reading.pairs:
            raise ambiguous(reading.position(int((marks & PAIR).argmax())))
        if isinstance(layout.locator, BlockLocator):
            indices = np.fromiter(map(operator.index, items or self.items()), np.int64)
            keys = Integers(indices).hash(reading).keys
        elif isinstance(layout.locator, BitLocator) and seen & NEGATIVE:
            # A code is the fingerprint of a key's low 64 bits, whatever its sign.
            flips = (marks == NEGATIVE) * np.uint64(layout.hashing.negative)
            keys = keys._replace(codes=keys.fingerprints ^ flips)
        nulls = marks & HOLDS_NULL != 0 if seen & HOLDS_NULL else None
        return Hashed(keys, nulls, marks & KIND_BITS if layout.records_kinds else NO_INTEGER)

    @staticmethod
    def _hash_unusual(reading: Reading, items: list[Any], keys: Keys, marks: Array) -> None:
        """Fill in the unread rows. For a sketch with a key type, make `items` of that type."""
        layout, typed = reading.layout, not takes_any_key(reading.layout)
        stand_in = 0 if layout.key_types & INT_KEYS else "" if layout.key_types & STR_KEYS else b""
        rows, found, known = np.flatnonzero(marks >= UNREAD).tolist(), [], {}
        for row in rows:
            item, subject = items[row], reading.subject(row)
            key: Plain
            if reading.partial and isinstance(item, PartialKey) and layout.key_types != INT_KEYS:
                if Hashing.of(item.seed, item.hash) != layout.hashing:
                    raise ValueError(
                        f"{subject} is a PartialKey from a sketch with another seed or hash"
                    )
                key, known[row] = b"" if not typed else stand_in, item.fingerprint
            else:
                key = (
                    plain_key(layout, item, subject)
                    if typed
                    else plain(item, subject, reading.depth)
                )
            found.append(key)
            items[row] = stand_in if key is None else key
        if typed:
            again = engines.active.fingerprint_objects(layout, items, 0, len(items), 0)[0]
            keys.fingerprints[:], keys.spellings[:] = again.fingerprints, again.spellings
        else:
            keys.fingerprints[rows] = [fingerprint(layout.hashing, key) for key in found]
        keys.fingerprints[list(known)] = list(known.values())
        marks[rows] = list(map(mark_of, found))
