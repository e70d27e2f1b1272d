"""What the locator alone says of a block. Its *score* is the median magnitude of its cells."""

from __future__ import annotations

import math

import numpy as np

from .. import _engines
from .._decode import scan
from .._decode.bounds import normal_quantile
from .._layout import Array, Layout
from .layout import BlockLocator

_WEIGHT_DEVIATION = math.sqrt(85)  # A projection's weight is a centred sum of four 4-bit numbers.
_FALSE_ALARM = 1e-3  # A chosen risk. benchmarks/sweep_values.py counts the empty blocks listed.


def largest_blocks(
    layout: Layout[BlockLocator], counters: Array, keep: int, progress: bool = False
) -> tuple[Array, Array]:
    """The blocks whose projections have the largest median magnitude, and those medians, none of
    them zero."""
    cells = np.abs(counters[: layout.locator_size])

    def score(fingerprints: Array) -> Array:
        values = cells.take(_engines.active.slots(layout.locator.table, fingerprints) >> 1)
        values.sort(axis=1)
        return values[:, layout.locator.table.rows // 2]

    count = -(-layout.integer_range[1] // layout.locator.block_size) if cells.any() else 0
    return scan.largest(layout, count, keep, score, "blocks", progress)


def empty_score(layout: Layout[BlockLocator], counters: Array) -> float:
    """A score that hardly ever any empty block exceeds: its cells are a random draw."""
    rows, blocks = layout.locator.table.rows, layout.integer_range[1] / layout.locator.block_size
    share = _rare_share(rows, rows - rows // 2, _FALSE_ALARM / math.ceil(blocks))
    cells = np.abs(counters[: layout.locator_size])
    rank = len(cells) - 1 - int(share * len(cells))
    return float(np.partition(cells, rank)[rank])


def largest_norm(layout: Layout[BlockLocator], score: float, failure: float) -> float:
    """A block of a larger norm has a higher score, but for that chance of failure.

    Its projections are nearly Gaussian, and the other blocks in a cell only make a small
    magnitude less likely. The score is low only if more than half of the cells are.
    """
    if not score:
        return 0.0
    rows = layout.locator.table.rows
    # The weights are integers, which matters for a block with a single entry.
    least = _WEIGHT_DEVIATION * normal_quantile(_rare_share(rows, rows // 2 + 1, failure)) - 0.5
    return score / least if least > 0 else math.inf


def _rare_share(rows: int, hits: int, chance: float) -> float:
    """The chance for each row at which at least so many `hits` have that `chance`."""
    counts = np.arange(hits, rows + 1)
    ways = np.array([float(math.comb(rows, count)) for count in range(hits, rows + 1)])
    low, high = 0.0, 1.0
    for _ in range(16):
        share = (low + high) / 2
        tail = (ways * share**counts * (1 - share) ** (rows - counts)).sum()
        low, high = (share, high) if tail <= chance else (low, share)
    return low
