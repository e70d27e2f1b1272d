"""What float counters may have lost to rounding. Integer counters lose nothing."""

from __future__ import annotations

import numpy as np

from .._layout import Array
from .system import magnitude

_DECODING = 2.0**-46
# For n = 2**21 additions of one sign: n * 2**-54 at worst, and usually about sqrt(n) * 2**-54.
_DRIFT, _USUAL_DRIFT = 2.0**-33, 2.0**-44
# Round-off is tiny beside the largest cell or, if that is of an everyday size, tiny outright: when
# all has been deleted, nothing is left to compare it with. No benchmark measures these thresholds:
# they are held by the tests of floats in tests/set_query/test_intervals.py and tests/top_k/.
_ROUND_OFF_SHARE, _ROUND_OFF_SIZE, _EVERYDAY = 2.0**-30, 2.0**-20, 2.0**-70
_ROUND_OFF_BITS = 16
_ROUND, _COARSE = 2.0**-10, 2.0**33
_ROUND_OFF_CELLS = 2**15


def drift(values: Array) -> Array | float:
    """What each key's own additions may have lost. It is the same in all of the key's cells, so
    no counter shows it."""
    return np.abs(values) * _DRIFT if values.dtype.kind == "f" else 0.0


def shared_rounding(values: Array, touched: Array, others: Array) -> float:
    """The error that any key may have: from decoding `values`, and from amounts that have passed
    through the cells and been deleted."""
    if values.dtype.kind != "f":
        return 0.0
    cells = np.concatenate([touched[:_ROUND_OFF_CELLS], others])
    return magnitude(values) * _DECODING + 2 * round_off(cells, magnitude(values))


def round_off(cells: Array, largest: float) -> float:
    """The largest cell that looks like what is left when floats cancel: a tiny fraction, with
    only a few significant bits. A key can leave the same error in all its cells, and seem live.
    """
    largest = max(largest, magnitude(cells))
    limit = max(_ROUND_OFF_SHARE * largest, _ROUND_OFF_SIZE if largest > _EVERYDAY else 0)
    tiny = cells[(cells != 0) & (np.abs(cells) < limit)]
    leading = np.ldexp(np.frexp(tiny)[0], _ROUND_OFF_BITS)
    return magnitude(tiny[(leading == np.rint(leading)) & (tiny != np.rint(tiny))])


def held_rounding(counts: Array, cancelled: float) -> tuple[Array, float]:
    """How far keys' own counts may be off, and the largest of them that is only round-off.

    Rounding outlasts the amounts that caused it, so it goes by how much may have `cancelled`.
    A float that ends in many zero bits has all but surely lost none by its own additions, and a
    multiple of 1 / 1,024 none at all, unless amounts were so large as to be rounded to those.
    """
    if counts.dtype.kind != "f":
        return np.zeros(len(counts)), 0.0
    largest = magnitude(counts[np.abs(counts) < min(_ROUND, _DRIFT * cancelled)])
    own = np.ascontiguousarray(counts).view(np.uint64) & np.uint64(2**_ROUND_OFF_BITS - 1) != 0
    left = (np.fmod(counts, _ROUND) != 0) & (np.abs(counts) > largest)
    left |= cancelled >= _COARSE
    return own * drift(counts) + left * (_USUAL_DRIFT * cancelled) + 2 * largest, largest
