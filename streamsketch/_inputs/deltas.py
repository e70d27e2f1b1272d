"""The rules for deltas."""

from __future__ import annotations

import contextlib
import math
import numbers
import operator
from typing import Any

import numpy as np

from .._keys.scalars import is_integer, is_null, shown, unboxed
from .._layout import Array
from ..errors import MissingValueError
from .arrays import Floats, Numbers, Values
from .arrow import Strings
from .objects import Objects
from .parts import Joined, Part, any_of, either
from .rules import describe

LARGEST_INTEGER = 2**63 - 1


def checked_number(
    value: Any, real: bool, position: int | None, noun: str = "delta"
) -> int | float:
    """`value` as a finite float if `real`, else as an int that fits an int64 counter."""
    value, subject = unboxed(value), describe(noun, position)
    cure = '; nulls="skip" or nulls="count" drops such rows' if noun == "delta" else ""
    if value is None:
        raise MissingValueError(f"{subject} is null (None or another missing value){cure}")
    if isinstance(value, float):  # A subclass counts as the value that it stores, as in C.
        value = float.__float__(value)
    if isinstance(value, np.bool_):
        value = int(value)
    elif is_integer(value):
        value = int(operator.index(value))
    elif not (isinstance(value, numbers.Number) and hasattr(value, "as_integer_ratio")):
        raise TypeError(f"{subject} is {shown(value)}, not a real number")
    elif is_null(value):
        raise MissingValueError(f"{subject} is {value}: NaN and infinity are refused{cure}")
    elif abs(value) == math.inf:  # type: ignore[arg-type]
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
        cure = 'use dtype="float64", or astype("float64"), unless this is a DifferenceSketch'
        raise ValueError(f"{subject} is {value}, not a whole number: {cure}")
    return int(value)


def null_rows(part: Part) -> Array | None:
    """Where a column of numbers has a null or NaN."""
    part = part.resolved()
    if isinstance(part, Joined):
        masks = ((null_rows(chunk), len(chunk)) for chunk in part.chunks)
        return any_of(np.concatenate([np.zeros(n, bool) if m is None else m for m, n in masks]))
    if isinstance(part, Floats):
        return either(part.nulls, any_of(np.isnan(part.values)))
    if isinstance(part, Objects) and set(map(type, items := part.items())) != {int}:
        return any_of(np.fromiter(map(is_null, items), bool, len(items)))
    return part.nulls


def read_numbers(
    part: Part, first: int, real: bool, noun: str = "delta", unused: Array | None = None
) -> Array:
    """Check the rows, and give them as float64 if `real`, else int64. `unused` rows give 0."""
    dtype = np.float64 if real else np.int64
    part = part.resolved()
    if isinstance(part, Joined):
        shares = [None] * len(part.chunks) if unused is None else np.split(unused, part.starts[1:])
        by_chunk = zip(part.chunks, part.starts, shares, strict=False)
        return np.concatenate([read_numbers(c, first + at, real, noun, u) for c, at, u in by_chunk])
    values: Array | list[object]
    if isinstance(part, Numbers):
        if unused is None and part.nulls is not None:
            checked_number(None, real, first + int(part.nulls.argmax()), noun)  # Raises.
        values = (
            part.values if unused is None else type(part)(part.values).with_nulls(unused).filled()
        )
    elif isinstance(part, Objects):
        values = part.items()
        for row in () if unused is None else np.flatnonzero(unused).tolist():
            values[row] = 0
        kinds = set(map(type, values))
        if kinds <= {int, float} if real else kinds in ({int}, {float}):
            with contextlib.suppress(OverflowError):
                values = np.array(values, np.float64 if float in kinds else dtype)
    else:
        kind = "a time or an id" if isinstance(part, Values) else "a tuple or a frame's row"
        kind = f"a {part.key_type.__name__}" if isinstance(part, Strings) else kind
        raise TypeError(f"{describe(noun, first)} is {kind}, not a number: pass one column of them")
    if isinstance(values, np.ndarray) and _all_fit(values, real):
        return np.require(values, dtype, ("C", "A"))
    items = values if isinstance(values, list) else values.tolist()
    checked = [checked_number(item, real, at, noun) for at, item in enumerate(items, first)]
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
