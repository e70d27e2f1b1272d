"""The default decoder: peel, solve what peeling left, then improve all values together.

Values and residuals keep the counters' dtype, and only corrections are computed in floats. So
the size of the keys in S costs no precision, and integers above 2**53 come out exact.
"""

from __future__ import annotations

from functools import lru_cache

import numpy as np

from .._decode import least_squares
from .._decode.system import System, cast, magnitude
from .._layout import Array
from . import loops
from .split import Effort

# On the tails of benchmarks/accuracy.py, twice the rounds gain next to nothing.
_EFFORT = Effort(sweeps=2, rounds=8, steps=4, tolerance=0.1, settled=1e-4)
_SHALLOW_EFFORT = _EFFORT._replace(sweeps=0)  # Two cells have no majority.
_SCALE_CHOICES = np.array([3, 1, 1 / 3, 1 / 10, 1 / 30])
_TRIAL_KEYS = 600
NO_SCALES = np.empty(0)


def first_fit(system: System, cells: Array) -> tuple[Array, Array, Array]:
    """Values that are exact if the cells hold nothing else, their residual, and for each key the
    number of cells that peeling read it from (0 if peeling left it)."""
    residual = cells.copy()
    values, own_cells = loops.peel(system.slots, residual, 1)
    if own_cells.item(own_cells.argmin()) > min(2, system.depth - 1) or not residual.any():
        return values, residual, own_cells
    # Keys were left, or read from so few cells that errors may have multiplied down the line.
    if not magnitude(residual) <= magnitude(cells):
        values, residual = np.zeros_like(values), cells.copy()
    while before := magnitude(residual):
        step = cast(least_squares.solve(system, residual.astype(np.float64)), values.dtype)
        values += step
        system.subtract(step, residual)
        if not magnitude(residual) < before / 1000:
            break
    return values, residual, own_cells


def reweight(
    system: System, values: Array, residual: Array, scale: float, replay: Array = NO_SCALES
) -> Array:
    """Reweighted least squares, from a first fit. Cells far beyond `scale` count for little.

    Improves `values` and `residual` in place, and returns the scale that each round took. Given
    those as `replay`, another system is weighted in the same way.
    """
    effort = _EFFORT if system.depth > 2 else _SHALLOW_EFFORT
    return loops.reweight(system.slots, values, residual, scale, replay, effort)


def choose_scale(noise: Array, depth: int) -> float:
    """The scale that best estimates keys made of pure noise: wide for a Gaussian tail, where
    ordinary least squares is best, and narrow for a heavy one."""
    return loops.best_scale(noise, _trial_draws(depth), _SCALE_CHOICES)


@lru_cache(maxsize=8)
def _trial_draws(depth: int) -> Array:
    keys = min(_TRIAL_KEYS, 8192 // depth)
    return least_squares.random_draws(depth * keys, stream=1).reshape(depth, keys)


def crowding(system: System) -> Array:
    """Roughly, each key's error as a multiple of that of a key with all its cells to itself."""
    unsigned, slack = system.unsigned(), max(system.depth - 2, 1)
    # A cell that is shared with n others is worth slack / (slack + n).
    worth = unsigned.times(np.ones(system.keys))
    worth += slack - 1
    return np.sqrt(system.depth / unsigned.transposed_times(np.divide(slack, worth, out=worth)))
