"""What the cells of a prefix table hold besides the fitted keys: other keys, and round-off."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from .._decode.system import size_at
from .._layout import Array
from . import loops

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

    @classmethod
    def of(cls, cells: Array) -> Noise:
        limit, inside = loops.clipping_limit(cells, _stride(cells))
        return cls(limit, max(inside, 0.5))

    @property
    def heavy_tailed(self) -> bool:
        """Gaussian noise leaves 85% of the cells inside, and the heaviest tails 67%."""
        return self.inside < 0.78


def _stride(cells: Array) -> int:
    return len(cells) // _SAMPLE_CELLS | 1


def exceeded_by(share: float, cells: Array) -> float:
    """The magnitude that this share of the cells exceed, by a sample of them."""
    return size_at(cells[:: _stride(cells)].astype(np.float64), 1 - share)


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
