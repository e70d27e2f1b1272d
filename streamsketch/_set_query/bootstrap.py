"""Errors, measured by a bootstrap.

Replicates of S's own system are filled with noise like that in its cells, and decoded in the same
way. Their true values are known, and so are their errors.
"""

from __future__ import annotations

from functools import lru_cache

import numpy as np

from .._decode import least_squares
from .._decode.system import System
from .._layout import Array
from . import loops, refine
from .fit import Fit, first_values, spread_of

# benchmarks/sweep_values.py measures the coverage that these give.
_SAMPLES = 1750  # They place a 95% quantile to within half a point of coverage.
_MAX_SLOTS = 2**20
_SHARED_DRAWS = 2**14
_SMALL_SAMPLE = 1000
# Integer medians round toward zero, which would flatter replicates whose true value was zero.
_TRUE_INTEGER = 2**20
_shared_draws = lru_cache(maxsize=8)(least_squares.random_draws)


def decode(
    fit: Fit, noise: Array, fingerprints: Array, confidence: float, stream: int
) -> tuple[Array, Array]:
    """The replicates' values and their spread. Every table of a sketch has the same replicates."""
    model, copies = _model(fit, fingerprints, confidence)
    system = model.tiled(copies)
    if len(noise) < _SMALL_SAMPLE:  # An unseen cell may be the largest yet, so that counts twice.
        noise = np.append(noise, noise[np.abs(noise).argmax()])
    cells = loops.resample(noise, _draws(system.size, stream))
    if truth := true_value(noise):
        by_copy = cells.reshape(copies, -1)
        by_copy += model.times(np.full(model.keys, truth))
    peel = fit.scale is None
    values, residual, own_cells = first_values(system, cells, peel)
    spread = fit.spread() if model is fit.system else spread_of(model, own_cells, peel)
    if fit.scale is not None:
        # Pooled, the copies would have average luck, and so narrower weights than S may have had.
        refine.reweight(system, values, residual, fit.scale, fit.scales)
    return values, spread[None].repeat(copies, axis=0).ravel()


def true_value(noise: Array) -> int:
    """What every key of a replicate holds."""
    return _TRUE_INTEGER if noise.dtype.kind == "i" else 0


def _draws(count: int, stream: int) -> Array:
    """Random 32-bit numbers. Most queries need few, and share them."""
    if count <= _SHARED_DRAWS:
        return _shared_draws(_SHARED_DRAWS, stream + 2)[:count]
    return least_squares.random_draws(count, stream + 2)


def _model(fit: Fit, fingerprints: Array, confidence: float) -> tuple[System, int]:
    """The system to copy, and how often: S's own or, if that is large, some of its keys in a table
    as crowded."""
    system, table = fit.system, fit.table
    wanted = int(min(max(_SAMPLES, 10 / (1 - confidence + 1e-18)), _MAX_SLOTS / system.depth))
    if system.keys <= 8 * wanted:
        return system, -(-wanted // system.keys)
    width = max(table.picks, table.width * 2 * wanted // system.keys)
    return System.of(table._replace(width=width), fingerprints[: 2 * wanted])[0], 1
