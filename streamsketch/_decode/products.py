"""Norms and inner products."""

from __future__ import annotations

import numpy as np

from .._layout import Array, Table
from .system import unit_of


def inner_product(table: Table, mine: Array, theirs: Array) -> tuple[float, float, float]:
    """The median of the rows' products, and two units that it is still to be multiplied by."""
    a, b = mine.reshape(table.rows, -1), theirs.reshape(table.rows, -1)
    units = unit_of(a), unit_of(b)
    by_row = np.einsum("ij,ij->i", a / units[0], b / units[1]) / table.picks
    return float(np.median(by_row)), *units
