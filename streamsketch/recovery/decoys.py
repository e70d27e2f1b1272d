"""Errors, measured on decoys.

Copies of S's own system are filled with noise like that in its cells, and decoded in the same way.
A decoy's true value is known, and so is its error.
"""

from __future__ import annotations

from functools import lru_cache

import numpy as np

from ..layout import Array
from . import least_squares, refine
from .fit import Fit, first_values
from .system import System

_DECOYS = 1750  # They place a 95% quantile to within half a point of coverage.
_MAX_SLOTS = 2**20
_SHARED_DRAWS = 2**14
_SMALL_SAMPLE = 1000
# Integer medians round toward zero, which would flatter decoys whose true value was zero.
_TRUE_INTEGER = 2**20


def decode(
    fit: Fit, noise: Array, fingerprints: Array, confidence: float, stream: int
) -> tuple[Array, Array]:
    """The decoys' values and their spread. Every table of a sketch has the same decoys."""
    system, spread = _system(fit, fingerprints, confidence)
    if len(noise) < _SMALL_SAMPLE:  # An unseen cell may be the largest yet, so that counts twice.
        noise = np.append(noise, noise[np.abs(noise).argmax()])
    both_signs = np.concatenate([noise, -noise])
    picks = _draws(system.size, stream) * len(both_signs)
    picks >>= 32
    cells = both_signs.take(picks)
    if truth := true_value(noise):
        system.subtract(np.full(system.keys, -truth), cells)
    values, residual, spread = first_values(system, cells, fit.scale is None, spread)
    if fit.scale is not None:
        # Together, the copies would have average luck, and so narrower weights than S may have had.
        values = refine.polish(system, values, residual, fit.scale, fit.scales)[0]
    return values, spread


def true_value(noise: Array) -> int:
    """What every decoy holds."""
    return _TRUE_INTEGER if noise.dtype.kind == "i" else 0


def _draws(count: int, stream: int) -> Array:
    """Random 32-bit numbers. Most queries need few, and share them."""
    return _shared_draws(stream)[:count] if count <= _SHARED_DRAWS else _new_draws(count, stream)


@lru_cache(maxsize=8)
def _shared_draws(stream: int) -> Array:
    return _new_draws(_SHARED_DRAWS, stream)


def _new_draws(count: int, stream: int) -> Array:
    return (least_squares.pseudo_random(count, stream + 2) >> np.uint64(32)).view(np.int64)


def _system(fit: Fit, fingerprints: Array, confidence: float) -> tuple[System, Array | None]:
    """Copies of a small system, with their spread. For a large one, some of its keys in a table as
    crowded."""
    system, table = fit.system, fit.table
    wanted = int(min(max(_DECOYS, 10 / (1 - confidence + 1e-18)), _MAX_SLOTS / system.depth))
    if system.keys <= 8 * wanted:
        copies = -(-wanted // system.keys)
        return system.tiled(copies), fit.spread[None].repeat(copies, axis=0).ravel()
    width = max(table.picks, table.width * 2 * wanted // system.keys)
    return System.of(table._replace(width=width), fingerprints[: 2 * wanted])[0], None
