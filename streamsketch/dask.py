"""Sketching a Dask DataFrame. Dask is imported on the first call."""

from __future__ import annotations

from collections.abc import Hashable
from typing import Any, TypeVar

from .inputs.frames import check_columns
from .sketches import Blueprint, Sketch, blueprint_of

S = TypeVar("S", bound=Sketch)

_FAN_IN = 4
_TYPES = {"b": int, "i": int, "u": int, "f": float, "U": str, "S": bytes, "O": object}


def sketch(template: S, frame: Any, key: Hashable, delta: Hashable | None = None) -> S:
    """A new sketch, configured like `template`, of the rows of a Dask DataFrame.

    Each partition is sketched where it lies, and the workers merge the sketches in a tree.

    Parameters
    ----------
    template : sketch
        Its counters are neither counted nor changed.
    frame : dask.dataframe.DataFrame
    key, delta : column names
        Without `delta`, each row counts 1.
    """
    try:
        import dask.dataframe
    except ImportError as error:
        raise ImportError('this needs Dask: pip install "dask[dataframe]"') from error
    blueprint = blueprint_of(template)
    if not isinstance(frame, dask.dataframe.DataFrame):
        kind = type(frame)
        raise TypeError(f"expected a Dask DataFrame, not {kind.__module__}.{kind.__name__}")
    check_columns(blueprint.layout, list(frame.columns), key, delta, lambda c: _type_of(frame[c]))

    columns = [key] if delta in (None, key) else [key, delta]
    level = [
        dask.delayed(_sketch_partition)(blueprint, partition, delta is not None)
        for partition in frame[columns].to_delayed()
    ]
    while len(level) > 1:
        level = [
            dask.delayed(sum)(level[at : at + _FAN_IN]) for at in range(0, len(level), _FAN_IN)
        ]
    return level[0].compute() if level else template.empty_like()


def _type_of(column: Any) -> tuple[type | None, str]:
    import pandas

    dtype = column.dtype
    if isinstance(dtype, pandas.CategoricalDtype):
        if not column.cat.known or not len(dtype.categories):
            return object, "category"
        dtype = dtype.categories.dtype
    return str if dtype.type is str else _TYPES.get(dtype.kind), str(dtype)


def _sketch_partition(blueprint: Blueprint[S], partition: Any, weighted: bool) -> S:
    result = blueprint.sketch()
    result.update_many(partition.iloc[:, 0], partition.iloc[:, -1] if weighted else None)
    return result
