"""Counters as bytes."""

from __future__ import annotations

import zlib

import numpy as np

from ..errors import CorruptSketchError
from ..layout import Array
from .header import WIDTHS

_REAL, _INTEGERS = np.dtype("<f8"), {width: np.dtype(f"<i{width}") for width in WIDTHS}


class Contents:
    """What a sketch of dense counters holds."""

    __slots__ = "bound", "counters"

    def __init__(self, counters: Array, bound: float | None = None) -> None:
        """`bound` is at least the largest magnitude, if that is known without reading them all."""
        self.counters, self.bound = counters, bound

    def astype(self, dtype: str) -> Contents:
        return Contents(converted(self.counters, dtype))


def converted(values: Array, dtype: str) -> Array:
    if dtype == "int64" and not ((np.trunc(values) == values) & (abs(values) < 2.0**63)).all():
        raise ValueError("the sketch holds a fraction, or a number too large for int64")
    return values.astype(dtype)


def inflated(payload: memoryview, wanted: int) -> bytes:
    inflater = zlib.decompressobj()
    try:
        plain = inflater.decompress(payload, wanted + 1)
    except zlib.error as error:
        raise CorruptSketchError(f"the compressed counters are damaged: {error}") from None
    if len(plain) != wanted or not inflater.eof or inflater.unused_data:
        raise CorruptSketchError("the compressed counters do not have the size in the header")
    return plain


def read_counters(
    payload: bytes | memoryview, real: bool, width: int, parts: bool = False
) -> Contents:
    """Checked counters, still in their stored width. `parts` of counters may have wrapped."""
    counters = np.frombuffer(payload, _REAL if real else _INTEGERS[width])
    if real and not np.isfinite(counters).all():
        raise CorruptSketchError("a stored counter is NaN or infinite")
    if not (real or parts) and width == 8 and counters.min() == -(2**63):
        raise CorruptSketchError("a stored counter is -2**63, which no sketch can hold")
    return Contents(counters, 2.0 ** (8 * width - 1) if width < 8 else None)
