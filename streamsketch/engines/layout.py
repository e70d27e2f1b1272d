"""The description of a sketch's matrix, which both engines read. docs/format.md defines it.

The counters are a locator (which may be empty) and then a table. A *slot* is one non-zero entry
of the matrix: twice the number of a cell, plus one if the key enters that cell negated.
"""

from __future__ import annotations

import itertools
import struct
from typing import Any, NamedTuple, TypeAlias

import mmh3
import numpy as np
import xxhash

Array: TypeAlias = "np.ndarray[Any, np.dtype[Any]]"

# These are repeated in c/engine.h.
NO_LOCATOR, ROW_LOCATOR, BIT_LOCATOR, BLOCK_LOCATOR = range(4)
INT_KEYS, STR_KEYS, BYTES_KEYS = 1, 2, 4
MAX_CELLS_PER_KEY = 512
MAX_KEY_BYTES = 4096
LENGTH_BYTES = 2

KEY_TYPES: dict[type, int] = {int: INT_KEYS, str: STR_KEYS, bytes: BYTES_KEYS}
ANY_KEYS = INT_KEYS | STR_KEYS | BYTES_KEYS
CODE_BITS = 64
LARGEST_PROJECTION = 30
WORD_MASK = 2**64 - 1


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


class Table(NamedTuple):
    """`rows` rows of `width` cells. A key takes `picks` distinct cells in each row."""

    width: int
    picks: int
    rows: int
    salts: bytes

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


class Layout(NamedTuple):
    """Everything that decides which counters an update changes. Zero means "none"."""

    hashing: Hashing
    table: Table
    locator: Table
    locator_kind: int
    key_types: int
    universe: int
    max_key_bytes: int
    block_size: int
    projection_salts: bytes

    @classmethod
    def of(
        cls,
        hashing: Hashing,
        *,
        width: int,
        picks: int,
        rows: int = 1,
        locator_kind: int = NO_LOCATOR,
        locator_width: int = 1,
        locator_rows: int = 0,
        key_types: int = ANY_KEYS,
        universe: int = 0,
        max_key_bytes: int = 0,
        block_size: int = 0,
    ) -> Layout:
        """Deal out the salts: to the table, the locator and the projections, in that order."""
        supply = map(hashing.salt, itertools.count(2))

        def salts(count: int) -> bytes:
            return np.fromiter(supply, np.uint64, count).tobytes()

        return cls(
            hashing,
            Table(width, picks, rows, salts(picks * rows)),
            Table(locator_width, 1, locator_rows, salts(locator_rows)),
            locator_kind,
            key_types,
            universe,
            max_key_bytes,
            block_size,
            salts(locator_rows if locator_kind == BLOCK_LOCATOR else 0),
        )

    @property
    def spelling_bytes(self) -> int:
        return LENGTH_BYTES + self.max_key_bytes if self.max_key_bytes else 0

    @property
    def bucket_size(self) -> int:
        return CODE_BITS + 8 * self.spelling_bytes if self.locator_kind == BIT_LOCATOR else 1

    @property
    def locator_size(self) -> int:
        return self.locator.size * self.bucket_size

    @property
    def size(self) -> int:
        return self.locator_size + self.table.size

    @property
    def touched(self) -> int:
        """The most counters that one update changes."""
        return self.table.depth + self.locator.depth * self.bucket_size

    @property
    def gain(self) -> int:
        """The most that a delta of 1 changes a counter."""
        return LARGEST_PROJECTION if self.locator_kind == BLOCK_LOCATOR else 1

    @property
    def integer_range(self) -> tuple[int, int]:
        """The lowest integer key, and one past the highest."""
        return (0, self.universe) if self.universe else (-(2**63), 2**64)

    def table_of(self, counters: Array) -> Array:
        """The part of `counters` that the table holds."""
        return counters[self.locator_size :]


class Keys(NamedTuple):
    """Checked keys, in the form that the engines add."""

    fingerprints: Array
    codes: Array
    """What the locator records: a key's 64 bits, or the fingerprint of its block."""
    spellings: Array
    """A row of `spelling_bytes` for each key: its length, then its first bytes."""

    @classmethod
    def blank(cls, layout: Layout, count: int) -> Keys:
        fingerprints = np.empty(count, np.uint64)
        return cls(fingerprints, fingerprints, np.zeros((count, layout.spelling_bytes), np.uint8))
