"""Every kind of collection, seen as a column that is read a slice at a time.

pandas, Polars and Arrow are recognised without being imported.
"""

from __future__ import annotations

import array
import contextlib
import importlib.util
import sys
from collections.abc import Callable, Collection, Iterable, Iterator, Mapping
from typing import TYPE_CHECKING, Any

import numpy as np

from .._keys.scalars import field_refusal, is_a

if TYPE_CHECKING:
    import pandas
    import polars


class Frame:
    """Columns side by side."""

    def __init__(self, members: Iterable[object], length: int, noun: str) -> None:
        self.members = [as_column(member, noun) for member in members]
        self._length = length

    def __len__(self) -> int:
        return self._length


class Once:
    """A collection with a length, which can only be read from start to end."""

    def __init__(self, items: Collection[object]) -> None:
        self._items = items

    def __len__(self) -> int:
        """No more than a hint: a progress bar gives whatever total it was told."""
        return len(self._items)

    def __iter__(self) -> Iterator[object]:
        return iter(self._items)


def as_column(source: Any, noun: str) -> Any:
    """Something that `slices.read` takes, or else a `Once` or an iterator."""
    if type(source) in (list, range, tuple) or (type(source) is np.ndarray and source.ndim == 1):
        return source
    if isinstance(source, Frame):
        return source
    if (members := _members(source)) is not None:
        return Frame(members, len(source), noun)
    kind = type(source).__name__
    if is_a(source, "polars", "Expr", "LazyFrame"):
        raise TypeError(f"a Polars {kind} holds no {noun}s yet: pass a column of a collected frame")
    if not is_collection(source):
        raise TypeError(f"expected a collection of {noun}s, not a single {kind}: put it in a list")
    shape = getattr(source, "shape", None)
    if isinstance(shape, tuple) and len(shape) != 1 and not _offers_arrow(source):
        raise ValueError(
            f"{noun}s must be one-dimensional, but this {kind} has shape {shape}: pass one column"
            + (", or a DataFrame to take each row as a tuple" if noun != "delta" else "")
        )
    if is_a(source, "pandas", "Series", "Index"):
        source = source.array
    if is_a(source, "pandas.arrays", "ArrowExtensionArray"):
        return source.__arrow_array__()
    if is_a(source, "polars", "Series"):
        return polars_as_arrow(source)
    if (
        isinstance(source, np.ndarray)
        or is_a(source, "pandas.api.extensions", "ExtensionArray")
        or is_a(source, "pyarrow", "Array", "ChunkedArray")
    ):
        return source
    if isinstance(source, array.array | memoryview):
        with contextlib.suppress(TypeError, ValueError, NotImplementedError):
            if (view := np.asarray(source)).dtype.kind in "biuf":
                return view
    if _offers_arrow(source):
        return _through_arrow(source)
    return _as_items(source)


def _as_items(source: Any) -> object:
    try:
        len(source)
    except TypeError:
        return iter(source)
    return Once(source)


def is_collection(source: object) -> bool:
    if isinstance(source, str | bytes | bytearray | np.generic) or is_a(
        source, "pyarrow", "Scalar"
    ):
        return False
    if isinstance(source, memoryview):
        return source.itemsize > 1
    indexed = hasattr(type(source), "__getitem__")
    return isinstance(source, Iterable) or indexed or _offers_arrow(source)


def _members(source: object) -> list[object] | None:
    """The columns of any library's frame."""
    if is_a(source, "pandas", "DataFrame"):
        return [column for _, column in source.items()]
    if is_a(source, "pandas", "MultiIndex"):
        coded = sys.modules["pandas"].Categorical.from_codes
        by_level = zip(source.codes, source.levels, strict=True)
        return [_level(codes, level, coded) for codes, level in by_level]
    if is_a(source, "polars", "DataFrame"):
        return list(source.get_columns())
    if is_a(source, "pyarrow", "Table", "RecordBatch"):
        refusals = map(field_refusal, source.schema)
        by_field = zip(refusals, source.columns, strict=True)
        return [[refusal] * len(source) if refusal else column for refusal, column in by_field]
    return None


def _level(codes: object, level: pandas.Index, coded: Callable[..., object]) -> object:
    """pandas refuses a null among categories, though a level may hold one."""
    if level.hasnans:
        return level.array.take(codes, allow_fill=True)
    return coded(codes, level, validate=False)


def _offers_arrow(source: object) -> bool:
    """A mapping, such as a result, is a collection of its keys whatever else it offers."""
    offers = hasattr(source, "__arrow_c_array__") or hasattr(source, "__arrow_c_stream__")
    return offers and not isinstance(source, Mapping)


def _through_arrow(source: object) -> object:
    try:
        import pyarrow
    except ImportError as error:
        if isinstance(source, Iterable):
            return _as_items(source)
        kind = type(source).__name__
        raise ImportError(f"reading a {kind} needs pyarrow: pip install pyarrow") from error
    read = pyarrow.array if hasattr(source, "__arrow_c_array__") else pyarrow.chunked_array
    return read(source)


def polars_as_arrow(series: polars.Series) -> object:
    """What NumPy cannot hold, as Arrow over the same memory if there is pyarrow; else `series`."""
    polars = sys.modules["polars"]
    kinds = (polars.String, polars.Binary, polars.Decimal)
    if not isinstance(series.dtype, kinds) or not importlib.util.find_spec("pyarrow"):
        return series
    import pyarrow

    level = polars.CompatLevel.newest()
    return pyarrow.chunked_array(
        [part.to_arrow(compat_level=level) for part in series.get_chunks()]
    )
