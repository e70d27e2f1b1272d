"""Two methods of the sketches that are one table, whose counters are `matrix(keys) @ values`."""

from __future__ import annotations

from collections.abc import Iterable, Iterator
from typing import TYPE_CHECKING, TypeVar

import numpy as np

from .. import _engines
from .._engines.numpy_engine import signs
from .._inputs import slices
from .._inputs.columns import Once, as_column
from .._inputs.deltas import read_numbers
from .._inputs.reading import read_set
from .._set_query.state import Counters
from .._state.arithmetic import checked_sum
from .base import Sketch

if TYPE_CHECKING:
    from scipy.sparse import csc_array

S = TypeVar("S", bound=Sketch)


def matrix(self: Sketch, keys: Iterable[object], binary: bool = False) -> csc_array:
    """Return the columns for `keys` of the matrix A that turns values into counters.

    The result is a `scipy.sparse.csc_array` with one row for each counter, so it needs SciPy. If a
    stream holds only these keys, `matrix(keys) @ values` equals its `counters`.

    Parameters
    ----------
    binary : bool
        Return a matrix of zeros and ones with twice the rows. Row 2i marks the positive entries of
        row i of A, and row 2i + 1 the negative ones.

    Examples
    --------
    >>> from streamsketch import SetQuerySketch
    >>> sketch = SetQuerySketch(2)
    >>> measured = sketch.matrix(["a", "b"]) @ [5, -2]
    >>> dict(sketch.with_counters(measured).query(["a", "b"]))
    {'a': 5, 'b': -2}
    """
    try:
        from scipy.sparse import csc_array
    except ImportError as error:
        raise ImportError("matrix() needs SciPy: pip install scipy") from error
    table = self._layout.table
    slots = np.sort(_engines.active.slots(table, read_set(self._layout, keys)[1]), axis=1)
    entries, rows = (np.ones_like(slots), slots) if binary else (signs(slots), slots >> 1)
    starts = np.arange(len(slots) + 1) * table.depth
    shape = table.size * (2 if binary else 1), len(slots)
    return csc_array((entries.astype(self.dtype).ravel(), rows.ravel(), starts), shape)


def with_counters(self: S, b: Iterable[object], binary: bool = False) -> S:
    """Return a new sketch with these parameters, whose counters you measured elsewhere.

    Use it to recover values x from measurements b = Ax + noise, where `matrix` gives A. If a
    measurement is not a whole number, the new sketch is float64, so that nothing is rounded.

    Parameters
    ----------
    b : iterable of numbers
        One measurement for each row of the matrix.
    binary : bool
        Whether the measurements were made with `matrix(keys, binary=True)`.
    """
    column = as_column(np.ravel(b) if isinstance(b, np.ndarray) else b, "measurement")
    column = list(column) if isinstance(column, Once | Iterator) else column
    wanted = self._layout.size * (2 if binary else 1)
    if len(column) != wanted:
        raise ValueError(f"expected {wanted:,} measurements, one a row, not {len(column):,}")
    rows = slices.read(column, 0, wanted)
    values = read_numbers(rows, 0, True, "measurement")
    if not self._blueprint.real and (np.trunc(values) == values).all():
        values = read_numbers(rows, 0, False, "measurement")
    if binary:
        values = checked_sum(values[0::2], values[1::2], np.subtract)
    blueprint = self._blueprint.but(dtype=values.dtype)
    return self._on(blueprint, blueprint.own(Counters.holding(blueprint.layout, values)))
