"""The operators of anything linear, written once in terms of its in-place calls.

A class takes those that it supports: `__add__ = algebra.add`.
"""

from __future__ import annotations

import numbers
from typing import TYPE_CHECKING, Any, Protocol, TypeVar

if TYPE_CHECKING:
    from typing_extensions import Self


class Linear(Protocol):
    def _is_kin(self, other: object) -> bool:
        """Whether `other` is the sort of thing to combine with, whatever its parameters."""

    def _scale(self, factor: Any) -> None: ...
    def copy(self) -> Self: ...
    def empty_like(self) -> Self: ...
    def merge(self, other: Self) -> Self: ...
    def subtract(self, other: Self) -> Self: ...


V = TypeVar("V", bound=Linear)
_DECLINED: Any = NotImplemented


def add_in_place(self: V, other: V) -> V:
    return self.merge(other) if self._is_kin(other) else _DECLINED


def add(self: V, other: V) -> V:
    return self.copy().merge(other) if self._is_kin(other) else _DECLINED


def add_to_zero(self: V, other: int) -> V:
    """`sum(sketches)` starts from 0."""
    return self.copy() if type(other) is int and other == 0 else _DECLINED


def subtract_in_place(self: V, other: V) -> V:
    return self.subtract(other) if self._is_kin(other) else _DECLINED


def subtract(self: V, other: V) -> V:
    return self.copy().subtract(other) if self._is_kin(other) else _DECLINED


def negate(self: V) -> V:
    return self.empty_like().subtract(self)


def multiply_in_place(self: V, factor: float) -> V:
    if is_number := isinstance(factor, numbers.Number):
        self._scale(factor)
    return self if is_number else _DECLINED


def multiply(self: V, factor: float) -> V:
    return multiply_in_place(self.copy(), factor)
