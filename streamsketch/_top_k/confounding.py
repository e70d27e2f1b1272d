"""Keys whose values the first rows of a prefix table confound with those of other keys.

Keys that share a long prefix share their cells in the first rows, which then hold only their sum.
Such a key is read from the last rows alone. The constants come from benchmarks/accuracy_alike.py.
"""

from __future__ import annotations

import math
from collections.abc import Callable

import numpy as np

from .._layout import Array
from .layout import LAST_ROWS, ROWS, prefix_bits
from .noise import Noise

_SHARED_ROWS = 8
"""Candidates that share fewer rows can be fitted together."""
_LAST = range(ROWS - LAST_ROWS, ROWS)


def distinct(fingerprints: Array, kinds: Array, first_row: int) -> tuple[Array, Array, Array]:
    """Each key once, where it first stands, and whether another of them has its first rows."""
    ordered = fingerprints.copy()
    ordered.sort()
    unshared = np.uint64(64 - prefix_bits(first_row + _SHARED_ROWS - 1))
    differences = ordered[1:] ^ ordered[:-1]
    if not len(alike := (differences >> unshared == 0).nonzero()[0]):
        return fingerprints.copy(), kinds.copy(), np.zeros(len(kinds), bool)
    firsts = np.arange(len(kinds))
    if not differences[alike].all():
        order = np.lexsort((kinds, fingerprints))
        firsts = np.sort(order[np.r_[True, (differences != 0) | (np.diff(kinds[order]) != 0)]])
    shared, fingerprints = ordered[alike[differences[alike] != 0]], fingerprints[firsts]
    return fingerprints, kinds[firsts], np.isin(fingerprints >> unshared, shared >> unshared)


def refuted(scores: Callable[[float, range], Array], floor: float, noise: Noise) -> Array:
    """Where most cells are explained, the keys whose last rows say that their median is wrong.

    `scores` gives each key's sum of clipped residuals, from a limit and the rows.
    """
    return np.asarray(np.abs(scores(floor, _LAST)) > (4.5 if noise.inside > 0.9 else 6.5) * floor)


def inconsistent(
    scores: Callable[[float, range], Array], rows: range, limit: float, peaks: list[float]
) -> Array:
    """The same in noise: the keys whose first and last `rows` disagree more than luck allows."""
    first, last = scores(limit, rows[:6]), scores(limit, _LAST)
    needed = 7.3 + 0.5 * math.log(max(len(last) / 40, 1))
    wrong: Array = np.abs(first - last) > needed * limit
    wrong |= np.abs(last) > 6.5 * limit
    if peaks[3] > 3 * limit:  # A giant pulls a clipped sum, even from four rows.
        wrong |= np.abs(scores(3 * limit, rows[:4])) > 3.9 * 3 * limit
    return wrong
