"""The canonical key of a number. Numbers that are equal are one key, whatever their types."""

from __future__ import annotations

import math
import struct
from typing import TYPE_CHECKING

import numpy as np

from ..errors import InexactKeyError
from .tags import Canonical, Tag, Tagged, decimal_key

if TYPE_CHECKING:
    from decimal import Decimal
    from fractions import Fraction

MAX_DIGITS = 1000


def is_number(key: Canonical) -> bool:
    return type(key) is int or (isinstance(key, Tagged) and key.tag in (Tag.FLOAT, Tag.DECIMAL))


def show_integer(number: int) -> str:
    bits = number.bit_length()
    return str(number) if bits <= 128 else f"an integer of {bits} bits"


def in_range(number: int, subject: str) -> int:
    if not -(2**63) <= number < 2**64:
        raise ValueError(
            f"{subject} is {show_integer(number)}, outside -2**63..2**64-1: "
            "pass it as a string or as bytes"
        )
    return number


def exact_bits(kind: np.dtype[np.floating] | type[np.floating]) -> int:
    """Floats of this type hold every integer below 2 to this power."""
    return min(int(np.finfo(kind).nmant) + 1, 53)


def from_float(key: float | np.floating, subject: str) -> Canonical:
    number = float.__float__(key) if isinstance(key, float) else float(key)
    if number != number:
        return None
    if isinstance(key, np.longdouble) and number != key:
        raise InexactKeyError(f"{subject} is {key}, which float64 cannot hold: round it to that")
    if not number.is_integer():
        return Tagged(Tag.FLOAT, struct.unpack("<Q", struct.pack("<d", number)))
    bits = 53 if isinstance(key, float) else exact_bits(type(key))
    if abs(number) >= 2**bits:
        raise InexactKeyError(
            f"{subject} is the float {number}, which may have lost digits, since it is not below "
            f"2**{bits}: read the column as integers (in pandas, dtype='Int64') or as strings"
        )
    return int(number)


def from_decimal(key: Decimal, subject: str) -> Canonical:
    """No step rounds to the thread's context, and none expands an exponent such as 1e999999999."""
    if key.is_nan():
        return None
    negative, digits, exponent = key.as_tuple()
    text = "".join(map(str, digits)).rstrip("0")
    if isinstance(exponent, int):
        if not text:
            return 0
        places = len(text) - len(digits) - exponent
    if not isinstance(exponent, int) or (places <= 0 and len(text) - places > 20):
        raise ValueError(f"{subject} is {key:.20}, outside -2**63..2**64-1: pass it as a string")
    if len(text) > MAX_DIGITS:
        raise InexactKeyError(f"{subject} has more than {MAX_DIGITS:,} digits: round it")
    return from_scaled(-int(text) if negative else int(text), places, subject)


def from_scaled(coefficient: int, places: int, subject: str = "the key") -> Canonical:
    """`coefficient / 10**places`."""
    while places > 0 and coefficient % 10 == 0:
        coefficient, places = coefficient // 10, places - 1
    if places <= 0:
        return in_range(coefficient * 10**-places, subject)
    if places <= 1074 and coefficient % 5 == 0:  # The smallest float is 2**-1074.
        numerator, rest = divmod(coefficient, 5**places)
        if not rest and abs(numerator) < 2**53:
            return from_float(math.ldexp(numerator, -places), subject)
    return decimal_key(coefficient, places)


def from_fraction(key: Fraction, subject: str) -> Canonical:
    numerator, denominator = map(int, key.as_integer_ratio())
    if denominator == 1:
        return in_range(numerator, subject)
    if (places := denominator.bit_length()) <= 4 * MAX_DIGITS:
        coefficient, rest = divmod(numerator * 10**places, denominator)
        while not rest and coefficient % 10 == 0:
            coefficient, places = coefficient // 10, places - 1
        if not rest and abs(coefficient) < 10**MAX_DIGITS:
            return from_scaled(coefficient, places, subject)
    raise InexactKeyError(
        f"{subject} is a {type(key).__name__} that no decimal of {MAX_DIGITS:,} digits equals: "
        "pass its as_integer_ratio(), or round it"
    )
