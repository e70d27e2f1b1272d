"""The description of a sketch's matrix, which both engines read. docs/format.md defines it.

The counters are a locator (if there is one) and then a table. A *slot* is one non-zero entry
of the matrix: twice the number of a cell, plus one if the key enters that cell negated.
"""

from __future__ import annotations

import abc
import operator
import struct
from collections.abc import Callable, Iterator
from typing import Any, Generic, NamedTuple, TypeAlias, TypeVar

import mmh3
import numpy as np
import xxhash

Array: TypeAlias = "np.ndarray[Any, np.dtype[Any]]"

# These are repeated in _engines/c/engine.h.
INT_KEYS, STR_KEYS, BYTES_KEYS = 1, 2, 4
MAX_CELLS_PER_KEY = 512
MAX_KEY_BYTES = 4096
LENGTH_BYTES = 2
MAX_NESTING = 16
MAX_KEY_SIZE, MEMBER_SIZE = 2**26, 64
"""A key's size is the bytes of its text, and MEMBER_SIZE for each member of a tuple."""
# What the engines mark a key with: one of the first three, and any of the others.
NATURAL, NEGATIVE, NO_INTEGER, HOLDS_NULL, PAIR, UNREAD = 0, 1, 2, 4, 8, 16
KIND_BITS = 3

KEY_TYPES: dict[type, int] = {int: INT_KEYS, str: STR_KEYS, bytes: BYTES_KEYS}
ANY_KEYS = INT_KEYS | STR_KEYS | BYTES_KEYS
"""A sketch that takes these takes tuples, dates and the rest as well."""
CODE_BITS = 64
WORD_MASK = 2**64 - 1
MIX_STEPS = ((30, 0xBF58476D1CE4E5B9), (27, 0x94D049BB133111EB), (31, 1))

_TABLE_SALT, LOCATOR_SALT = 2, 9


class Hashing(NamedTuple):
    """How keys become 64-bit fingerprints."""

    seed: int
    murmur: bool
    whitener: int = 0
    negative: int = 0

    @classmethod
    def of(cls, seed: int, hash: str) -> Hashing:
        bare = cls(seed, hash == "murmur3")
        return bare._replace(whitener=bare.salt(0), negative=bare.salt(1))

    def fingerprint(self, data: bytes) -> int:
        if self.murmur:
            return mmh3.hash128(data, self.seed & 0xFFFFFFFF) & WORD_MASK
        return xxhash.xxh64_intdigest(data, self.seed)

    def salt(self, number: int) -> int:
        return self.fingerprint(struct.pack("<QQ", self.seed, number)) | 1

    def salts(self, first: int, count: int) -> bytes:
        return struct.pack(f"={count}Q", *map(self.salt, range(first, first + count)))


class Table(NamedTuple):
    """`rows` rows of `width` cells. A key takes `picks` distinct cells in each row."""

    width: int
    picks: int
    rows: int
    salts: bytes

    @classmethod
    def of(
        cls, hashing: Hashing, width: int, picks: int = 1, rows: int = 1, salt: int = _TABLE_SALT
    ) -> Table:
        return cls(width, picks, rows, hashing.salts(salt, picks * rows))

    @property
    def size(self) -> int:
        return self.rows * self.width

    @property
    def depth(self) -> int:
        return self.rows * self.picks

    def part(self, first: int, rows: int) -> Table:
        """Some of the rows, as a table of their own."""
        row_salts = 8 * self.picks
        return self._replace(rows=rows, salts=self.salts[first * row_salts :][: rows * row_salts])


class Locator(abc.ABC):
    """Counters that tell which keys are large. A key falls in one bucket of each row of `table`."""

    CODE: int
    """The number by which the native engine knows the type."""
    bucket_size = 1
    gain = 1
    """The most that a delta of 1 changes a counter."""
    spelling_bytes = 0

    def __init__(self, hashing: Hashing, width: int, rows: int) -> None:
        self.table = Table.of(hashing, width, 1, rows, LOCATOR_SALT)

    def packed(self) -> tuple[object, ...]:
        return self.CODE, self.table

    def codes(self, hashing: Hashing, fingerprints: Array, negative: Array) -> Array:
        """What it records of integer keys, given which of them are below zero."""
        return fingerprints

    @abc.abstractmethod
    def entries(self, keys: Keys) -> Iterator[tuple[Array, Array]]:
        """The keys' columns of its matrix, as cells and weights. The NumPy engine adds these."""


