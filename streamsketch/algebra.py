"""The operators of anything linear, written once in terms of its in-place calls.

A class takes those that it supports: `__add__ = algebra.add`.
"""

from __future__ import annotations

import numbers
from typing import TYPE_CHECKING, Any, Protocol, TypeVar

import numpy as np

if TYPE_CHECKING:
    from typing_extensions import Self


class Addable(Protocol):
    def _is_kin(self, other: object) -> bool:
        """Whether `other` is the sort of thing to combine with, whatever its parameters."""

    def copy(self) -> Self: ...
    def merge(self, other: Self) -> Self: ...


class Linear(Addable, Protocol):
    def _scale(self, factor: Any, operation: np.ufunc) -> None: ...
    def empty_like(self) -> Self: ...
    def subtract(self, other: Self) -> Self: ...


A = TypeVar("A", bound=Addable)
V = TypeVar("V", bound=Linear)
_DECLINED: Any = NotImplemented


def add_in_place(self: A, other: A) -> A:
    return self.merge(other) if self._is_kin(other) else _DECLINED


def add(self: A, other: A) -> A:
    return self.copy().merge(other) if self._is_kin(other) else _DECLINED


def add_to_zero(self: A, other: int) -> A:
    """`sum(sketches)` starts from 0."""
    return self.copy() if type(other) is int and other == 0 else _DECLINED


def subtract_in_place(self: V, other: V) -> V:
    return self.subtract(other) if self._is_kin(other) else _DECLINED


def subtract(self: V, other: V) -> V:
    return self.copy().subtract(other) if self._is_kin(other) else _DECLINED


def negate(self: V) -> V:
    return self.empty_like().subtract(self)


def _scaled(self: V, factor: object, operation: np.ufunc, in_place: bool) -> V:
    if not isinstance(factor, numbers.Number):
        return _DECLINED  # type: ignore[no-any-return]
    result = self if in_place else self.copy()
    result._scale(factor, operation)
    return result


def multiply_in_place(self: V, factor: float) -> V:
    return _scaled(self, factor, np.multiply, True)


def multiply(self: V, factor: float) -> V:
    return _scaled(self, factor, np.multiply, False)


def divide_in_place(self: V, divisor: float) -> V:
    return _scaled(self, divisor, np.divide, True)


def divide(self: V, divisor: float) -> V:
    return _scaled(self, divisor, np.divide, False)
