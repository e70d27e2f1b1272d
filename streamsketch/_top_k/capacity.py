"""How many keys a prefix table holds that were not found, and the budget that would list them.

The constants come from benchmarks/accuracy_prefixes.py.
"""

from __future__ import annotations

import math

import numpy as np

from .fit import Fit, magnitudes
from .layout import LARGEST_BUDGET, LAST_ROWS, SMALLEST_BUDGET

_BYTES_A_KEY, _SPARE_KEYS = 1300, 8
"""With this much budget for each key the search finds all. Keys of equal size need the most."""


def keys_in(fit: Fit) -> float:
    """About how many keys the residual holds, or infinity if they are too many to count.

    While some cells are empty, their share tells. After that the cells' mean square does, which is
    right for keys of one size, and counts the larger of unlike keys several times.
    """
    width = fit.table.width
    sizes = magnitudes(fit.residual[-LAST_ROWS * width :])
    filled = sizes[sizes > fit.floor]
    if not len(filled):
        return float(fit.peaks()[0] > fit.floor)
    empty, smallest = len(sizes) - len(filled), float(filled.min())
    keys = float(np.square(filled / smallest).sum()) / LAST_ROWS
    # A cell whose keys cancel is about as common as one that they leave at the smallest size.
    cancelled = int(np.count_nonzero(filled < 1.5 * smallest)) / 2
    if empty > 2 * cancelled + 2 and (empty > 4 * cancelled or not budget_for(keys)):
        keys = min(keys, width * math.log(len(sizes) / (empty - cancelled)))
    return max(keys, 1.0) if budget_for(keys) else math.inf


def budget_for(keys: float) -> int | None:
    """A budget whose table lists that many keys without their names, or None if none does."""
    needed = (keys + _SPARE_KEYS) * _BYTES_A_KEY
    if needed > LARGEST_BUDGET:
        return None
    return max(1 << math.ceil(needed - 1).bit_length(), SMALLEST_BUDGET)
