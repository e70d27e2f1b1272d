"""Every kind of collection, seen as a column that is read a slice at a time.

pandas, Polars and Arrow are recognised without being imported: whoever holds one of their
objects has loaded the library already.
"""

from __future__ import annotations

import importlib.util
import sys
from collections.abc import Iterable, Iterator
from typing import Any

import numpy as np

from ..errors import MissingValueError
from . import arrow


def _is(value: object, library: str, *names: str) -> bool:
    module = sys.modules.get(library)
    return module is not None and isinstance(value, tuple(getattr(module, n, ()) for n in names))


def describe(noun: str, position: int | None) -> str:
    """The start of an error message."""
    return f"the {noun}" if position is None else f"the {noun} at position {position}"


def missing(noun: str, position: int | None, shown: object = "null") -> MissingValueError:
    return MissingValueError(
        f"{describe(noun, position)} is {shown}: drop or fill the missing values first"
    )


def unboxed(item: Any, noun: str, position: int | None) -> Any:
    """One item, out of its Arrow scalar or 0-d array. Refuses every library's null."""
    if _is(item, "pyarrow", "Scalar"):
        item = item.as_py()
    elif isinstance(item, np.ndarray) and not item.ndim:
        item = item[()]
    if item is None or type(item).__name__ in ("NAType", "NaTType", "MaskedConstant"):
        raise missing(noun, position, item)
    return item


def as_column(source: Any, noun: str) -> Any:
    """Something with a length that `pieces` can slice or, failing a length, an iterator."""
    if type(source) in (list, range):
        return source
    kind = type(source).__name__
    single = isinstance(source, str | bytes | bytearray | np.generic) or (
        isinstance(source, memoryview) and source.itemsize == 1
    )
    if single or not (isinstance(source, Iterable) or hasattr(type(source), "__getitem__")):
        raise TypeError(f"expected a collection of {noun}s, not a single {kind}: put it in a list")
    shape = getattr(source, "shape", None)
    if isinstance(shape, tuple) and len(shape) != 1:
        raise ValueError(
            f"{noun}s must be one-dimensional, but this {kind} has shape {shape}: pass one column"
        )
    if _is(source, "pandas", "Series", "Index") and not _is(source, "pandas", "MultiIndex"):
        source = source.array
    if _is(source, "pandas.arrays", "ArrowExtensionArray"):
        source = source.__arrow_array__()
    elif _is(source, "polars", "Series"):
        source = _polars_strings_as_arrow(source)
    if (
        isinstance(source, np.ndarray)
        or _is(source, "pandas.api.extensions", "ExtensionArray")
        or _is(source, "pyarrow", "Array", "ChunkedArray")
        or _is(source, "polars", "Series")
    ):
        return source
    return list(source) if hasattr(source, "__len__") else iter(source)


def pieces(column: Any, start: int, stop: int, noun: str, first: int) -> Iterator[tuple[int, Any]]:
    """Rows `start` to `stop` as lists, NumPy arrays or `arrow.Strings`, each with its position.

    `first` is the position of row `start` in the user's input. Nulls in typed columns are refused.
    """
    if type(column) is np.ndarray and column.dtype.kind in "biuf":
        yield first, column[start:stop]
        return
    for part in _parts(column[start:stop]):
        if _is(part, "pyarrow", "Array"):
            null, piece = arrow.read(part)
        else:
            null, piece = _read(part)
        if null is not None:
            raise missing(noun, first + null)
        yield first, piece
        first += len(part)


def _polars_strings_as_arrow(series: Any) -> Any:
    """Strings as an Arrow array over the same memory, if pyarrow is installed; else `series`."""
    polars = sys.modules["polars"]
    if series.dtype not in (polars.String, polars.Binary) or not importlib.util.find_spec(
        "pyarrow"
    ):
        return series
    import pyarrow

    level = polars.CompatLevel.newest()
    return pyarrow.chunked_array(
        [part.to_arrow(compat_level=level) for part in series.get_chunks()]
    )


def _parts(rows: Any) -> list[Any]:
    """Chunked rows as their chunks, and Polars rows in the form that is quickest to read."""
    if _is(rows, "polars", "Series"):
        polars = sys.modules["polars"]
        if rows.dtype in (polars.Categorical, polars.Enum):
            rows = _polars_strings_as_arrow(rows.cast(polars.String))
    if _is(rows, "polars", "Series"):
        plain = rows.dtype.is_numeric() and "128" not in str(rows.dtype) and not rows.null_count()
        return [rows.to_numpy() if plain else rows.to_list()]
    return rows.chunks if _is(rows, "pyarrow", "ChunkedArray") else [rows]


def _read(rows: Any) -> tuple[int | None, Any]:
    """The row of the first null if there is one, else the rows as a list or NumPy array."""
    if isinstance(rows, list):
        return None, rows
    if isinstance(rows, range):
        small = all(abs(end) < 2**62 for end in (rows.start, rows.stop, rows.step))
        return None, np.arange(len(rows)) * rows.step + rows.start if small else list(rows)
    if type(rows) is not np.ndarray:
        if isinstance(rows, np.ndarray):
            nulls = np.ma.getmaskarray(rows) if not rows.dtype.names else np.False_
        else:  # In a plain pandas column NaN is a float like any other, with its own message.
            plain = _is(rows, "pandas.arrays", "NumpyExtensionArray")
            nulls = np.False_ if plain else np.asarray(rows.isna())
        if nulls.any():
            return int(nulls.argmax()), None
        rows = np.asarray(rows, getattr(rows.dtype, "numpy_dtype", None))
    # Left to itself, tolist() would turn nanosecond times into integers.
    kind = rows.dtype.kind
    return None, rows if kind in "biuf" else list(rows) if kind in "mM" else rows.tolist()
