"""Better values for the keys that were named early, though not from their first update.

Such a key's count is exact, and the table holds a small part of its value, which reads as mostly
noise. Keys of about one size are alike in this, so together they show how much of a reading
is real (empirical Bayes, as in James and Stein's estimator). The `named` section of
benchmarks/accuracy.py measures the gain.
"""

from __future__ import annotations

import numpy as np

from .._engines import extension, twin
from .._layout import Array

_FEWEST_KEYS, _BAND = 12, 48
_REACH = 3.5
"""In standard errors. A part that reads as larger is left as it is."""


def shifts(values: Array, counts: Array, error: float) -> Array:
    """What to add to each decoded value, given the keys' counts and the standard error."""
    most = 1e280 if values.dtype.kind == "f" else 2**50  # No overflow.
    if len(values) < _FEWEST_KEYS or not 0 < error < most:
        return np.zeros_like(values)
    return _in_bands(values, counts, error)


def _native(values: Array, counts: Array, error: float) -> Array:
    real, moves = values.dtype.kind == "f", np.zeros(len(values), values.dtype)
    counts = counts.astype(values.dtype, copy=False)
    extension.shrink_in_bands(values, counts, error, _BAND, _REACH, _FEWEST_KEYS, real, moves)
    return moves


@twin(_native)
def _in_bands(values: Array, counts: Array, error: float) -> Array:
    real, moves = values.dtype.kind == "f", np.zeros_like(values)
    order = np.argsort(np.abs(counts), kind="stable")  # By value, noise would choose the bands.
    signs, count = np.sign(counts[order]), len(order)
    bands = np.arange(count) * -(-count // _BAND) // count
    with np.errstate(over="ignore", invalid="ignore"):
        parts = (values - counts)[order] / error * signs
    small = (np.abs(parts) < _REACH) & (signs != 0)
    parts, members = np.where(small, parts, 0), np.bincount(bands, small)
    offsets = small * (parts - (np.bincount(bands, parts) / np.maximum(members, 1))[bands])
    # Where most parts are large, the small ones are no sample of the rest.
    alike = members >= np.maximum(np.bincount(bands) / 2, _FEWEST_KEYS)
    noise_share = alike * np.minimum((members - 3) / (np.bincount(bands, offsets**2) + 1e-9), 1)
    exact = -error * noise_share[bands] * offsets * signs
    moves[order] = exact if real else np.rint(exact)
    return moves
