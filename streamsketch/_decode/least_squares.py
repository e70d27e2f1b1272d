"""Least squares on a sparse system, by conjugate gradients."""

from __future__ import annotations

import numpy as np

from .. import _engines
from .._layout import Array, Hashing
from .system import System, unit_of

# Limits, not tuned values: a solve ends near the precision of a float, or is given up.
_MAX_STEPS = 1000
_TOLERANCE = 1e-12


def _dot(a: Array, b: Array) -> float:
    """Unlike BLAS, this starts no threads."""
    return float(np.einsum("i,i", a, b))


def solve(system: System, residual: Array, tolerance: float = _TOLERANCE) -> Array:
    """The shortest x that minimises |residual - A @ x|.

    Stops once the gradient has shrunk by the factor `tolerance`.
    """
    unit, solution = unit_of(residual), np.zeros(system.keys)
    gradient = system.transposed_times(residual / unit)
    direction = gradient / system.depth  # That is the diagonal of A.T @ A.
    progress = _dot(gradient, direction)
    goal = progress * tolerance**2
    for _ in range(_MAX_STEPS):
        curved = system.transposed_times(system.times(direction))
        curvature = _dot(direction, curved)
        if not curvature > 0:
            break
        solution += progress / curvature * direction
        gradient -= progress / curvature * curved
        scaled = gradient / system.depth
        previous, progress = progress, _dot(gradient, scaled)
        if progress <= goal:
            break
        direction = scaled + progress / previous * direction
    return unit * solution


def determined(system: System) -> Array:
    """Which keys have the same value in every solution.

    Two arbitrary vectors are measured and solved for: a determined key gets its value back. A
    system too ill-conditioned to solve in time errs toward "not determined".
    """
    agree = np.ones(system.keys, bool)
    for probe in pseudo_random(2 * system.keys).reshape(2, -1) / 2.0**64 + 1:
        agree &= np.abs(solve(system, system.times(probe)) - probe) < 1e-7
    return agree


def pseudo_random(count: int, stream: int = 0) -> Array:
    """Well-mixed uint64 values that are the same under every NumPy version."""
    hashing = Hashing(0, False, whitener=(stream + 1) << 40)
    return _engines.active.fingerprint_integers(hashing, np.arange(count, dtype=np.uint64))


def random_draws(count: int, stream: int) -> Array:
    """The same as uint32, for the engine to pick cells by."""
    return (pseudo_random(count, stream) >> np.uint64(32)).astype(np.uint32)
