"""Arrow arrays, read from their buffers.

Whatever has no reader here, or holds a value that its reader cannot take, is read scalar by
scalar. `_keys/scalars.py` then takes or refuses each by the rule for one key, at its position.
"""

from __future__ import annotations

import contextlib
import sys
from collections.abc import Callable
from functools import partial
from typing import TYPE_CHECKING, TypeAlias, TypeVar

import numpy as np

from .. import _engines
from .._keys.canonical import check_nesting, text_or_bytes, too_large
from .._keys.scalars import extension_refusal, field_refusal, has_own_values, tag_of
from .._keys.tags import DAY_NANOSECONDS, Canonical, Tag
from .._layout import KEY_TYPES, MAX_KEY_SIZE, Array
from . import decimals
from .arrays import Floats, Integers, Times, Uuids
from .lists import Lists
from .objects import Objects
from .parts import Hashed, Lookup, Part, Reading, Tuples
from .rules import checked_key

if TYPE_CHECKING:
    import pyarrow
    from typing_extensions import Buffer

T = TypeVar("T")
ReadSpans: TypeAlias = "Callable[[Buffer, Array, Array], T | None]"
ReadViews: TypeAlias = "Callable[[Array, tuple[Buffer, ...]], T | None]"

_OFFSETS = {"string": "=i4", "binary": "=i4", "large_string": "=i8", "large_binary": "=i8"}
_VIEWS = ("string_view", "binary_view")
_LISTS = ("list", "large_list", "fixed_size_list")  # The views' names start so too.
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
        engine, layout = _engines.active, reading.layout
        spans, views = (
            partial(engine.fingerprint_spans, layout),
            partial(engine.fingerprint_views, layout),
        )
        return Hashed(self.scan(reading, spans, views), None)

    def scan(self, reading: Reading, spans: ReadSpans[T], views: ReadViews[T]) -> T:
        """What one of two loops makes of the strings. Each gives None if it cannot find one."""
        if (result := self._scan(spans, views)) is not None:
            return result
        if (row := self._first_too_large()) is not None:
            raise too_large(reading.subject(row))
        raise ValueError(
            f"the Arrow array from position {reading.first} points outside its buffers"
        )

    def spans(self) -> tuple[memoryview, Array, Array] | None:
        """A buffer, and where each row that has passed `hash` starts and ends in it.

        None for text that is not UTF-8, some of which is named as bytes.
        """
        array = self._array
        if self._kind not in _OFFSETS:
            array = array.cast("large_string" if self.key_type is str else "large_binary")
        _, main, text = (buffer or b"" for buffer in array.buffers())
        offsets = np.frombuffer(main, _OFFSETS[str(array.type)], array.offset + len(array) + 1)
        offsets = offsets[array.offset :].astype(np.int64)
        used = np.frombuffer(text, np.uint8)[offsets[0] : offsets[-1]]
        if self.key_type is str and used.max(initial=0) > 127:
            try:
                array.validate(full=True)
            except ValueError:
                return None
        return memoryview(text), offsets[:-1][self._rows], offsets[1:][self._rows]

    def _first_too_large(self) -> int | None:
        try:
            self._array.validate(full=True)
        except (ValueError, IndexError):
            return None
        rows = np.arange(len(self._array))[self._rows].tolist()
        sizes = (len(self._array[row].as_buffer() or b"") for row in rows)
        return next((at for at, size in enumerate(sizes) if size > MAX_KEY_SIZE), None)

    def _scan(self, read_spans: ReadSpans[T], read_views: ReadViews[T]) -> T | None:
        array, kind = self._array, self._kind
        first, count = array.offset, len(array)
        _, main, *others = (buffer or b"" for buffer in array.buffers())
        if kind in _VIEWS:
            views = np.frombuffer(main, np.uint32, 4 * count, 16 * first).reshape(-1, 4)
            views = np.require(views[self._rows], requirements=("C", "A"))
            if self.nulls is not None:  # A null's view may point anywhere.
                views = views.copy()
                views[np.flatnonzero(self.nulls), 0] = 0
            return read_views(views, tuple(others))
        if kind in _OFFSETS:
            offsets = np.frombuffer(main, _OFFSETS[kind], first + count + 1)[first:]
            offsets = np.require(offsets, requirements="A")
            starts, ends = offsets[:-1][self._rows], offsets[1:][self._rows]
            return read_spans(others[0], starts, ends)
        rows = np.arange(count) if isinstance(self._rows, slice) else self._rows
        starts = (first + rows.astype(np.int64)) * array.type.byte_width
        return read_spans(main, starts, starts + array.type.byte_width)


