"""The dimensions of a difference table, and where its numbers lie. docs/format.md defines them.

A key has a *code* of one or more *words*, and takes one cell in each of four rows. A cell sums
the deltas (its *count*), delta times each word modulo one prime, and delta times 32 bits of the
key's hash modulo another (its *check*). A cell with one key gives that key's code by a division.
Beside the cells are the exact total, an exact *checksum* that confirms a whole answer, and
*strata* that tell about how many keys there are.

In memory all this is one array of int64 *lanes*. A number too wide for a lane takes several
*limbs*. Sums are taken lane by lane with no carry, so one table has many forms, of which one is
*reduced*. The lane `LOAD` counts the terms since then, so that no limb can overflow.
"""

from __future__ import annotations

import math
import struct

from .._layout import MAX_KEY_BYTES, Array, Hashing, Layout, Table
from .._parameters import checked_integer

# These are repeated in _engines/c/difference/.
WIDE_PRIME, NARROW_PRIME = 2**72 - 93, 2**32 - 5
LIMB_BITS, SUM_LIMBS = 36, 6
LOAD, TOTAL, CHECKSUM, STRATA, FIRST_CELL = 0, 1, 7, 16, 272
COUNT, CHECK, CODE = range(3)
ROWS, MOST_LOAD, MOST_CELLS = 4, 2**24, 2**28
WORD_BITS, HEAD_BITS, TAG_BITS = 71, 7, 6

LARGEST_K = 10**8


def cells_for(k: int) -> int:
    """Peeling needs up to 1.32 cells a key. A small table must also make it rare, about once in
    20,000 seeds, that two keys share all their cells (benchmarks/accuracy_difference.py)."""
    return max(math.isqrt(45 * 45 * k), 27 * k // 20 + math.isqrt(12 * 12 * k))


class DifferenceLayout(Layout[None]):
    """`table` gives the native engine the cells and the salt, and `budget` the room for a name."""

    records_kinds = True
    whole_only = True

    def __init__(self, hashing: Hashing, k: int, max_key_bytes: int, cells: int) -> None:
        self.k = checked_integer("k", k, 1, LARGEST_K)
        self.max_key_bytes = checked_integer("max_key_bytes", max_key_bytes, 0, MAX_KEY_BYTES)
        self.cells = checked_integer("cells", cells, ROWS, MOST_CELLS)
        super().__init__(hashing, Table.of(hashing, cells), None)
        self.budget, self.records_names = max_key_bytes, max_key_bytes > 0
        self.words = -(-(HEAD_BITS + TAG_BITS + 8 * max_key_bytes + 1) // WORD_BITS)
        self.cell_lanes = CODE + 2 * self.words
        self.size = FIRST_CELL + cells * self.cell_lanes
        self.least_bytes = 8 * self.size
        self.salt = hashing.salt(2)
        self.shape = struct.pack("=7Q", *hashing, self.salt, cells, max_key_bytes)
        """As the native engine reads it."""

    def cells_in(self, lanes: Array) -> Array:
        """A view with a row for each cell."""
        return lanes[FIRST_CELL:].reshape(-1, self.cell_lanes)
