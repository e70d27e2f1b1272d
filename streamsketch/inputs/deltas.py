"""The rules for deltas."""

from __future__ import annotations

import contextlib
import math
import numbers
import operator
import reprlib
from typing import Any

import numpy as np

from ..layout import Array
from .arrow import Strings
from .columns import describe, pieces, unboxed

LARGEST_INTEGER = 2**63 - 1


def plain_number(value: Any, real: bool, position: int | None, noun: str = "delta") -> int | float:
    """`value` as a finite float if `real`, else as an int that fits an int64 counter."""
    value = unboxed(value, noun, position)
    subject = describe(noun, position)
    if isinstance(value, float):  # A subclass counts as the value that it stores, as in C.
        value = float.__float__(value)
    if isinstance(value, np.bool_):
        value = int(value)
    elif hasattr(type(value), "__index__") and not isinstance(value, np.ndarray):
        value = int(operator.index(value))
    elif not (isinstance(value, numbers.Number) and hasattr(value, "as_integer_ratio")):
        raise TypeError(
            f"{subject} is {reprlib.repr(value)}, of type {type(value).__name__}, not a real number"
        )
    elif value != value or abs(value) == math.inf:  # type: ignore[arg-type]
        raise ValueError(f"{subject} is {value}: NaN and infinity are refused")
    try:
        rounded = float(value)
    except OverflowError:
        rounded = math.inf
    if real and math.isfinite(rounded):
        return rounded
    if abs(rounded) > 2.0**63 or abs(int(value)) > LARGEST_INTEGER:
        raise OverflowError(f"{subject} does not fit {'a float64' if real else 'an int64'} counter")
    if int(value) != value:
        raise ValueError(f'{subject} is {value}, not a whole number: use dtype="float64"')
    return int(value)


def read_numbers(
    column: Any, start: int, stop: int, first: int, real: bool, noun: str = "delta"
) -> Array:
    """Check rows `start` to `stop` of a column, and give them as float64 if `real`, else int64."""
    dtype = np.float64 if real else np.int64
    parts = [
        _from_piece(piece, position, dtype, noun)
        for position, piece in pieces(column, start, stop, noun, first)
    ]
    return parts[0] if len(parts) == 1 else np.concatenate([np.empty(0, dtype), *parts])


def _from_piece(piece: Any, first: int, dtype: type, noun: str) -> Array:
    real = dtype is np.float64
    if isinstance(piece, Strings):
        raise TypeError(f"{describe(noun, first)} is a {piece.key_type.__name__}, not a number")
    if isinstance(piece, list):
        kinds = set(map(type, piece))
        if kinds <= {int, float} if real else kinds in ({int}, {float}):
            with contextlib.suppress(OverflowError):
                piece = np.array(piece, np.float64 if float in kinds else dtype)
    if isinstance(piece, np.ndarray) and _all_fit(piece, real):
        return np.require(piece, dtype, ("C", "A"))
    items = piece if isinstance(piece, list) else piece.tolist()
    checked = [plain_number(item, real, at, noun) for at, item in enumerate(items, first)]
    return np.array(checked, dtype)


def _all_fit(array: Array, real: bool) -> bool:
    if not len(array):
        return True
    if array.dtype.kind != "f":
        extreme = array.max if array.dtype.kind == "u" else array.min
        return real or abs(int(extreme())) <= LARGEST_INTEGER
    limit = math.inf if real else 2.0**63
    in_range = -limit < float(array.min()) and float(array.max()) < limit
    return in_range and (real or bool((np.trunc(array) == array).all()))
