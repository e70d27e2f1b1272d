"""From some rows of any library's column to a part."""

from __future__ import annotations

import sys
from typing import TYPE_CHECKING, Any

import numpy as np

from .._keys.canonical import check_nesting
from .._keys.scalars import Refused, arrow_time, is_a, means_its_storage
from .._keys.tags import NOT_A_TIME, Tag, Tagged
from .._keys.temporal import standard_ticks
from .._keys.values import value_of
from .._layout import Array
from . import arrow, lists
from .arrays import Floats, Integers, Times
from .columns import Frame, as_column, polars_as_arrow
from .objects import Objects, Unicode
from .parts import Joined, Part, Tuples, any_of

if TYPE_CHECKING:
    import pandas
    import polars

_POLARS_TIMES = {
    "Date": ("D", Tag.DATE),
    "Datetime": ("", Tag.DATETIME),
    "Duration": ("", Tag.DURATION),
    "Time": ("ns", Tag.TIME_OF_DAY),
}


def read(column: Any, start: int, stop: int) -> Part:
    """Rows `start` to `stop`, of which there is at least one."""
    if type(column) is list:
        return Objects(column, start, stop)
    if isinstance(column, Frame):
        return Tuples([read(member, start, stop) for member in column.members], stop - start)
    return _read_rows(column[start:stop])


def _read_rows(rows: object) -> Part:
    if isinstance(rows, np.ndarray):
        return _from_numpy(rows)
    if isinstance(rows, tuple):
        return Objects(list(rows))
    if isinstance(rows, range):
        if all(abs(end) < 2**62 for end in (rows.start, rows.stop, rows.step)):
            return Integers(np.arange(len(rows)) * rows.step + rows.start)
        return Objects(list(rows))
    if is_a(rows, "pyarrow", "Array"):
        return arrow.read(rows)
    if is_a(rows, "pyarrow", "ChunkedArray"):
        chunks = [arrow.read(chunk) for chunk in rows.chunks if len(chunk)]
        return chunks[0] if len(chunks) == 1 else Joined(chunks)
    return _from_polars(rows) if is_a(rows, "polars", "Series") else _from_pandas(rows)


def _from_numpy(rows: Array, tag: Tag = Tag.DATETIME) -> Part:
    kind = rows.dtype.kind
    if rows.dtype.names:
        fields = [rows[name] for name in rows.dtype.names]
        return Tuples(list(map(_from_field, fields)), len(rows))
    if type(rows) is not np.ndarray:
        nulls = any_of(np.ascontiguousarray(np.ma.getmaskarray(rows)))
        return _from_numpy(np.asarray(rows)).with_nulls(nulls)
    if kind in "biu":
        return Integers(rows)
    if kind == "f" and rows.itemsize <= 8:
        return Floats(rows)
    if kind == "U" and rows.itemsize:
        return Unicode(rows)
    if kind not in "Mm":
        return lists.from_objects(rows.tolist())
    if (standard := standard_ticks(rows)) is None:
        return Objects(list(rows))  # The rule for one key names the first that is refused.
    ticks, unit = standard
    times = Times(ticks, unit, tag if kind == "M" else Tag.DURATION)
    return times.with_nulls(any_of(ticks == NOT_A_TIME))


def _from_field(field: Array) -> Part:
    """A field of a record array, which may hold an array in each row."""
    if field.ndim == 1:
        return _from_numpy(field)
    rows, length, *inner = field.shape
    return lists.Lists(_from_field(field.reshape(rows * length, *inner)), np.full(rows, length))


def _from_pandas(rows: pandas.api.extensions.ExtensionArray) -> Part:
    dtype = rows.dtype
    if is_a(rows, "pandas", "Categorical"):
        return _from_categorical(rows)
    if is_a(rows, "pandas.arrays", "DatetimeArray"):
        return _from_numpy(
            rows.asi8.view(f"M8[{rows.unit}]"), Tag.DATETIME if rows.tz is None else Tag.INSTANT
        )
    if is_a(rows, "pandas.arrays", "SparseArray"):  # Its own to_numpy may pass through floats.
        places = np.full(len(rows), -1)
        places[rows.sp_index.to_int_index().indices] = np.arange(len(rows.sp_values))
        fill = np.zeros(1, dtype.subtype)
        if not (gaps := sys.modules["pandas"].isna(rows.fill_value)):
            fill[0] = rows.fill_value
        dense = _from_numpy(np.concatenate([rows.sp_values, fill])[places])
        return dense.with_nulls(any_of(places < 0) if gaps else None)
    if is_a(rows, "pandas.arrays", "IntegerArray", "FloatingArray", "BooleanArray"):
        # to_numpy would copy the values, only to overwrite those that are ignored anyway.
        values = getattr(rows, "_data", None)
        values = rows.to_numpy(dtype.numpy_dtype, na_value=0) if values is None else values
        return _from_numpy(values).with_nulls(any_of(np.ascontiguousarray(rows.isna())))
    if is_a(rows, "pandas.arrays", "NumpyExtensionArray"):
        return _from_numpy(np.asarray(rows))
    if not is_a(rows, "pandas.arrays", "StringArray", "TimedeltaArray"):
        return Objects(list(rows)).with_nulls(any_of(np.asarray(rows.isna())))
    return _from_numpy(np.asarray(rows)).with_nulls(any_of(np.asarray(rows.isna())))


