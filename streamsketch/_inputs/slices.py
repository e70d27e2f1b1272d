"""From some rows of any library's column to a part."""

from __future__ import annotations

import sys
from typing import TYPE_CHECKING, Any

import numpy as np

from .._keys.canonical import in_standard_unit, is_a
from .._layout import Array
from . import arrow
from .arrays import Floats, Integers, Times
from .columns import Frame, as_column, polars_as_arrow
from .objects import Objects
from .parts import Joined, Part, Tuples, any_of

if TYPE_CHECKING:
    import pandas
    import polars

_NOT_A_TIME = -(2**63)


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


def _from_numpy(rows: Array, zoned: bool = False) -> Part:
    kind = rows.dtype.kind
    if rows.dtype.names:
        fields = [rows[name] for name in rows.dtype.names]
        return Tuples([_from_numpy(f) if f.ndim == 1 else Objects([*f]) for f in fields], len(rows))
    if type(rows) is not np.ndarray:
        nulls = any_of(np.ascontiguousarray(np.ma.getmaskarray(rows)))
        return _from_numpy(np.asarray(rows)).with_nulls(nulls)
    if kind in "biu":
        return Integers(rows)
    if kind == "f" and rows.itemsize <= 8:
        return Floats(rows)
    if kind == "M":
        rows, unit = in_standard_unit(rows, "a datetime64 column")
        ticks = rows.view(np.int64)
        return Times(ticks, unit, zoned).with_nulls(any_of(ticks == _NOT_A_TIME))
    # Left to itself, tolist() would turn nanosecond durations into integers.
    return Objects(list(rows) if kind == "m" else rows.tolist())


def _from_pandas(rows: pandas.api.extensions.ExtensionArray) -> Part:
    dtype = rows.dtype
    if is_a(rows, "pandas", "Categorical"):
        return _from_categorical(rows)
    if is_a(rows, "pandas.arrays", "DatetimeArray"):
        return _from_numpy(rows.asi8.view(f"M8[{rows.unit}]"), rows.tz is not None)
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


def _from_polars(rows: polars.Series) -> Part:
    polars, dtype = sys.modules["polars"], rows.dtype
    if dtype in (polars.Categorical, polars.Enum):
        return _read_rows(polars_as_arrow(rows.cast(polars.String)))
    nulls = rows.is_null().to_numpy() if rows.null_count() else None
    if isinstance(dtype, polars.Struct):
        members = [_read_rows(polars_as_arrow(member)) for member in rows.struct.unnest()]
        return Tuples(members, len(rows)).with_nulls(nulls)
    is_time = isinstance(dtype, polars.Date | polars.Datetime)
    numeric = dtype.is_float() or (dtype.is_integer() and "128" not in str(dtype))
    if not (is_time or numeric or dtype == polars.Boolean):
        return Objects(rows.to_list())
    physical = rows.to_physical()
    values = (physical if nulls is None else physical.fill_null(strategy="zero")).to_numpy()
    if not is_time:
        return _from_numpy(values).with_nulls(nulls)
    unit, zone = getattr(dtype, "time_unit", "D"), getattr(dtype, "time_zone", None)
    return Times(values, unit, zone is not None).with_nulls(nulls)
