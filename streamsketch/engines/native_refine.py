"""The inner loops of refinement in C. The contracts are on the twins in numpy_refine.py."""

from __future__ import annotations

import numpy as np

from ..layout import Array
from . import _native
from .numpy_refine import Effort


def untouched(cells: Array, touched: Array, shift: int) -> Array:
    out = np.empty(-(-len(cells) >> shift), cells.dtype)
    return out[: _native.untouched(cells, touched, shift, out)]


def resample(noise: Array, draws: Array) -> Array:
    out = np.empty(len(draws), noise.dtype)
    _native.resample(noise, noise.dtype.kind == "f", draws, out)
    return out


def best_scale(noise: Array, draws: Array, choices: Array) -> float:
    return _native.best_scale(noise, noise.dtype.kind == "f", draws, len(draws), choices)


def polish(
    slots: Array, values: Array, residual: Array, scale: float, replay: Array, effort: Effort
) -> Array:
    scales, real = np.empty(effort.rounds), values.dtype.kind == "f"
    rounds = _native.polish(
        slots, slots.shape[1], values, residual, real, scale, replay, effort, scales
    )
    return scales[:rounds]
