"""A result as a pandas DataFrame."""

from __future__ import annotations

from collections.abc import Mapping
from typing import TYPE_CHECKING

from .._keys.values import key_array
from .base import COLUMNS, Result, largest_cutoff, library, stacked

if TYPE_CHECKING:
    import pandas


def write(result: Result) -> pandas.DataFrame:
    pandas = library("pandas", "to_pandas()")
    index = pandas.Index(result.index, result.index.dtype, True, "key", tupleize_cols=False)
    frame = pandas.DataFrame({name: getattr(result, name) for name in COLUMNS}, index)
    frame.attrs["cutoff"] = result.cutoff
    return frame


def write_groups(results: Mapping[object, Result]) -> pandas.DataFrame:
    pandas = library("pandas", "to_pandas()")
    groups = key_array(list(results)).repeat([len(result.index) for result in results.values()])
    keys = key_array([key for result in results.values() for key in result.index.tolist()])
    columns = {}
    for name, column in {"group": groups, "key": keys}.items():
        try:
            columns[name] = pandas.Series(column)
        except (ValueError, OverflowError):  # Its string type takes no surrogate, for one.
            columns[name] = pandas.Series(column, dtype=object)
    frame = pandas.DataFrame(columns | stacked(results))
    frame.attrs["cutoff"] = largest_cutoff(results)
    return frame
