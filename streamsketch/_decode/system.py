"""The linear system of a set query: the columns of A for the keys of S."""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from .. import _engines
from .._layout import Array, Table


class System(NamedTuple):
    """A sparse matrix of signs, with a row of `slots` for each key, over `size` cells."""

    slots: Array
    size: int

    @classmethod
    def of(cls, table: Table, fingerprints: Array) -> tuple[System, Array]:
        """The keys' columns over just the cells that they touch, so that no later step depends on
        the table's size. Also returns each of those cells' number in the table."""
        slots = _engines.active.slots(table, fingerprints)
        renumbered, cells = _engines.active.renumber(slots, table.size)
        return cls(renumbered, len(cells)), cells

    @property
    def keys(self) -> int:
        return len(self.slots)

    @property
    def depth(self) -> int:
        return int(self.slots.shape[1])

    def unsigned(self) -> System:
        return System(self.slots & ~np.uint32(1), self.size)

    def tiled(self, copies: int) -> System:
        """That many copies side by side, sharing no cell."""
        if copies == 1:
            return self
        shifts = np.arange(copies, dtype=np.uint32)[:, None] * np.uint32(2 * self.size)
        return System((self.slots.ravel() + shifts).reshape(-1, self.depth), copies * self.size)

    def times(self, values: Array) -> Array:
        """A @ values: a number for each cell. Exact for integers."""
        cells = np.zeros(self.size, values.dtype)
        _engines.active.scatter(self.slots, values, cells)
        return cells

    def transposed_times(self, cells: Array) -> Array:
        """A.T @ cells: a number for each key."""
        return _engines.active.gather(self.slots, cells)

    def subtract(self, values: Array, cells: Array) -> None:
        """cells -= A @ values."""
        _engines.active.scatter(self.slots, -values, cells)


def magnitude(values: Array) -> float:
    """The largest absolute value, or 0 if there is none."""
    return max(-float(values.min(initial=0)), float(values.max(initial=0)))


def size_at(values: Array, share: float) -> float:
    """The absolute value that this share of them do not exceed, or 0 if there is none. On small
    arrays it takes a tenth of the time of `np.quantile`."""
    if not len(values):
        return 0.0
    sizes, rank = np.abs(values), min(int(share * len(values)), len(values) - 1)
    sizes.partition(rank)
    return float(sizes[rank])


def unit_of(values: Array) -> float:
    """A power of two near the largest magnitude. Divided by it, values can be squared safely."""
    return math.ldexp(1.0, math.frexp(magnitude(values))[1] - 1)


def cast(values: Array, dtype: np.dtype[np.generic]) -> Array:
    """Floats as counters of `dtype`: for integers, the nearest that fit."""
    if dtype.kind == "f":
        return values
    largest = 2.0**63 - 1024
    return np.asarray(np.minimum(np.maximum(np.rint(values), -largest), largest), np.int64)
