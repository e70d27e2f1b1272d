"""What the cells of a prefix table hold besides the fitted keys: other keys, and round-off."""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from .._layout import Array

ROUNDING = 2.0**-46
"""The error of float sums, relative to the largest cell."""
_SAMPLE_CELLS = 2048


class Noise(NamedTuple):
    """What the residual cells hold, summarised for any distribution.

    Clipped at `limit`, cells have a mean square of limit**2 / 3, which is just enough for sums of
    them to have tails no heavier than a Gaussian's. It is 0 if two thirds of the cells are.
    """

    limit: float
    inside: float
    """The share of cells that are not clipped."""
    sample: Array
    """Magnitudes, in rising order."""

    @classmethod
    def of(cls, cells: Array) -> Noise:
        spaced = cells[:: len(cells) // _SAMPLE_CELLS | 1].astype(np.float32)  # Sorts faster.
        sample = np.sort(np.abs(spaced)).astype(np.float64)
        count = len(sample)
        first = 2 * count // 3
        squares = np.square(sample)
        energy = squares[first:].cumsum() + squares[:first].sum()
        limit = math.sqrt((energy / np.arange(first + 1 - 2 * count / 3, count / 3 + 0.5)).min())
        # Two readings, since counts of equal keys may stand exactly at the limit.
        low, high = sample.searchsorted((0.75 * limit, 1.25 * limit), "right").tolist()
        return cls(limit, max((low + high) / (2 * count), 0.5), sample)

    @property
    def heavy_tailed(self) -> bool:
        """Gaussian noise leaves 85% of the cells inside, and the heaviest tails 67%."""
        return self.inside < 0.78


def rounding_floor(cells: Array, unit: float) -> float:
    """How large the rounding errors in float cells may be, given in `unit`s.

    Amounts that were added and deleted may have been far larger than what is left. They leave
    tiny cells with only a few significant bits, unlike any true amount but a round one.
    """
    sizes = np.abs(cells)
    tiny = sizes[(sizes > ROUNDING) & (sizes < min(2.0**-24, 2.0**-12 / unit))]
    digits = np.frexp(tiny)[0] * 2**16
    round_off = tiny[digits == np.rint(digits)]
    return 2 * float(round_off.max()) if 2 * len(round_off) > len(tiny) else ROUNDING
