"""What makes a sketch linear: a configuration, counters, and the algebra on them."""

from __future__ import annotations

import numbers
import struct
from typing import TYPE_CHECKING, Any, ClassVar

import numpy as np

from .. import engines, storage
from ..engines.layout import Array, Hashing, Layout
from ..errors import CorruptSketchError, IncompatibleSketchError
from ..inputs.deltas import plain_number
from .counters import Counters
from .parameters import Parameter, counter_type, counters_within_limit, one_of, whole
from .storable import Storable, counters_of

if TYPE_CHECKING:
    from typing_extensions import Self

CLASS_NAMES = {
    1: "CountSketch",
    2: "SetQuerySketch",
    3: "HeavyHitterSketch",
    4: "BlockHeavyHitterSketch",
}


def wrong_class(wanted: type, description: storage.Description) -> Exception:
    if description.kind not in CLASS_NAMES:
        return CorruptSketchError(f"the header is damaged: {description.kind} is no sketch class")
    stored = "SlidingWindow" if description.panes else CLASS_NAMES[description.kind]
    return IncompatibleSketchError(
        f"the data holds a {stored}, not a {wanted.__name__}: "
        "streamsketch.load and streamsketch.from_bytes open any class"
    )


class Linear(Storable, engines.Core):
    """The counters and the parameters are the whole state.

    A subclass lists its stored parameters in `_FIELDS`, and turns them into a layout in `_lay_out`.
    """

    _FIELDS: ClassVar[dict[str, str]]
    """The parameters, resolved dimensions included, in stored order, with their struct codes."""

    seed = Parameter[int]()
    dtype = Parameter[str]()
    hash = Parameter[str]()

    __hash__ = None  # type: ignore[assignment]
    __array_ufunc__ = None  # So that `np.float64(2) * sketch` comes to __rmul__.

    @classmethod
    def _lay_out(cls, hashing: Hashing, *fields: Any) -> Layout:
        """Check the values of `_FIELDS`, which may come from a file, and give their layout."""
        raise NotImplementedError

    def _configure(self, *fields: Any, seed: Any, dtype: Any, hash: Any) -> None:
        self._describe(fields, seed, dtype, hash)
        self._attach(Counters(self._layout, self.dtype))

    def _describe(self, fields: tuple[Any, ...], seed: Any, dtype: Any, hash: Any) -> None:
        seed, hash = whole("seed", seed, 0, 2**64 - 1), one_of("hash", hash, ("xxh64", "murmur3"))
        shared = {"seed": seed, "dtype": counter_type(dtype), "hash": hash}
        layout = self._lay_out(Hashing.of(seed, hash), *fields)
        counters_within_limit(layout.size)
        self._layout = layout
        self._parameters = dict(zip(self._FIELDS, fields, strict=True)) | shared

    def _attach(self, counters: Counters) -> None:
        self._counters = counters
        if engines.engine() == "native":
            self._bind(counters.layout, counters.array, counters.guard, self._real)

    def _like(self, counters: Counters) -> Self:
        twin = type(self).__new__(type(self))
        twin._layout = self._layout
        twin._parameters = self._parameters | {"dtype": counters.array.dtype.name}
        twin._attach(counters)
        return twin

    @property
    def _real(self) -> bool:
        return self.dtype == "float64"

    def _shown(self) -> dict[str, Any]:
        """The parameters as a user knows them."""
        return self._parameters

    def __repr__(self) -> str:
        shown = ", ".join(f"{name}={_show(value)}" for name, value in self._shown().items())
        return f"{type(self).__name__}({shown})"

    @property
    def counters(self) -> Array:
        """A flat, read-only view of the counters. It follows later updates."""
        return np.asarray(memoryview(self._counters.array).toreadonly())  # type: ignore[arg-type]

    @property
    def nbytes(self) -> int:
        """The memory that the counters take."""
        return self._counters.array.nbytes

    def copy(self) -> Self:
        return self._like(self._counters.copy())

    def empty_like(self) -> Self:
        """An empty sketch that can be merged with this one."""
        return self._like(Counters(self._layout, self.dtype))

    def clear(self) -> None:
        """Set every counter to zero."""
        self._counters.clear()

    def _difference(self, other: Linear) -> str | None:
        if self._KIND != other._KIND:
            return f"class ({type(self).__name__} and {type(other).__name__})"
        if self._parameters == other._parameters:
            return None
        mine, theirs = self._shown(), other._shown()
        name = next(name for name in mine if mine[name] != theirs[name])
        return f"{name} ({_show(mine[name])} and {_show(theirs[name])})"

    def _counters_of(self, other: object) -> Counters:
        if not isinstance(other, Linear):
            raise TypeError(f"expected a sketch, not {type(other).__name__}")
        if difference := self._difference(other):
            raise IncompatibleSketchError(
                f"the sketches differ in {difference}: build both alike, or use empty_like()"
            )
        return other._counters

    def merge(self, other: Self) -> Self:
        """Add the stream of a like sketch, in place. A failed merge changes nothing.

        Examples
        --------
        >>> from streamsketch import CountSketch
        >>> a, b = CountSketch(100), CountSketch(100)
        >>> a.update("x", 5)
        >>> b.update("x", 2)
        >>> (a - b).estimate("x"), (3 * b).estimate("x"), a.merge(b).estimate("x")
        (3, 6, 7)
        """
        self._counters.combine(self._counters_of(other), np.add)
        return self

    def subtract(self, other: Self) -> Self:
        """Take away the stream of a like sketch, in place. A failure changes nothing."""
        self._counters.combine(self._counters_of(other), np.subtract)
        return self

    def __iadd__(self, other: Self) -> Self:
        return self.merge(other) if isinstance(other, Linear) else NotImplemented

    def __isub__(self, other: Self) -> Self:
        return self.subtract(other) if isinstance(other, Linear) else NotImplemented

    def __add__(self, other: Self) -> Self:
        return self.copy().merge(other) if isinstance(other, Linear) else NotImplemented

    def __radd__(self, other: int) -> Self:
        """`sum(sketches)` starts from 0."""
        return self.copy() if type(other) is int and other == 0 else NotImplemented

    def __sub__(self, other: Self) -> Self:
        return self.copy().subtract(other) if isinstance(other, Linear) else NotImplemented

    def __neg__(self) -> Self:
        return self.empty_like().subtract(self)

    def __imul__(self, factor: float) -> Self:
        if not isinstance(factor, numbers.Number):
            return NotImplemented
        self._counters.scale(plain_number(factor, self._real, None, "factor"))
        return self

    def __mul__(self, factor: float) -> Self:
        return self.copy().__imul__(factor)

    __rmul__ = __mul__

    def __eq__(self, other: object) -> bool:
        if not isinstance(other, Linear):
            return NotImplemented
        alike = not self._difference(other)
        return alike and self._counters.read_with(other._counters, np.array_equal)

    @classmethod
    def _packer(cls) -> struct.Struct:
        padding = storage.PARAMETER_BYTES - 8 * len(cls._FIELDS)
        return struct.Struct(f"<{''.join(cls._FIELDS.values())}{padding}x")

    def _description(self) -> storage.Description:
        fields = self._packer().pack(*(self._parameters[name] for name in self._FIELDS))
        return storage.Description(self._KIND, self.seed, self.dtype, self.hash, fields)

    def to_bytes(self, compress: bool = False) -> bytes:
        def encode(values: Array) -> bytes:
            if not self._real and self._counters.bound < 2**31:  # Halves what is left to read.
                values = values.astype(np.int32)
            return storage.encode(self._description(), values, compress)

        return self._counters.read(encode)

    @classmethod
    def _described_by(cls, stored: storage.Description) -> Self:
        """A sketch with the stored parameters, and no counters yet."""
        sketch, fields = cls.__new__(cls), cls._packer().unpack(stored.parameters)
        try:
            sketch._describe(fields, stored.seed, stored.dtype, stored.hash)
        except ValueError as error:
            raise CorruptSketchError(f"the header is damaged: {error}") from None
        if sketch._description().parameters != stored.parameters:
            raise CorruptSketchError("the header is damaged: its unused bytes are not zero")
        return sketch

    @classmethod
    def _restore(cls, data: memoryview, header: storage.Header) -> Self:
        if header.description.kind != cls._KIND or header.description.panes:
            raise wrong_class(cls, header.description)
        sketch = cls._described_by(header.description)
        values = counters_of(data, header, sketch._layout.size)
        bound = 2.0 ** (8 * header.width - 1) if header.width < 8 else None
        sketch._attach(Counters(sketch._layout, sketch.dtype, values, bound))
        return sketch


def _show(value: object) -> str:
    return value.__name__ if isinstance(value, type) else repr(value)
