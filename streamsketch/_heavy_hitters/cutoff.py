"""How large a key could be and still not have been found.

The bounds come from the *residual*, the counters less the keys that were found, so they hold
whatever the decoder did. `risk` is the chance that one may be too low.
benchmarks/sweep_top.py measures how often they hold, on integers.
"""

from __future__ import annotations

import math

import numpy as np

from .._decode.system import System, magnitude
from .._layout import CODE_BITS, Array

_FLOAT_RESOLUTION = 2.0**-44  # This and the next are held by tests/heavy_hitters/test_cutoff.py.
_FLOAT_DRIFT = 2.0**-30
_SAMPLE = 2**12


def resolution(counters: Array) -> float:
    """The magnitude below which a value is taken for the rounding of float sums."""
    return _FLOAT_RESOLUTION * magnitude(counters) if counters.dtype.kind == "f" else 0.0


def sorted_sample(residual: Array) -> Array:
    """The magnitudes of evenly spaced cells, in rising order."""
    return np.sort(np.abs(residual[:: max(1, len(residual) // _SAMPLE)].astype(np.float64)))


def exceeded_by(share: float, sample: Array) -> float:
    """The level that at most this share of a `sorted_sample` exceeds."""
    rank = len(sample) - 1 - int(share * len(sample))
    return float(sample[rank]) if rank >= 0 else 0.0


def chance_in_each(cells: int, depth: int, risk: float) -> float:
    """How often something may happen in a cell, if it is to happen in that many of a key's `depth`
    cells with a chance of at most `risk`."""
    return float((risk / math.comb(depth, cells)) ** (1 / cells))


def hidden_in_table(residual: Array, depth: int, risk: float) -> float:
    """A key shows in its best cell at its own size, unless noise pulls every one of them toward
    zero. Noise pulls either way alike, so only half of the cells beyond a level pull that far."""
    pull = exceeded_by(2 * chance_in_each(depth, depth, risk), sorted_sample(residual))
    return magnitude(residual) + pull


def hidden_in_buckets(bucket_noise: Array, rows: int, risk: float) -> float:
    """A key is in a bucket of every row, and that bucket's root mean square is nearly its size.

    The rest of the bucket cancels only the share that lies along the key's random signs, and
    Hoeffding's inequality bounds that share.
    """
    cancelled = 2 * math.log(rows / risk) / CODE_BITS
    loudest = float(bucket_noise.reshape(rows, -1).max(axis=1).min())
    return loudest / math.sqrt(1 - cancelled) if cancelled < 1 else math.inf


def nothing_left(found: System, cells: Array, residual: Array, risk: float) -> bool:
    """Whether the `found` keys are all that a table holds.

    Float sums leave rounding in those keys' cells, but any other key would show in some other cell.
    """
    if not residual.any():
        return True
    if cells.dtype.kind != "f" or magnitude(residual) > _FLOAT_DRIFT * magnitude(cells):
        return False
    touched = found.unsigned().times(np.ones(found.keys)) > 0
    return not cells[~touched].any() and touched.mean() ** found.depth <= risk
