"""Checking the arguments that are not keys or deltas."""

from __future__ import annotations

import numbers
import operator
import sys
import warnings
from typing import Any, SupportsIndex, TypeVar, cast

import numpy as np

T = TypeVar("T")

MAX_COUNTERS = 2**31  # A slot holds a cell and a sign in 32 bits.
MAX_DEPTH = 64
MAX_SCAN = 2**40


def checked_integer(name: str, value: object, low: int = 1, high: float = MAX_COUNTERS) -> int:
    """An integer from `low` to `high`."""
    if type(value) is int and low <= value <= high:
        return value
    if isinstance(value, bool) or not hasattr(type(value), "__index__"):
        shown = value if isinstance(value, float) else type(value).__name__
        raise TypeError(f"{name} must be an integer, not {shown}")
    number = int(operator.index(cast(SupportsIndex, value)))
    if not low <= number <= high:
        bits = number.bit_length()
        shown = f"{number:,}" if bits <= 128 else f"a number of {bits} bits"
        rule = f"must be at least {low:,}" if number < low else f"has a limit of {high:,}"
        raise ValueError(f"{name} is {shown}, but it {rule}")
    return number


def fraction(name: str, value: object, *, up_to_one: bool = False) -> float:
    """A number above 0 and below 1 or, with `up_to_one`, at most 1."""
    if isinstance(value, bool) or not isinstance(value, numbers.Real):
        raise TypeError(f"{name} must be a number, not {type(value).__name__}")
    number = float(value) if -2 < value < 2 else np.nan  # type: ignore[operator]
    if not (0 < number < 1 or (up_to_one and number == 1)):
        raise ValueError(
            f"{name} must be above 0 and {'at most' if up_to_one else 'below'} 1, not {value}"
        )
    return number


def one_of(name: str, value: Any, choices: tuple[T, ...]) -> T:
    if type(value) is str and value in choices:
        return value
    for choice in choices:
        if np.ndim(value) == 0 and not isinstance(value, bool) and value == choice:
            return choice
    listed = " or ".join(
        f"the type {c.__name__}" if isinstance(c, type) else repr(c) for c in choices
    )
    raise ValueError(f"{name} must be {listed}, not {value!r}")


def counter_type(dtype: object) -> str:
    """The name of a counter type, given as a name, a Python type or a NumPy type."""
    named = np.dtype(dtype).name if isinstance(dtype, (type, np.dtype)) else dtype
    return one_of("dtype", named, ("int64", "float64"))


def counters_within_limit(count: float) -> int:
    """`count` rounded up, unless no sketch can be that large."""
    if not count <= MAX_COUNTERS:
        raise ValueError(
            f"these parameters need {count:.3g} counters ({count / 2**27:.3g} GiB), above the "
            f"limit of {MAX_COUNTERS:,} (16 GiB): ask for fewer keys or a larger eps"
        )
    return int(-(-count // 1))


def warn(message: str) -> None:
    """Warn at the line that called the library."""
    level, frame = 1, sys._getframe()
    while frame.f_back and frame.f_globals["__name__"].startswith("streamsketch."):
        level, frame = level + 1, frame.f_back
    warnings.warn(message, stacklevel=level)