L = TypeVar("L", bound="Locator | None", covariant=True)


class Layout(Generic[L]):
    """Everything that decides which counters an update changes. It never changes."""

    records_kinds = False
    """Whether the counters tell integers, by their sign, from other keys."""
    records_names = True
    """If it records kinds: whether it has a use for the names of other keys too."""
    whole_only = False
    """Whether float64 counters are ruled out."""
    repetitions = 1
    """How many independent tables the rows make, for a set query."""
    budget = 0
    """The most bytes that a state may take or, if its size is fixed, that a name may."""
    key_rule: str | None = None
    """For error messages: what keys it takes, if a `key_type` does not say."""
    universe_name = "universe"

    def __init__(
        self,
        hashing: Hashing,
        table: Table,
        locator: L,
        key_types: int = ANY_KEYS,
        universe: int | None = None,
    ) -> None:
        self.hashing, self.table, self.locator = hashing, table, locator
        self.key_types, self.universe = key_types, universe
        self.integer_range = (0, universe) if universe else (-(2**63), 2**64)
        """The lowest integer key, and one past the highest."""
        part: Locator | None = locator
        self.locator_size = part.table.size * part.bucket_size if part else 0
        self.size = self.locator_size + table.size
        self.touched = table.depth + (part.table.rows * part.bucket_size if part else 0)
        """The most counters that one update changes."""
        self.least_bytes = 0 if self.records_kinds else 8 * self.size
        self.gain = part.gain if part else 1
        self.spelling_bytes = part.spelling_bytes if part else 0
        self.packed = hashing, table, key_types, universe or 0, part and part.packed()
        """The same, as the tuples that the native engine reads."""

    def table_of(self, counters: Array) -> Array:
        """The part of `counters` that the table holds."""
        return counters[self.locator_size :]


AnyLayout: TypeAlias = "Layout[Locator | None]"

ANY_KEY = Layout(Hashing.of(0, "xxh64"), Table.of(Hashing.of(0, "xxh64"), 1), None)
"""For reading keys that belong to no sketch."""


_NO_SPELLINGS = np.empty((0, 0), np.uint8)


class Keys(NamedTuple):
    """Checked keys, in the form that the engines add."""

    fingerprints: Array
    codes: Array
    """What the locator records: a key's 64 bits, or the fingerprint of its block."""
    spellings: Array
    """A row of `spelling_bytes` for each key: its length, then its first bytes. Or no rows."""

    @classmethod
    def of(cls, fingerprints: Array) -> Keys:
        """For a layout that needs nothing more."""
        return cls(fingerprints, fingerprints, _NO_SPELLINGS)

    @property
    def is_bare(self) -> bool:
        return self.codes is self.fingerprints and not self.spellings.size

    def moved(self, move: Callable[[Array], Array]) -> Keys:
        """With the rows of each column chosen or reordered by `move`."""
        fingerprints = move(self.fingerprints)
        codes = fingerprints if self.codes is self.fingerprints else move(self.codes)
        return Keys(
            fingerprints, codes, move(self.spellings) if self.spellings.size else _NO_SPELLINGS
        )

    def take(self, rows: Array | slice) -> Keys:
        return self.moved(lambda column: column[rows])

    @classmethod
    def joined(cls, parts: list[Keys]) -> Keys:
        if all(map(operator.attrgetter("is_bare"), parts)):
            return cls.of(np.concatenate([part.fingerprints for part in parts]))
        return cls(*map(np.concatenate, zip(*parts, strict=True)))

    @classmethod
    def blank(cls, layout: AnyLayout, count: int) -> Keys:
        keys = cls.of(np.empty(count, np.uint64))
        if not layout.spelling_bytes:
            return keys
        return keys._replace(spellings=np.zeros((count, layout.spelling_bytes), np.uint8))


class Addends(NamedTuple):
    keys: Keys
    deltas: Array
    """One for each key, or one for all."""

    @classmethod
    def joined(cls, parts: list[Addends]) -> Addends:
        deltas = [np.broadcast_to(some, len(keys.codes)) for keys, some in parts]
        return cls(Keys.joined([keys for keys, _ in parts]), np.concatenate(deltas))
