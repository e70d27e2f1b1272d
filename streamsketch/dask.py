"""Sketching a Dask DataFrame. Dask is imported on the first call."""

from __future__ import annotations

import functools
from collections.abc import Hashable
from typing import TYPE_CHECKING, Any, TypeVar, cast, overload

from ._inputs.frames import Columns, Job, find_column
from ._merging import merge_all
from ._state.base import Blueprint
from ._state.summable import Summable, blueprint_of, empty
from .groups import GroupedSketch
from .sketches import Sketch

if TYPE_CHECKING:
    from dask.dataframe import DataFrame
    from pandas import DataFrame as Partition

S = TypeVar("S", bound=Sketch)

_FAN_IN = 4
_TYPES = {
    "b": int,
    "i": int,
    "u": int,
    "f": float,
    "U": str,
    "S": bytes,
    "M": tuple,
    "m": tuple,
    "O": object,
}


@overload
def sketch(
    template: S, frame: DataFrame, key: Any, delta: Any = ..., *, by: None = ..., nulls: str = ...
) -> S: ...
@overload
def sketch(
    template: S, frame: DataFrame, key: Any, delta: Any = ..., *, by: Columns, nulls: str = ...
) -> GroupedSketch[S]: ...
def sketch(
    template: Sketch,
    frame: DataFrame,
    key: Any,
    delta: Any = None,
    *,
    by: Columns | None = None,
    nulls: str = "refuse",
) -> Summable:
    """Build a sketch from the rows of a Dask DataFrame.

    The workers sketch their own partitions and merge the results. The call starts the computation
    and waits for it. For example, `streamsketch.dask.sketch(TopKSketch(), frame, "url")` counts the
    rows of each URL.

    Parameters
    ----------
    template : sketch
        The result has its class and parameters. What it holds is ignored, and it is not changed.
    frame : dask.dataframe.DataFrame
        Each row is one update.
    key : column name, or a list of them
        The column of keys. With a list, each key is a tuple of those columns' values.
    delta : column name, optional
        The column of deltas. Without it, each row counts 1.
    by : column name, or a list of them, optional
        The column to group by. The result is then a `GroupedSketch`.
    nulls : {"refuse", "skip", "count"}
        What to do with a missing value, as in `Sketch.update_many`.
    """
    try:
        import dask.dataframe
    except ImportError as error:
        raise ImportError('this needs Dask: pip install "dask[dataframe]"') from error
    blueprint = blueprint_of(template if by is None else GroupedSketch(template))
    if not isinstance(frame, dask.dataframe.DataFrame):
        kind = type(frame)
        raise TypeError(f"expected a Dask DataFrame, not {kind.__module__}.{kind.__name__}")
    job = Job(key, delta, by, nulls)
    job.check(blueprint.layout, lambda name: _type_of(frame, name))

    work = dask.delayed(functools.partial(_sketch_partition, blueprint, job))
    merge = dask.delayed(merge_all)
    level = [work(partition) for partition in frame[job.names].to_delayed()]
    while len(level) > 1:
        level = [merge(level[at : at + _FAN_IN]) for at in range(0, len(level), _FAN_IN)]
    return cast(Summable, level[0].compute()) if level else empty(blueprint)


def _type_of(frame: DataFrame, name: Hashable) -> tuple[type | None, str]:
    import pandas

    find_column(list(frame.columns), name)
    column = frame[name]
    dtype = column.dtype
    if isinstance(dtype, pandas.CategoricalDtype):
        if not column.cat.known or not len(dtype.categories):
            return object, "category"
        dtype = dtype.categories.dtype
    return str if dtype.type is str else _TYPES.get(dtype.kind), str(dtype)


def _sketch_partition(blueprint: Blueprint, job: Job, partition: Partition) -> Summable:
    """Columns are taken by name: files that list them in another order keep that order."""
    result = empty(blueprint)
    job.feed(result, partition.__getitem__, len(partition))
    return result
