"""About how many keys a table holds, however many that is, and whatever their values.

A key falls in one of eight strata at level l with chance 2**-(l + 1). A stratum sums the checks of
its keys, so it is zero only if it has none.
"""

from __future__ import annotations

import numpy as np

from .._layout import Array
from .._storage.fields import Reader, damaged
from .layout import FIRST_CELL, NARROW_PRIME, STRATA

_LEVELS, _PER_LEVEL = 32, 8
_COUNT = _LEVELS * _PER_LEVEL


def stratum_of(hashes: Array) -> Array:
    high = (hashes >> 32).view(np.int64) | 1 << _LEVELS - 1
    trailing_zeros = np.frexp(high & -high)[1] - 1
    strata: Array = _PER_LEVEL * trailing_zeros + (hashes % _PER_LEVEL).view(np.int64)
    return strata


def keys_in(lanes: Array) -> int:
    """The number of keys under which these strata are most likely to be the empty ones."""
    strata = lanes[STRATA:FIRST_CELL].reshape(_LEVELS, _PER_LEVEL)
    if not (filled := np.count_nonzero(strata % NARROW_PRIME, axis=1)).any():
        return 0
    guesses = 2 ** np.arange(0, 40, 1 / 8)
    loads = guesses[:, None] / _PER_LEVEL / 2.0 ** np.minimum(np.arange(_LEVELS) + 1, _LEVELS - 1)
    likelihoods = (filled * np.log(-np.expm1(-loads)) - (_PER_LEVEL - filled) * loads).sum(axis=1)
    return round(float(guesses[likelihoods.argmax()]))


def packed(lanes: Array) -> bytes:
    strata = (lanes[STRATA:FIRST_CELL] % NARROW_PRIME).astype("<u4")
    return b"".join([np.packbits(strata != 0, bitorder="little").data, strata[strata != 0].data])


def read(reader: Reader) -> Array:
    filled = np.flatnonzero(np.unpackbits(reader.array("u1", _COUNT // 8), bitorder="little"))
    strata = np.zeros(_COUNT, np.int64)
    strata[filled] = reader.array("u4", len(filled))
    if strata.max() >= NARROW_PRIME:
        raise damaged("a stratum is not below its prime")
    return strata
