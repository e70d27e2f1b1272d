"""Subtracting and scaling, for the classes that offer them: `__sub__ = algebra.difference`."""

from __future__ import annotations

import numbers
from typing import TYPE_CHECKING, TypeVar, cast

import numpy as np

from .._inputs.deltas import checked_number
from .lock import commit
from .summable import Summable

if TYPE_CHECKING:
    from numpy.typing import DTypeLike

S = TypeVar("S", bound=Summable)


def subtract(self: S, other: S) -> S:
    """Subtract the values of `other` from this object, and return this object.

    It takes what `merge` takes, and raises the same errors without changing anything.
    """
    return self._combine(other, np.subtract)


def subtract_in_place(self: S, other: S) -> S:
    # Through the attribute, which a subclass may have replaced.
    return cast(S, self.subtract(other) if self._is_kin(other) else NotImplemented)  # type: ignore[attr-defined]


def difference(self: S, other: S) -> S:
    return subtract_in_place(self.copy(), other) if self._is_kin(other) else cast(S, NotImplemented)


def negate(self: S) -> S:
    return subtract_in_place(self.empty_like(), self)


def _checked_factor(factor: object, real: bool, operation: np.ufunc) -> float:
    if operation is np.multiply:
        return checked_number(factor, real, None, "factor")
    if not real:
        raise TypeError(
            'an int64 sketch cannot be divided: use astype("float64") first, '
            "unless it is a DifferenceSketch"
        )
    if not (divisor := checked_number(factor, True, None, "divisor")):
        raise ZeroDivisionError("a sketch cannot be divided by zero")
    return divisor


def _scaled(self: S, factor: object, operation: np.ufunc, in_place: bool) -> S:
    if not isinstance(factor, numbers.Number):
        return cast(S, NotImplemented)
    checked = _checked_factor(factor, self._blueprint.real, operation)
    result = self if in_place else self.copy()
    result._lock.write(lambda: commit(result._state.plan_scale(checked, operation)))
    return result


def multiply_in_place(self: S, factor: float) -> S:
    return _scaled(self, factor, np.multiply, True)


def multiply(self: S, factor: float) -> S:
    return _scaled(self, factor, np.multiply, False)


def divide_in_place(self: S, divisor: float) -> S:
    return _scaled(self, divisor, np.divide, True)


def divide(self: S, divisor: float) -> S:
    return _scaled(self, divisor, np.divide, False)


def clear(self: Summable) -> None:
    """Forget every update, and keep the parameters. A `GroupedSketch` loses all its groups."""
    self._lock.write(lambda: commit(self._state.plan_clear()))


def astype(self: S, dtype: DTypeLike) -> S:
    """Return a copy whose counters have the given `dtype`, "int64" or "float64".

    Convert to "float64" to scale by a fraction, or to combine with a float64 sketch. That rounds
    integers above 2**53. Converting to "int64" raises an error unless every counter is a whole
    number that fits. A `DifferenceSketch` cannot become "float64".

    Examples
    --------
    >>> from streamsketch import CountSketch
    >>> sketch = CountSketch(100)
    >>> sketch.update("a", 5)
    >>> (sketch.astype("float64") / 2).estimate("a")
    2.5
    """
    blueprint = self._blueprint.but(dtype=dtype)
    if blueprint.real == self._blueprint.real:
        return self.copy()
    return self._on(blueprint, self._lock.read(self._state.astype, blueprint))
