"""The inner loops of refinement in C. The contracts are on the twins in loops.py."""

from __future__ import annotations

import numpy as np

from .._engines import extension
from .._layout import Array
from .split import Effort


def untouched(cells: Array, touched: Array, shift: int) -> Array:
    out = np.empty(-(-len(cells) >> shift), cells.dtype)
    return out[: extension.untouched(cells, touched, shift, out)]


def resample(noise: Array, draws: Array) -> Array:
    out = np.empty(len(draws), noise.dtype)
    extension.resample(noise, noise.dtype.kind == "f", draws, out)
    return out


def best_scale(noise: Array, draws: Array, choices: Array) -> float:
    return extension.best_scale(noise, noise.dtype.kind == "f", draws, len(draws), choices)


def reweight(
    slots: Array, values: Array, residual: Array, scale: float, replay: Array, effort: Effort
) -> Array:
    scales, real = np.empty(effort.rounds), values.dtype.kind == "f"
    rounds = extension.reweight(
        slots, slots.shape[1], values, residual, real, scale, replay, effort, scales
    )
    return scales[:rounds]


def peel(slots: Array, residual: Array, least: int) -> tuple[Array, Array]:
    values, own_cells = np.zeros(len(slots), residual.dtype), np.zeros(len(slots), np.uint16)
    extension.peel(
        slots, slots.shape[1], residual, least, residual.dtype.kind == "f", values, own_cells
    )
    return values, own_cells
