"""Which names a summary keeps, and how readily it admits new ones.

The constants come from the names section of benchmarks/accuracy.py, and from speed.py.
"""

from __future__ import annotations

import numpy as np

from .._layout import Array
from .entries import Pace
from .layout import PrefixLayout
from .packed import BACKLOG_BYTES, ENTRY_BYTES, Space

BYTES_PER_RANK = 2560
"""A budget is meant to show one key for each this many bytes."""

AFTER_UPDATES = 0.65
"""The share of the room that a review leaves in use, so that the next is not soon."""

# The last key that the budget is meant to show escapes admission once in e**6, even if it
# comes last of all, and one four times the smallest that is kept once in e.
_ADMISSION_ODDS, _LEAST_ODDS = 6, 4
# A key far below the table's noise would be admitted only to be thrown out.
_NOISE_SHARE = 0.3
_ORDINARY_NAMES = 128
_NOISE_CELLS = 512


def space_for(layout: PrefixLayout, exact: bool) -> Space:
    """The rest is for the heading, the page's excess, and what zlib may add when storing."""
    free = layout.budget - (0 if exact else 8 * layout.size + BACKLOG_BYTES)
    room = (free - 256 - layout.budget // 512) * 32 // 33
    return Space(room, layout.budget // 2 if exact else room // 4)


def ranking(sizes: Array, fingerprints: Array, most: int) -> Array:
    """The rows of the `most` largest, largest first, whatever their order in the summary.

    A float's bits sort as it does. Half of them are enough, and the fingerprint breaks ties.
    """
    half = np.uint64(32)
    order = ~(sizes.view(np.uint64) >> half << half | fingerprints >> half)
    if len(order) <= 2 * most:
        return np.argsort(order)[:most]
    rows = np.argpartition(order, most)[:most]
    return np.asarray(rows[np.argsort(order[rows])])


def worth_keeping(sizes: Array, lengths: Array, room: int) -> Array:
    """Those rows, which come largest first, that fit. A very long name must earn its space."""
    rows = np.arange(len(sizes))
    if lengths.max(initial=0) > (ordinary := room // _ORDINARY_NAMES + ENTRY_BYTES):
        rows = np.argsort(-sizes / np.maximum(lengths / ordinary, 1), kind="stable")
    return rows[: np.searchsorted((lengths[rows] + ENTRY_BYTES).cumsum(), room, "right")]


def pace_after(layout: PrefixLayout, sizes: Array, cells: Array, crowded: bool, tick: int) -> Pace:
    """`sizes` are the magnitudes of the keys that were kept."""
    ordered, threshold, certain = np.sort(sizes), 0.0, 0.0
    if crowded:
        certain, last = ordered[0], ordered[-min(layout.budget // BYTES_PER_RANK, len(ordered))]
        sample = np.sort(np.abs(cells[-min(_NOISE_CELLS, layout.table.width) :].astype(np.float64)))
        noise = _NOISE_SHARE * sample[len(sample) // 2]
        threshold = max(min(last / _ADMISSION_ODDS, float(certain) * _LEAST_ODDS), noise)
        certain = max(certain, noise)
    # Deletions can bring the threshold down only once about as much has passed as is held.
    allowance = float(ordered.sum()) if sizes.max(initial=0) < 1e290 else 0.0
    return Pace(tick, tick + len(sizes), float(threshold), float(certain), allowance)
