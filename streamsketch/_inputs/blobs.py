"""Columns of stored sketches, read a few at a time."""

from __future__ import annotations

from collections.abc import Iterable, Iterator
from typing import Any

from .._keys.scalars import is_a, is_null

_BYTES_AT_ONCE = 2**18


def is_column(source: object) -> bool:
    return (
        is_a(source, "pyarrow", "Array", "ChunkedArray")
        or is_a(source, "pandas", "Series", "Index")
        or is_a(source, "pandas.api.extensions", "ExtensionArray")
        or is_a(source, "polars", "Series")
        or (is_a(source, "numpy", "ndarray") and getattr(source, "ndim", 0) == 1)
    )


def is_binary_column(source: object) -> bool:
    """Whether it is a column whose type allows for stored sketches."""
    kind = str(
        getattr(source, "type", None)
        if is_a(source, "pyarrow", "Array", "ChunkedArray")
        else getattr(source, "dtype", "")
    )
    return is_column(source) and ("binary" in kind.lower() or kind.lower() == "object")


def _in_slices(column: Any) -> Iterator[object]:
    step = 1 + _BYTES_AT_ONCE * len(column) // (column.get_total_buffer_size() + 1)
    for start in range(0, len(column), step):
        yield from column[start : start + step].to_pylist()


def rows_of(column: Iterable[object]) -> Iterator[tuple[int, object]]:
    """Each position and item, but for the nulls."""
    arrow = is_a(column, "pyarrow", "Array", "ChunkedArray")
    rows = enumerate(_in_slices(column) if arrow else column)
    return (row for row in rows if type(row[1]) is bytes or not is_null(row[1]))
