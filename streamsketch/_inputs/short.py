"""Short columns in the forms that c/batches.c reads: lists, and arrays of 8-byte numbers.

Nothing is checked here. Whatever C then declines takes the general path, in the form it came in.
"""

from __future__ import annotations

import sys
from typing import TYPE_CHECKING

import numpy as np

from .._layout import Array

if TYPE_CHECKING:
    import pyarrow as pa

_MOST_ROWS = 2048  # Beyond that the general path is faster (benchmarks/speed_windows.py).
_PER_SECOND = {"s": 1, "ms": 10**3, "us": 10**6, "ns": 10**9}

Plain = tuple["list[object] | Array", int]
"""A column, and its ticks in a second if it holds times, or else 0."""


def _of_array(array: Array, in_utc: bool) -> Plain | None:
    if array.dtype.kind == "M":
        unit, step = np.datetime_data(array.dtype)
        usual = in_utc and step == 1 and unit in _PER_SECOND and array.dtype.isnative
        return (np.ascontiguousarray(array).view(np.int64), _PER_SECOND[unit]) if usual else None
    if array.dtype.kind == "i" or array.dtype == np.float64:
        return np.ascontiguousarray(array, np.int64 if array.dtype.kind == "i" else None), 0
    return None


def _of_arrow(column: pa.Array, in_utc: bool) -> Plain | None:
    types, kind = sys.modules["pyarrow"].types, column.type
    if len(column) > _MOST_ROWS or column.null_count:
        return None
    if types.is_string(kind) or types.is_large_string(kind):
        column.validate(full=True)  # Converting trusts the offsets.
        return column.to_numpy(zero_copy_only=False).tolist(), 0
    if types.is_timestamp(kind):
        return _of_array(column.to_numpy(), in_utc or kind.tz is not None)
    if types.is_signed_integer(kind) or types.is_float64(kind):
        return _of_array(column.to_numpy(), in_utc)
    return None


def plain_column(column: object, in_utc: bool) -> Plain | None:
    """None for any other column. `in_utc` says that a time without a zone counts as UTC."""
    if isinstance(column, np.ndarray):
        return _of_array(column, in_utc) if column.ndim == 1 and len(column) <= _MOST_ROWS else None
    arrow = sys.modules["pyarrow"]
    if not isinstance(column, (arrow.Array, arrow.ChunkedArray)):
        return None
    try:
        return _of_arrow(column, in_utc)
    except (ValueError, ImportError, arrow.ArrowException):  # Such as text that is not UTF-8.
        return None
