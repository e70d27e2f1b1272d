"""Arrow arrays, read from their buffers."""

from __future__ import annotations

import sys
from typing import Any

import numpy as np

from .. import engines
from ..layout import AnyLayout, Array, Keys

_OFFSETS = {"string": "=i4", "binary": "=i4", "large_string": "=i8", "large_binary": "=i8"}
_VIEWS = ("string_view", "binary_view")


class Strings:
    """An Arrow array of strings or bytes or, for a dictionary, some `rows` of one."""

    def __init__(self, array: Any, rows: Array | None = None) -> None:
        self._array = array
        self._rows = slice(None) if rows is None else rows
        self._kind = str(array.type)
        self.key_type = str if "string" in self._kind else bytes

    def tolist(self) -> list[Any]:
        if isinstance(self._rows, slice):
            return list(self._array.to_pylist())
        return [self._array[row].as_py() for row in self._rows.tolist()]

    def fingerprint(self, layout: AnyLayout) -> Keys | None:
        """None if the array points outside its own buffers."""
        array, kind = self._array, self._kind
        first, count = array.offset, len(array)
        _, main, *others = (buffer or b"" for buffer in array.buffers())
        if kind in _VIEWS:
            views = np.frombuffer(main, np.uint32, 4 * count, 16 * first).reshape(-1, 4)
            views = np.require(views[self._rows], requirements=("C", "A"))
            return engines.active.fingerprint_views(layout, views, tuple(others))
        if kind in _OFFSETS:
            offsets = np.frombuffer(main, _OFFSETS[kind], first + count + 1)[first:]
            offsets = np.require(offsets, requirements="A")
            starts, ends = offsets[:-1][self._rows], offsets[1:][self._rows]
            return engines.active.fingerprint_spans(layout, others[0], starts, ends)
        rows = np.arange(count) if isinstance(self._rows, slice) else self._rows
        starts = (first + rows.astype(np.int64)) * array.type.byte_width
        return engines.active.fingerprint_spans(
            layout, main, starts, starts + array.type.byte_width
        )


def read(array: Any) -> tuple[int | None, Any]:
    """The row of the first null if there is one, else a list, a NumPy array or `Strings`."""
    types = sys.modules["pyarrow"].types
    if not len(array):
        return None, []
    if array.null_count:
        return int(_nulls(array).argmax()), None
    rows = None
    if types.is_dictionary(array.type):
        array, rows = array.dictionary, array.indices.to_numpy()
        if rows.min() < 0 or rows.max() >= len(array):
            raise ValueError("an Arrow dictionary array has an index outside its dictionary")
        if array.null_count:
            if (nulls := _nulls(array)[rows]).any():
                return int(nulls.argmax()), None
            if types.is_integer(array.type):
                array = array.fill_null(0)
    kind = array.type
    if str(kind).startswith((*_OFFSETS, "fixed_size_binary")):  # The views' names start so too.
        return None, Strings(array, rows)
    if types.is_integer(kind) or types.is_floating(kind) or types.is_boolean(kind):
        values = array.to_numpy(zero_copy_only=False)
        return None, values if rows is None else values[rows]
    return None, (array if rows is None else array.take(rows)).to_pylist()


def _nulls(array: Any) -> Array:
    return np.asarray(array.is_null())
