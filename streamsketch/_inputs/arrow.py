"""Arrow arrays, read from their buffers."""

from __future__ import annotations

import contextlib
import sys
from typing import TYPE_CHECKING

import numpy as np

from .. import _engines
from .._keys.canonical import Canonical, check_nesting, text_or_bytes
from .._layout import KEY_TYPES, AnyLayout, Array, Keys
from .arrays import Floats, Integers, Times, Uuids
from .objects import Objects
from .parts import Hashed, Lookup, Part, Reading, Tuples
from .rules import checked_key

if TYPE_CHECKING:
    import pyarrow

_OFFSETS = {"string": "=i4", "binary": "=i4", "large_string": "=i8", "large_binary": "=i8"}
_VIEWS = ("string_view", "binary_view")
_DAY_MILLISECONDS = 86_400_000


class Strings(Part):
    """An Arrow array of strings or bytes, or some `rows` of one."""

    def __init__(self, array: pyarrow.Array, rows: Array | None = None) -> None:
        self._array = array
        self._rows = slice(None) if rows is None else rows
        self._kind = str(array.type)
        self.key_type = str if "string" in self._kind else bytes

    def __len__(self) -> int:
        return len(self._array if isinstance(self._rows, slice) else self._rows)

    def _take(self, rows: Array) -> Part:
        return Strings(self._array, rows if isinstance(self._rows, slice) else self._rows[rows])

    def _canonical(self) -> list[Canonical]:
        array = self._array
        with contextlib.suppress(UnicodeDecodeError, NotImplementedError):
            chosen = array if isinstance(self._rows, slice) else array.take(self._rows)
            return list(chosen.to_pylist())
        rows = range(len(array)) if isinstance(self._rows, slice) else self._rows.tolist()
        found = (array[row].as_buffer().to_pybytes() for row in rows)
        return [*map(text_or_bytes, found)] if self.key_type is str else [*found]

    def _hash(self, reading: Reading) -> Hashed:
        if not KEY_TYPES[self.key_type] & reading.layout.key_types:
            checked_key(reading.layout, self.key_type(), reading.subject(self.first_present()))
        if (keys := self._fingerprint(reading.layout)) is None:
            raise ValueError(
                f"the Arrow array from position {reading.first} points outside its buffers"
            )
        return Hashed(keys, None)

    def _fingerprint(self, layout: AnyLayout) -> Keys | None:
        array, kind = self._array, self._kind
        first, count = array.offset, len(array)
        _, main, *others = (buffer or b"" for buffer in array.buffers())
        if kind in _VIEWS:
            views = np.frombuffer(main, np.uint32, 4 * count, 16 * first).reshape(-1, 4)
            views = np.require(views[self._rows], requirements=("C", "A"))
            if self.nulls is not None:  # A null's view may point anywhere.
                views = views.copy()
                views[np.flatnonzero(self.nulls), 0] = 0
            return _engines.active.fingerprint_views(layout, views, tuple(others))
        if kind in _OFFSETS:
            offsets = np.frombuffer(main, _OFFSETS[kind], first + count + 1)[first:]
            offsets = np.require(offsets, requirements="A")
            starts, ends = offsets[:-1][self._rows], offsets[1:][self._rows]
            return _engines.active.fingerprint_spans(layout, others[0], starts, ends)
        rows = np.arange(count) if isinstance(self._rows, slice) else self._rows
        starts = (first + rows.astype(np.int64)) * array.type.byte_width
        return _engines.active.fingerprint_spans(
            layout, main, starts, starts + array.type.byte_width
        )


def read(array: pyarrow.Array, depth: int = 0) -> Part:
    types, kind = sys.modules["pyarrow"].types, array.type
    if array.null_count == len(array):
        return Objects([None] * len(array))
    nulls = _nulls(array)
    if types.is_dictionary(kind):
        places = _values(array.indices)
        return lookup(read(array.dictionary, depth), places, nulls)
    if types.is_struct(kind):
        check_nesting(depth, "a struct column")
        members = [read(member, depth + 1) for member in array.flatten()]
        return Tuples(members, len(array)).with_nulls(nulls)
    return _read_flat(array).with_nulls(nulls)


def lookup(dictionary: Part, places: Array, nulls: Array | None) -> Part:
    if nulls is not None:  # Any place that is in use will do.
        places = np.where(nulls, places[nulls.argmin()], places)
    if places.min() < 0 or places.max() >= len(dictionary):
        raise ValueError("a dictionary array has an index outside its dictionary")
    return Lookup(dictionary, places).with_nulls(nulls)


def _read_flat(array: pyarrow.Array) -> Part:
    pyarrow, kind = sys.modules["pyarrow"], array.type
    types = pyarrow.types
    if str(kind).startswith((*_OFFSETS, "fixed_size_binary")):  # The views' names start so too.
        return Strings(array)
    if types.is_decimal(kind):
        for integers in (pyarrow.int64(), pyarrow.uint64()):
            with contextlib.suppress(pyarrow.ArrowException):
                return Integers(_values(array.cast(integers)))
    if types.is_boolean(kind):
        return Integers(_bits(array.buffers()[1], array))
    if types.is_integer(kind):
        return Integers(_values(array))
    if types.is_floating(kind):
        return Floats(_values(array, "f"))
    if types.is_timestamp(kind):
        return Times(_values(array), kind.unit, kind.tz is not None)
    if types.is_date(kind):
        days = _values(array)
        return Times(days if types.is_date32(kind) else days // _DAY_MILLISECONDS, "D")
    if getattr(kind, "extension_name", None) == "arrow.uuid":
        words = np.frombuffer(array.buffers()[1], ">u8", 2 * len(array), 16 * array.offset)
        return Uuids(words.reshape(-1, 2))
    return Objects(array.to_pylist())


def _values(array: pyarrow.Array, code: str = "i") -> Array:
    """The numbers in a fixed-width array, with whatever lies under its nulls."""
    size = array.type.bit_width // 8
    code = "u" if sys.modules["pyarrow"].types.is_unsigned_integer(array.type) else code
    return np.frombuffer(array.buffers()[1], f"={code}{size}", len(array), size * array.offset)


def _bits(buffer: pyarrow.Buffer, array: pyarrow.Array, flipped: bool = False) -> Array:
    first, skipped = divmod(array.offset, 8)
    packed = np.frombuffer(buffer, np.uint8, -(-(skipped + len(array)) // 8), first)
    bits = np.unpackbits(~packed if flipped else packed, bitorder="little")
    return bits[skipped : skipped + len(array)].view(np.bool_)


def _nulls(array: pyarrow.Array) -> Array | None:
    return _bits(array.buffers()[0], array, flipped=True) if array.null_count else None
