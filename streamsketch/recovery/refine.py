"""The default decoder: peel, solve what peeling left, then improve all values together.

Values and residuals keep the counters' dtype, and only corrections are computed in floats. So
the size of the keys in S costs no precision, and integers above 2**53 come out exact.
"""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from .. import engines
from ..layout import Array
from . import least_squares
from .system import System, cast, magnitude, size_at, unit_of

# On the tails of benchmarks/accuracy.py, twice the rounds gain next to nothing.
_MEDIAN_SWEEPS = 2
_ROUNDS = 8
_STEPS_PER_ROUND = 4
_SCALE_CHOICES = np.array([3, 1, 1 / 3, 1 / 10, 1 / 30])
_TRIAL_KEYS = 600


def first_fit(system: System, cells: Array) -> tuple[Array, Array, Array]:
    """Values that are exact if the cells hold nothing else, their residual, and for each key the
    number of cells that peeling read it from (0 if peeling left it)."""
    residual = cells.copy()
    values, own_cells = engines.active.peel(system.slots, residual, 1)
    if own_cells.min() > min(2, system.depth - 1) or not residual.any():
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


def polish(
    system: System, values: Array, residual: Array, scale: float, replay: Sequence[float] = ()
) -> tuple[Array, Array, list[float]]:
    """Reweighted least squares, from a first fit. Cells far beyond `scale` count for little.

    Returns better values, their residual, and the scale that each round took. Given those as
    `replay`, another system is weighted in the same way. The arrays passed are overwritten.
    """
    scales: list[float] = []
    if not residual.any():
        return values, residual, scales
    # Reweighting cannot free a key that was read from one bad cell and fits it perfectly.
    for _ in range(_MEDIAN_SWEEPS if system.depth > 2 else 0):
        step = engines.active.medians(system.slots, residual)
        values += step
        system.subtract(step, residual)

    unit = unit_of(residual)
    left, scale = residual / unit, min(max(scale / unit, 1e-12), 1e12)
    unsigned, correction = system.unsigned(), np.zeros(system.keys)
    for turn in range(_ROUNDS):
        # While many cells fit badly, a narrow scale would only hold the values where they are.
        misfit = replay[min(turn, len(replay) - 1)] / unit if replay else size_at(left[:1024], 0.5)
        wide = min(max(scale, misfit), 1e12)
        scales.append(wide * unit)
        weights = _weights(left, wide)
        diagonal = unsigned.transposed_times(weights)
        step = least_squares.descend(system, left, weights, diagonal, _STEPS_PER_ROUND, 0.1)
        correction += step
        if turn == _ROUNDS - 1 or np.square(step).mean() < 1e-4 * scale**2 / system.depth:
            break
        system.subtract(step, left)
    step = cast(correction * unit, values.dtype)
    system.subtract(step, residual)
    return values + step, residual, scales


def _weights(residual: Array, scale: Array | float) -> Array:
    """1 / (1 + (residual / scale)**2 / 3), up to a factor: the weights of Student's t."""
    weights: Array = residual * residual
    weights += 3 * scale * scale
    return np.reciprocal(weights, out=weights)


def choose_scale(noise: Array, depth: int) -> float:
    """The scale that best estimates keys made of pure noise: wide for a Gaussian tail, where
    plain least squares is best, and narrow for a heavy one."""
    unit = unit_of(noise)
    typical = size_at(noise, 0.9) / unit
    if typical < 1e-12:
        return 0.0
    draws = least_squares.pseudo_random(depth * min(_TRIAL_KEYS, 8192 // depth), stream=1)
    readings = (noise / unit)[draws % np.uint64(len(noise))].reshape(depth, -1)
    readings[::2] *= -1
    scales = typical * _SCALE_CHOICES[:, None, None]
    errors = np.broadcast_to(np.median(readings, axis=0), (len(scales), 1, readings.shape[1]))
    for _ in range(3):
        weights = _weights(readings - errors, scales)
        errors = (weights * readings).sum(1, keepdims=True) / weights.sum(1, keepdims=True)
    return unit * float(scales.ravel()[np.square(errors).sum(axis=(1, 2)).argmin()])


def crowding(system: System) -> Array:
    """Roughly, each key's error as a multiple of that of a key with all its cells to itself."""
    unsigned, slack = system.unsigned(), max(system.depth - 2, 1)
    # A cell that is shared with n others is worth slack / (slack + n).
    worth = unsigned.times(np.ones(system.keys))
    worth += slack - 1
    return np.sqrt(system.depth / unsigned.transposed_times(np.divide(slack, worth, out=worth)))