def read(array: pyarrow.Array, depth: int = 0) -> Part:
    types, kind = sys.modules["pyarrow"].types, array.type
    if array.null_count == len(array):
        return Objects([None] * len(array))
    if hasattr(kind, "extension_name"):
        return _read_extension(array, depth)
    if types.is_run_end_encoded(kind):
        first, runs = array.find_physical_offset(), array.find_physical_length()
        ends = _values(array.run_ends)[first : first + runs]
        places = np.searchsorted(ends, array.offset + np.arange(len(array)), "right")
        return lookup(read(array.values[first : first + runs], depth), places, None)
    nulls = _nulls(array)
    if types.is_dictionary(kind):
        return lookup(read(array.dictionary, depth), _values(array.indices), nulls)
    if types.is_struct(kind) and not any(map(field_refusal, kind)):
        check_nesting(depth, "a struct column")
        members = [read(member, depth + 1) for member in array.flatten()]
        return Tuples(members, len(array)).with_nulls(nulls)
    if str(kind).startswith(_LISTS) and not field_refusal(kind.value_field):
        check_nesting(depth, "a column of lists")
        lengths = _values(array.value_lengths())
        lengths = lengths if nulls is None else np.where(nulls, 0, lengths)
        return Lists(read(array.flatten(), depth + 1), lengths).with_nulls(nulls)
    part = _read_flat(array, nulls)
    return Objects(list(array)) if part is None else part.with_nulls(nulls)


def lookup(dictionary: Part, places: Array, nulls: Array | None) -> Part:
    if nulls is not None:  # Any place that is in use will do.
        places = np.where(nulls, places[nulls.argmin()], places)
    if places.min() < 0 or places.max() >= len(dictionary):
        raise ValueError("a dictionary array has an index outside its dictionary")
    if places.dtype == np.uint64:  # With a signed integer, NumPy would make floats of them.
        places = places.view(np.int64)
    return Lookup(dictionary, places).with_nulls(nulls)


def _read_extension(array: pyarrow.ExtensionArray, depth: int) -> Part:
    kind = array.type
    if kind.extension_name == "arrow.uuid":
        words = np.frombuffer(array.buffers()[1], ">u8", 2 * len(array), 16 * array.offset)
        return Uuids(words.reshape(-1, 2)).with_nulls(_nulls(array))
    if kind.extension_name == "arrow.bool8":
        return Integers(_values(array.storage) != 0).with_nulls(_nulls(array))
    if has_own_values(kind) or extension_refusal(kind.extension_name, kind.storage_type):
        return Objects(list(array))
    return read(array.storage, depth)


def _read_flat(array: pyarrow.Array, nulls: Array | None) -> Part | None:
    types, kind = sys.modules["pyarrow"].types, array.type
    if str(kind).startswith((*_OFFSETS, "fixed_size_binary")):  # The views' names start so too.
        return Strings(array)
    if types.is_boolean(kind):
        return Integers(_bits(array.buffers()[1], array))
    if types.is_integer(kind):
        return Integers(_values(array))
    if types.is_floating(kind):
        return Floats(_values(array, "f"))
    if types.is_decimal(kind):
        return decimals.read(_words(array), kind.scale, nulls)
    if types.is_interval(kind):
        return _read_intervals(_words(array), nulls)
    if not types.is_temporal(kind):
        return None
    times = Times(_values(array), getattr(kind, "unit", "D"), tag_of(kind)).with_nulls(nulls)
    if not times.is_sound():
        return None
    if types.is_date64(kind):
        times.values = times.values // _DAY_MILLISECONDS
    return times


def _read_intervals(words: Array, nulls: Array | None) -> Part | None:
    """SQL's intervals: months and days in one word, and nanoseconds in the other."""
    if nulls is not None:
        words = np.where(nulls[:, None], 0, words)
    months, days, nanoseconds = words[:, 0] & 0xFFFFFFFF, words[:, 0] >> 32, words[:, 1]
    if months.any() or (np.abs(days * float(DAY_NANOSECONDS) + nanoseconds) > 9e18).any():
        return None
    return Times(days * DAY_NANOSECONDS + nanoseconds, "ns", Tag.DURATION)


def _words(array: pyarrow.Array) -> Array:
    """A row of signed words for each value of a fixed-width array."""
    size = array.type.byte_width
    code, count = ("=i4", 1) if size == 4 else ("=i8", size // 8)
    words = np.frombuffer(array.buffers()[1], code, count * len(array), size * array.offset)
    return words.reshape(-1, count)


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
