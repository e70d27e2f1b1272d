"""Everything about a sketch but what it holds."""

from __future__ import annotations

import functools
from collections.abc import Callable
from typing import TYPE_CHECKING, Any, Generic, TypeVar

import numpy as np

from ..errors import CorruptSketchError, IncompatibleSketchError
from ..inputs.deltas import plain_number
from ..layout import Hashing
from ..parameters import counter_type, counters_within_limit, one_of, whole
from ..state.base import State
from ..state.latch import Latch
from ..storage import Description, Held, Shape

if TYPE_CHECKING:
    from .base import Sketch

S = TypeVar("S", bound="Sketch", covariant=True)
T = TypeVar("T")

_CURES = {"dtype": 'use astype("float64")', "budget": "shrink() the larger one"}


class Blueprint(Generic[S]):
    """A class and its checked parameters. It never changes, so like sketches share one."""

    def __init__(
        self, cls: type[S], values: tuple[Any, ...], seed: int, dtype: str, hash: str
    ) -> None:
        self.cls, self.dtype = cls, dtype
        self.real = self.dtype == "float64"
        self.layout = cls._lay_out(Hashing.of(seed, hash), *values)
        counters_within_limit(self.layout.size)
        self.shape = Shape(self.layout.size, self.layout.records_kinds, grouped=False)
        self.description = Description(cls._KIND, values, seed, self.dtype, hash)
        shared: dict[str, Any] = {"seed": seed, "dtype": self.dtype, "hash": hash}
        self.parameters = dict(zip(cls._KIND.fields, values, strict=True)) | shared

    @staticmethod
    def of(
        kind: type[S], values: tuple[Any, ...], seed: Any, dtype: Any, hash: Any
    ) -> Blueprint[S]:
        """`values` are those of the class's stored fields."""
        usual = type(seed) is int and type(dtype) is type(hash) is str
        return (_checked_once if usual else _checked)(kind, values, seed, dtype, hash)

    @staticmethod
    def stored(sketch_class: type[S], description: Description) -> Blueprint[S]:
        _, values, seed, dtype, hash = description
        try:
            return _checked_once(sketch_class, values, seed, dtype, hash)
        except ValueError as error:
            raise CorruptSketchError(f"the header is damaged: {error}") from None

    def __reduce__(self) -> tuple[Any, ...]:
        return Blueprint, (self.cls, *self.description[1:])

    def __repr__(self) -> str:
        shown = self.cls._shown(self.parameters).items()
        return f"{self.cls.__name__}({', '.join(f'{name}={_show(v)}' for name, v in shown)})"

    def but(self, **changes: Any) -> Blueprint[S]:
        """The same, with some parameters changed."""
        *values, seed, dtype, hash = (self.parameters | changes).values()
        return Blueprint.of(self.cls, tuple(values), seed, dtype, hash)

    def state(self, contents: Held = None, latch: Latch | None = None) -> State:
        """A new state: empty, or with a copy of `contents`."""
        return self.cls._STATE.of(self.layout, self.dtype, contents, latch or Latch())

    def sketch(self, state: State | None = None) -> S:
        """A sketch that works on `state` itself, or on a new one."""
        sketch = self.cls.__new__(self.cls)
        sketch._attach(self, state or self.state())
        return sketch

    def checked_factor(self, factor: Any, operation: np.ufunc) -> float:
        """What the counters may be multiplied or divided by."""
        if operation is np.multiply:
            return plain_number(factor, self.real, None, "factor")
        if not self.real:
            raise TypeError('an int64 sketch cannot be divided: use astype("float64") first')
        if not (divisor := plain_number(factor, True, None, "divisor")):
            raise ZeroDivisionError("a sketch cannot be divided by zero")
        return divisor

    def difference(self, other: Blueprint[Any]) -> str | None:
        """What keeps the two from being combined, in words."""
        if self.description.kind != other.description.kind:
            return f"class ({self.cls.__name__} and {other.cls.__name__})"
        if self.parameters == other.parameters:
            return None
        mine, theirs = self.cls._shown(self.parameters), self.cls._shown(other.parameters)
        for name in mine:
            if mine[name] != theirs[name] and name not in self.cls._FREE:
                return f"{name} ({_show(mine[name])} and {_show(theirs[name])})"
        return None

    def require_like(self, other: Blueprint[Any]) -> None:
        if difference := self.difference(other):
            cure = _CURES.get(difference.split()[0], "use empty_like()")
            raise IncompatibleSketchError(
                f"the sketches differ in {difference}: build both alike, or {cure}"
            )


def _checked(
    kind: Any, values: tuple[Any, ...], seed: Any, dtype: Any, hash: Any
) -> Blueprint[Any]:
    seed, hash = whole("seed", seed, 0, 2**64 - 1), one_of("hash", hash, ("xxh64", "murmur3"))
    return Blueprint(kind, values, seed, counter_type(dtype), hash)


# The checks and the salts would be most of the cost of making a small sketch.
_checked_once: Callable[..., Blueprint[Any]] = functools.lru_cache(64)(_checked)


class Parameter(Generic[T]):
    """A read-only attribute of a sketch, which lives in its blueprint."""

    def __set_name__(self, owner: type, name: str) -> None:
        self._name = name

    def __get__(self, instance: Any, owner: type | None = None) -> T:
        value: Any = self if instance is None else instance._blueprint.parameters[self._name]
        return value  # type: ignore[no-any-return]

    def __set__(self, instance: Any, value: object) -> None:
        raise AttributeError(f"{self._name} is read-only: make a new sketch to change it")


def _show(value: object) -> str:
    return value.__name__ if isinstance(value, type) else repr(value)
