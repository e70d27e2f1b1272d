"""Block-sparse recovery: the projections shortlist blocks, and a set query decides among them.

The paper keeps the blocks with the largest projections. Their norms are good to about 15%, and
the set query measures norms far better, so here it makes the final choice.
"""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from .._layout import Array, Layout
from ..estimates import Estimates
from .layout import BlockLocator
from .norms import Norms, measure
from .scores import empty_score, largest_blocks, largest_norm

_SHORTLIST_PER_BLOCK = 3
_CELLS_PER_SHORTLISTED_INDEX = 3.5
_LUCKY_VALUES = 3  # Keeps the coverage of overloaded sketches in benchmarks/sweep_values.py.
_ROUNDING_REACH = 100  # A locator's cell gathers the round-off of all of a block's indices.
_ADVICE = "Noise hides the other blocks: build the sketch with a smaller eps or more blocks."


class _Choice(NamedTuple):
    shortlist: Norms
    final: Norms
    """The shortlist measured again without its empty blocks, which only crowd the rest."""
    rows: Array
    """The heaviest blocks of `final`."""
    next_score: float
    """The locator's best score for a block that is not on the shortlist."""


def heavy_blocks(
    layout: Layout[BlockLocator], count: int, confidence: float, progress: bool, counters: Array
) -> Estimates:
    """Block number -> l2 norm, largest first."""
    choice = _choose(layout, counters, count, confidence, progress)
    shortlist, final, rows, _ = choice
    luck = _winning_share(choice, confidence) * final.passing_chance(rows)
    lower, upper = (side[rows] for side in final.bounds(1 - (1 - confidence) * luck))
    witness, among = (final, rows) if len(rows) else (shortlist, slice(None))
    noise = float(witness.norm(witness.noise_energy[among]).max(initial=0))
    cutoff = _cutoff(layout, choice, confidence)
    rounding = _ROUNDING_REACH * shortlist.answer.rounding * math.sqrt(layout.locator.block_size)
    advice = _ADVICE if len(rows) < count and cutoff > rounding else ""
    blocks, norms = final.blocks[rows], final.norm(final.energy[rows])
    return Estimates(blocks, norms, lower, upper, np.isfinite(upper), noise, cutoff, advice)


def recover(
    layout: Layout[BlockLocator], count: int, confidence: float, progress: bool, counters: Array
) -> Estimates:
    """Index -> value over the heavy blocks, in the order of the indices."""
    choice = _choose(layout, counters, count, confidence, progress)
    shortlist, final, rows, _ = choice
    kept = np.flatnonzero(np.isin(final.owners, rows))
    kept = kept[np.argsort(final.indices[kept], kind="stable")]
    answer = (final if len(kept) else shortlist).answer
    # A block's luck is shared among its values. In a race, one lucky value may be enough; to rise
    # out of the noise, all their squared errors grow, by a share that falls as 1 / sqrt(size).
    size = layout.locator.block_size
    luck = _winning_share(choice, confidence) ** (1 / size)
    luck *= final.passing_chance(rows) ** min(1, _LUCKY_VALUES / math.sqrt(size))
    return answer.estimates(final.indices[kept], kept, 1 - (1 - confidence) * luck)


def _choose(
    layout: Layout[BlockLocator], counters: Array, count: int, confidence: float, progress: bool
) -> _Choice:
    room = int(layout.table.size / _CELLS_PER_SHORTLISTED_INDEX / layout.locator.block_size)
    keep = max(count, min(_SHORTLIST_PER_BLOCK * count, room))
    blocks, scores = largest_blocks(layout, counters, keep + 1, progress)
    located = scores[:keep] > empty_score(layout, counters)
    shortlist = final = measure(layout, counters, blocks[:keep], located, confidence)
    if len(heavy := shortlist.heavy_rows()) < len(shortlist.blocks):
        final = measure(layout, counters, blocks[heavy], located[heavy], confidence)
    return _Choice(shortlist, final, final.heavy_rows()[:count], float(scores[keep:].sum()))


def _winning_share(choice: _Choice, confidence: float) -> float:
    """The listed blocks, as a share of those that might have been.

    Winners of a close race tend to be overestimated. Shrinking each one's chance of a miss by this
    factor keeps the share of misses among them (Benjamini and Yekutieli's rule).
    """
    if not (listed := len(choice.rows)):
        return 1.0
    last_listed = choice.final.norm(choice.final.energy[choice.rows[-1:]])
    rivals = int((choice.shortlist.bounds(confidence)[1] >= last_listed).sum())
    return listed / max(rivals, listed)


def _cutoff(layout: Layout[BlockLocator], choice: _Choice, confidence: float) -> float:
    """A bound on every unlisted norm: from the table for the shortlist, and from the locator for
    all other blocks. Each takes half of the chance of failure."""
    shortlist, final, rows, next_score = choice
    # The largest block off the shortlist is one of the largest len(shortlist) + 1 of all.
    failure = (1 - confidence) / 2 / (len(shortlist.blocks) + 1)
    unlisted = ~np.isin(shortlist.blocks, final.blocks[rows])
    measured = float(shortlist.bounds(1 - failure)[1][unlisted].max(initial=0))
    return max(measured, largest_norm(layout, next_score, failure))
