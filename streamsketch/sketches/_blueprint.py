"""Everything about a sketch but what it holds."""

from __future__ import annotations

import functools
from collections.abc import Callable, Mapping
from typing import Generic, NamedTuple, TypeVar, cast

import xxhash

from .. import _engines
from .._engines import extension
from .._layout import AnyLayout, Hashing
from .._parameters import checked_integer, counter_type, counters_within_limit, one_of
from .._state.base import Blueprint, SketchState, State
from .._state.lock import Lock
from .._state.native import NativeState, native_of
from .._state.summable import Summable
from .._storage.fields import Reader
from .._storage.header import Form, header_for
from .._storage.kinds import Description, Kind

T = TypeVar("T")


class Family(NamedTuple):
    """What sets a class of sketch apart."""

    kind: Kind
    state: type[NativeState]
    """Its `twin` is the state on the NumPy engine."""
    lay_out: Callable[..., AnyLayout]
    """Takes a `Hashing` and the kind's fields, which may come from a file, and checks them."""
    shown: Callable[[Mapping[str, object]], Mapping[str, object]] = dict
    """Gives the parameters as a user knows them."""
    free: tuple[str, ...] = ()
    """The parameters in which sketches that are combined may differ."""


class SketchBlueprint(Blueprint):
    columns = ()

    def __init__(
        self,
        cls: type[Summable],
        family: Family,
        values: tuple[float, ...],
        seed: int,
        dtype: str,
        hash: str,
    ) -> None:
        self.cls, self.family, self.dtype, self.real = cls, family, dtype, dtype == "float64"
        self.layout = family.lay_out(Hashing.of(seed, hash), *values)
        if self.real and self.layout.whole_only:
            raise ValueError(f"a {family.kind.name} holds whole numbers only, and is never float64")
        counters_within_limit(self.layout.size)
        self.least_bytes = self.layout.least_bytes
        self.form = Form(Description(family.kind, values, seed, dtype, hash), family.kind.version)
        self.parameters: dict[str, object] = dict(zip(family.kind.fields, values, strict=True))
        self.parameters |= {"seed": seed, "dtype": dtype, "hash": hash}

    @staticmethod
    def of(
        owner: type[Summable], values: tuple[object, ...], seed: object, dtype: object, hash: object
    ) -> SketchBlueprint:
        """`values` are those of the class's stored fields."""
        usual = type(seed) is int and type(dtype) is type(hash) is str
        return (_checked_once if usual else _checked)(owner, values, seed, dtype, hash)

    def __reduce__(self) -> tuple[object, ...]:
        return SketchBlueprint.of, (self.cls, *self.form.description[1:])

    def __repr__(self) -> str:
        shown = self.family.shown(self.parameters).items()
        return f"{self.cls.__name__}({', '.join(f'{name}={_show(v)}' for name, v in shown)})"

    def but(self, **changes: object) -> SketchBlueprint:
        *values, seed, dtype, hash = (self.parameters | changes).values()
        return self.of(self.cls, tuple(values), seed, dtype, hash)

    @functools.cached_property
    def _matrix(self) -> extension.Matrix:
        matrix = self.family.state.new_matrix(self.layout, self.real, self.layout.budget)
        matrix.header = header_for(self.form, 0, False, self.layout.size, 0)
        matrix.checksum = xxhash.xxh3_64_intdigest
        return matrix

    @property
    def matrix(self) -> extension.Matrix | None:
        return self._matrix if _engines.active.NAME == "native" else None

    def state(self) -> SketchState:
        if _engines.active.NAME == "native":
            return self._matrix.new()  # type: ignore[return-value]
        return self.family.state.twin.empty(self.layout, self.dtype)

    def own(self, state: State) -> State:
        return native_of(matrix, cast(SketchState, state)) if (matrix := self.matrix) else state

    def decode(self, reader: Reader) -> State:
        reader.expect(self.least_bytes)
        if (matrix := self.matrix) and (found := matrix.read(reader.rest, reader.width or 0)):
            reader.take(found[1])
            reader.claim(found[0].nbytes)
            return cast(State, found[0])
        return self.own(self.family.state.twin.decode(self.layout, self.dtype, reader))

    def wrap(self, state: State, lock: Lock) -> Summable:
        return self.cls._on(self, state, lock)

    def difference(self, other: Blueprint) -> str | None:
        if not isinstance(other, SketchBlueprint):
            return f"what they hold ({self!r} and {other!r})"
        if self.family.kind != other.family.kind:
            return f"class ({self.cls.__name__} and {other.cls.__name__})"
        if self.parameters == other.parameters:
            return None
        mine, theirs = self.family.shown(self.parameters), self.family.shown(other.parameters)
        for name in mine:
            if mine[name] != theirs[name] and name not in self.family.free:
                return f"{name} ({_show(mine[name])} and {_show(theirs[name])})"
        return None


def _checked(
    cls: type[Summable], values: tuple[object, ...], seed: object, dtype: object, hash: object
) -> SketchBlueprint:
    return SketchBlueprint(
        cls,
        cls._FAMILY,  # type: ignore[attr-defined]
        cast("tuple[float, ...]", values),
        checked_integer("seed", seed, 0, 2**64 - 1),
        counter_type(dtype),
        one_of("hash", hash, ("xxh64", "murmur3")),
    )


# The checks and the salts would be most of the cost of making a small sketch.
_checked_once: Callable[..., SketchBlueprint] = functools.lru_cache(64)(_checked)


class Parameter(Generic[T]):
    """A read-only attribute of a sketch, which lives in its blueprint."""

    def __init__(self, doc: str) -> None:
        self.__doc__ = doc

    def __set_name__(self, owner: type, name: str) -> None:
        self._name = name

    def __get__(self, instance: Summable | None, owner: type | None = None) -> T:
        if instance is None:
            return cast(T, self)
        return cast(T, cast(SketchBlueprint, instance._blueprint).parameters[self._name])

    def __set__(self, instance: object, value: object) -> None:
        raise AttributeError(f"{self._name} is read-only: make a new sketch to change it")


def _show(value: object) -> str:
    return value.__name__ if isinstance(value, type) else repr(value)
