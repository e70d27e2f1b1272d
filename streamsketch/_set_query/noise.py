"""What the cells hold besides S.

The cells that S does not touch show that noise undistorted, but a few keys outside S can miss
them all. So the residual in the touched cells is heard as well.
"""

from __future__ import annotations

import math

import numpy as np

from .. import _engines
from .._decode import least_squares
from .._decode.system import System, cast, size_at
from .._layout import Array
from . import loops

# benchmarks/sweep_values.py measures the coverage that these give.
SAMPLE_CELLS = 2**13
_FEW_NOISE_CELLS = 200
# While S touches a smaller share of the cells, noise that it alone meets spoils few of its keys.
_CROWDED = 0.25


def sample(table: Array, touched: Array, system: System, residual: Array) -> tuple[Array, int]:
    """Evenly spaced untouched cells, and their degrees of freedom.

    Where S leaves few untouched, what least squares cannot explain in the touched ones joins
    them, enlarged by the share that the fit absorbed.
    """
    shift = max(0, ((len(table) - len(touched)) // SAMPLE_CELLS).bit_length() - 1)
    noise = loops.untouched(table, touched, shift)
    spare = system.size - system.keys
    if len(noise) >= _FEW_NOISE_CELLS or spare <= 0:
        return noise, len(noise)
    left = residual.astype(np.float64)
    system.subtract(least_squares.solve(system, left, 1e-6), left)
    left *= math.sqrt(system.size / spare)
    return np.concatenate([noise, cast(left, table.dtype)]), len(noise) + spare


def raised_to(noise: Array, residual: Array, share: float) -> Array:
    """`noise`, where a `share` of the cells are at least as large as the residual's of equal rank.

    A fit only shrinks the noise, so a residual that is larger shows noise that the sample missed.
    """
    count = int(share * len(noise))
    if share < _CROWDED or not count or not residual.any():
        return noise
    heard = np.sort(np.abs(residual[:: max(1, len(residual) // SAMPLE_CELLS)]))
    # Ranks are counted from the top, or the rare cells that matter most would fall between them.
    ranks = (np.arange(1, count + 1) * len(heard) - 1) // count
    places = np.arange(count) * len(noise) // count
    raised = noise.copy()
    raised[places] = np.maximum(np.sort(np.abs(noise[places])), heard[ranks])
    return raised


def doubt(system: System, residual: Array, noise: Array) -> Array:
    """For each key, how far the median size of its cells' residuals exceeds most of the noise."""
    if not residual.any():
        return np.zeros(system.keys)
    sizes = _engines.active.medians(system.unsigned().slots, np.abs(residual, dtype=np.float64))
    return np.maximum(sizes - size_at(noise, 0.9), 0)
