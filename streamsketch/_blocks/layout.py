"""The projections of each block, and their sizes, which benchmarks/accuracy.py measures."""

from __future__ import annotations

import math
from collections.abc import Iterator

import numpy as np

from .. import _engines
from .._engines.numpy_engine import slots, unmix
from .._layout import (
    INT_KEYS,
    LOCATOR_SALT,
    MAX_CELLS_PER_KEY,
    Array,
    Hashing,
    Keys,
    Layout,
    Locator,
    Table,
)
from .._parameters import MAX_SCAN, checked_integer, counters_within_limit, fraction
from .._set_query.layout import TABLE_DEPTH, set_query_cells


class BlockLocator(Locator):
    """Random projections of each block of `block_size` indices."""

    CODE = 3
    gain = 30

    def __init__(self, hashing: Hashing, width: int, rows: int, block_size: int) -> None:
        super().__init__(hashing, width, rows)
        self.block_size = block_size
        self.projection_salts = hashing.salts(LOCATOR_SALT + rows, rows)

    def packed(self) -> tuple[object, ...]:
        return *super().packed(), self.block_size, self.projection_salts

    def codes(self, hashing: Hashing, fingerprints: Array, negative: Array) -> Array:
        """The fingerprint of each index's block."""
        blocks = unmix(hashing, fingerprints) // np.uint64(self.block_size)
        return _engines.active.fingerprint_integers(hashing, blocks)

    def entries(self, keys: Keys) -> Iterator[tuple[Array, Array]]:
        salts = np.frombuffer(self.projection_salts, np.uint64)
        draws = (keys.fingerprints[:, None] * salts >> np.uint64(48)).astype(np.int32)
        weights = sum(draws >> shift & 15 for shift in (0, 4, 8, 12)) - self.gain
        yield slots(self.table, keys.codes) >> 1, np.asarray(weights)


class BlockLayout(Layout[BlockLocator]):
    key_rule = "this sketch takes int indices"
    universe_name = "n"


def block_dimensions(n: int, block_size: int, blocks: int, eps: float) -> tuple[int, int, int]:
    """The table's cells, and the locator's rows and width.

    The squared error may grow by 2 eps. Wrong blocks and wrong values add in squares, and each
    gets about half.
    """
    indices = min(n, blocks * block_size)
    cells = max(set_query_cells(indices, math.sqrt(1.4 * eps)), 4 * indices)
    rows = min(max(4 * (n // block_size).bit_length(), 32), 80)
    return cells, rows, counters_within_limit(max(blocks, 4) * max(1.6 / eps, 8))


def checked_blocks(
    n: object, block_size: object, blocks: object, eps: object
) -> tuple[int, int, int, float]:
    n, block_size = checked_integer("n", n, 1, 2**63 - 1), checked_integer("block_size", block_size)
    count = checked_integer(
        "the number of blocks (n / block_size)", -(-n // block_size), 1, MAX_SCAN
    )
    return (
        n,
        block_size,
        checked_integer("blocks", blocks, 1, count),
        fraction("eps", eps, up_to_one=True),
    )


def block_layout(hashing: Hashing, *fields: object) -> Layout[BlockLocator]:
    n, block_size, blocks, _ = checked_blocks(*fields[:4])
    cells, rows, width = fields[4:]
    cells = checked_integer("cells", cells, max(TABLE_DEPTH, min(n, blocks * block_size)))
    width = checked_integer("locator_width", width)
    rows = checked_integer("locator_rows", rows, 1, MAX_CELLS_PER_KEY)
    locator = BlockLocator(hashing, width, rows, block_size)
    return BlockLayout(hashing, Table.of(hashing, cells, TABLE_DEPTH), locator, INT_KEYS, n)
