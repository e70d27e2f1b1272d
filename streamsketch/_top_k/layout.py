"""The matrix of a table that locates its own keys, which both engines read.

Row r places a key by the top 16 + 2r bits of its fingerprint, and the last seven rows by all 64
and the key's kind. So a large key can be followed from row to row, two bits at a time, and every
counter serves both to find keys and to measure them. `loops.prefix_slots` defines it.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from .._layout import NATURAL, NEGATIVE, NO_INTEGER, Array, Hashing, Layout, Table
from .._parameters import checked_integer

# These are repeated in _engines/c/top_k/layout.h.
ROWS = 32
FIRST_BITS = 16
TREE_ROWS = 25
"""The rows that see only the fingerprint. The last of them sees all of it."""
LAST_ROWS = 8
"""The rows that see all of the fingerprint. Any two keys part in these, however alike they are."""
KIND_FACTOR = 0x9E3779B9
SIGN_BIT = 7
MAX_WIDTH = 2**26

SMALLEST_BUDGET, LARGEST_BUDGET, _NARROWEST = 2**14, 2**31, 48

# A path of the tree search has a credit, in eighths of a nat. It pays ln 4 for each two bits.
NAT = 8
FIRST_CREDIT, FULL_CREDIT, LAST_CREDIT, TOLL = 80, 176, 112, 11

OUTER_BIN = 40
"""A histogram of cells has this many bins on each side of zero."""
SUM_STRANDS = 16
"""Both engines add the noise's squares in this many interleaved sums, so they round alike."""

KINDS = NATURAL, NEGATIVE, NO_INTEGER


class PrefixTable(NamedTuple):
    """32 rows of `width` cells. A key takes one cell in each row."""

    width: int
    salts: bytes

    @classmethod
    def of(cls, hashing: Hashing, width: int) -> PrefixTable:
        if not 1 <= width <= MAX_WIDTH:
            raise ValueError(f"width must be from 1 to {MAX_WIDTH:,}, not {width:,}")
        salts = np.array([hashing.salt(2 + row) for row in range(ROWS)], np.uint64)
        return cls(width, salts.tobytes())

    @property
    def size(self) -> int:
        return ROWS * self.width

    @property
    def first_even_row(self) -> int:
        """The first row with four prefixes a cell. Earlier ones crowd the keys into few cells."""
        return self.first_row_with(4)

    def first_row_with(self, prefixes_a_cell: int) -> int:
        return max(0, ((prefixes_a_cell * self.width - 1).bit_length() - FIRST_BITS + 1) // 2)


def prefix_bits(row: int) -> int:
    """How many of a fingerprint's top bits a row sees."""
    return min(FIRST_BITS + 2 * row, 64)


def fold(table: PrefixTable, cells: Array, width: int) -> Array:
    """The cells that the same stream gives in a table whose `width` divides this one's.

    Sums are taken from left to right. Integers wrap: callers rule out overflow first.
    """
    if width < 1 or table.width % width:
        raise ValueError(f"width must divide {table.width:,}, and {width:,} does not")
    folded: Array = cells.reshape(ROWS * width, -1).cumsum(axis=1)[:, -1].copy()
    return folded


class PrefixLayout(Layout[None]):
    """The layout of a sketch with a budget of bytes. `table` gives only the rows and salts."""

    records_kinds = True

    def __init__(self, hashing: Hashing, budget: int) -> None:
        """The table takes up to three quarters, in a width that each smaller budget's divides."""
        width = _NARROWEST << (budget // SMALLEST_BUDGET).bit_length() - 1
        super().__init__(hashing, Table.of(hashing, width, 1, ROWS), None)
        self.prefixes, self.budget = PrefixTable(width, self.table.salts), budget


def checked_budget(budget: object) -> int:
    return checked_integer("budget", budget, SMALLEST_BUDGET, LARGEST_BUDGET)


def top_k_layout(hashing: Hashing, *fields: object) -> PrefixLayout:
    checked_integer("k", fields[0])
    return PrefixLayout(hashing, checked_budget(fields[1]))


class Step(NamedTuple):
    """How `loops.step_values` is to move some values."""

    first_row: int
    limit: float
    """Cells are clipped at this magnitude."""
    inside: float
    """The share of cells that are not clipped, or 0 if most cells are empty."""
    line: float
    """A value that would not exceed this magnitude becomes 0."""