def _from_categorical(rows: pandas.Categorical) -> Part:
    places, nulls = rows.codes, any_of(rows.codes < 0)
    if nulls is not None and nulls.all():
        return Objects([None] * len(rows))
    categories = rows.categories
    if len(categories) > len(rows):  # Each slice would otherwise pay for all of them.
        in_use = places if nulls is None else np.where(nulls, places.max(), places)
        categories, places = categories.take(in_use), np.arange(len(rows))
    dictionary = read(as_column(categories, "key"), 0, len(categories))
    if isinstance(dictionary, Joined):
        dictionary = Objects(categories.tolist())
    return arrow.lookup(dictionary, places, nulls)


def _from_polars(rows: polars.Series, depth: int = 0) -> Part:
    polars, dtype = sys.modules["polars"], rows.dtype
    kind, nulls = type(dtype).__name__, rows.is_null().to_numpy() if rows.null_count() else None
    if rows.null_count() == len(rows):
        return Objects([None] * len(rows))
    if not is_a(converted := polars_as_arrow(rows), "polars", "Series"):
        return _read_rows(converted)
    if kind in ("Categorical", "Enum"):
        return _from_polars(rows.cast(polars.String))
    if kind == "Struct":
        check_nesting(depth, "a struct column")
        members = [_from_polars(member, depth + 1) for member in rows.struct.unnest()]
        return Tuples(members, len(rows)).with_nulls(nulls)
    if kind in ("List", "Array"):
        check_nesting(depth, "a column of lists")
        rows = rows.arr.to_list() if kind == "Array" else rows
        lengths = rows.list.len().fill_null(0)
        flat = rows.filter(lengths > 0).explode().rechunk()
        return lists.Lists(_from_polars(flat, depth + 1), lengths.to_numpy()).with_nulls(nulls)
    if kind in ("String", "Binary", "Decimal", "Int128", "UInt128", "Object"):
        return Objects(rows.to_list())
    if hasattr(dtype, "ext_name"):
        return _from_polars_extension(rows, depth).with_nulls(nulls)
    if not (kind in (*_POLARS_TIMES, "Boolean") or dtype.is_float() or dtype.is_integer()):
        return Objects([Refused.of_type(str(dtype))] * len(rows)).with_nulls(nulls)
    physical = rows.to_physical()
    values = (physical if nulls is None else physical.fill_null(strategy="zero")).to_numpy()
    if kind not in _POLARS_TIMES:
        return _from_numpy(values).with_nulls(nulls)
    unit, tag = _POLARS_TIMES[kind]
    tag = Tag.INSTANT if getattr(dtype, "time_zone", None) else tag
    if (times := Times(values, getattr(dtype, "time_unit", unit), tag)).is_sound():
        return times.with_nulls(nulls)
    scalars = (arrow_time(tag, times.unit, ticks) for ticks in values.tolist())
    return Objects([value_of(s) if isinstance(s, Tagged) else s for s in scalars]).with_nulls(nulls)


def _from_polars_extension(rows: polars.Series, depth: int) -> Part:
    name, storage = rows.dtype.ext_name(), rows.ext.storage()
    if name == "arrow.bool8":
        return _from_polars(storage != 0)
    inner = storage.dtype
    while hasattr(inner, "inner"):
        inner = inner.inner
    if means_its_storage(name, inner.is_integer() or str(inner) == "Binary"):
        return _from_polars(storage, depth)
    return Objects(
        [Refused.of_type(str(rows.dtype) if name == "arrow.opaque" else name)] * len(rows)
    )
