"""Block-sparse recovery: the projections shortlist blocks, and a set query decides among them.

The paper keeps the blocks with the largest projections. Their norms are good to about 15%, and
the set query measures norms far better, so here it makes the final choice.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from .. import engines
from ..layout import Array, BlockLocator, Layout
from .estimates import Estimates
from .scan import largest_blocks
from .set_query import Answer, normal_quantile, set_query
from .system import unit_of

_SHORTLIST_PER_BLOCK = 3
_CELLS_PER_SHORTLISTED_INDEX = 3.5
_SIGNIFICANCE = 3.5  # Standard deviations by which a block's energy must exceed zero.


class _Measured(NamedTuple):
    """A set query on some blocks. Energies are squared norms, in `unit` squared."""

    blocks: Array
    indices: Array
    owners: Array
    """For each index, its block's row in `blocks`."""
    answer: Answer
    unit: float
    energy: Array
    deviation: Array
    noise_energy: Array
    """The energy that an empty block may seem to have."""

    def heavy_rows(self) -> Array:
        rows = np.flatnonzero(self.energy > self.noise_energy)
        return rows[np.argsort(-self.energy[rows], kind="stable")]


def _measure(
    layout: Layout[BlockLocator], counters: Array, blocks: Array, confidence: float
) -> _Measured:
    starts = blocks * layout.locator.block_size
    sizes = np.minimum(layout.locator.block_size, layout.integer_range[1] - starts)
    owners = np.repeat(np.arange(len(blocks)), sizes)
    indices = np.arange(len(owners)) + (starts - (sizes.cumsum() - sizes))[owners]
    fingerprints = engines.active.fingerprint_integers(layout.hashing, indices)
    cells = layout.table_of(counters)
    answer = set_query(layout.table, cells, fingerprints, confidence)

    def by_block(values: Array) -> Array:
        return np.bincount(owners, values, len(blocks))

    unit, resolved = unit_of(cells), np.isfinite(answer.spread)
    spread = np.where(resolved, answer.spread, 0)
    variance = answer.moment(2, unit) + (answer.rounding / unit) ** 2
    bias = by_block(spread**2)
    energy = by_block((answer.values * resolved / unit) ** 2) - variance * bias
    # The squared errors vary, and so does the decoys' measure of their mean.
    decoys = max(1, min(len(answer.errors), len(answer.noise)) // 2)
    null_variance = answer.moment(4, unit) * (by_block(spread**4) + bias**2 / decoys)
    deviation = np.sqrt(null_variance + 4 * energy.clip(0) * variance * bias / sizes)
    deviation[(by_block(~resolved) > 0) | (not len(answer.errors))] = np.inf
    noise_energy = _SIGNIFICANCE * np.sqrt(null_variance)
    return _Measured(blocks, indices, owners, answer, unit, energy, deviation, noise_energy)


def _choose(
    layout: Layout[BlockLocator], counters: Array, count: int, confidence: float, progress: bool
) -> tuple[_Measured, Array, _Measured]:
    """The last measurement, the rows of its heaviest blocks, and the first measurement."""
    room = int(layout.table.size / _CELLS_PER_SHORTLISTED_INDEX / layout.locator.block_size)
    keep = max(count, min(_SHORTLIST_PER_BLOCK * count, room))
    shortlist, _ = largest_blocks(layout, counters, keep, progress)
    first = last = _measure(layout, counters, shortlist, confidence)
    if len(heavy := first.heavy_rows()) < len(first.blocks):  # Empty blocks only crowd the rest.
        last = _measure(layout, counters, first.blocks[heavy], confidence)
    return last, last.heavy_rows()[:count], first


def heavy_blocks(
    layout: Layout[BlockLocator], count: int, confidence: float, progress: bool, counters: Array
) -> Estimates:
    """Block number -> l2 norm, largest first."""
    measured, rows, first = _choose(layout, counters, count, confidence, progress)
    energy, margin = measured.energy[rows], normal_quantile(confidence) * measured.deviation[rows]
    if len(rows):  # Rare errors are far from Gaussian, and a spike's norm errs as its one value.
        one_value = np.median(measured.answer.margins(confidence)) / measured.unit
        margin = np.maximum(margin, one_value * (2 * np.sqrt(energy) + one_value))
    norms = (measured.unit * np.sqrt(e.clip(0)) for e in (energy, energy - margin, energy + margin))
    norm, lower, upper = norms
    noise = first.unit * float(np.sqrt(first.noise_energy.max(initial=0)))
    return Estimates(measured.blocks[rows], norm, lower, upper, np.isfinite(margin), noise)


def recover(
    layout: Layout[BlockLocator], count: int, confidence: float, progress: bool, counters: Array
) -> Estimates:
    """Index -> value over the heavy blocks, in the order of the indices."""
    measured, rows, first = _choose(layout, counters, count, confidence, progress)
    kept = np.flatnonzero(np.isin(measured.owners, rows))
    kept = kept[np.argsort(measured.indices[kept], kind="stable")]
    answer = (measured if len(kept) else first).answer
    return answer.estimates(measured.indices[kept], kept, confidence)
