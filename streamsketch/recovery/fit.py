"""The first step of a set query: values, from one table and from several."""

from __future__ import annotations

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from .. import engines
from ..engines.numpy_engine import midpoint
from ..errors import RecoveryError
from ..layout import Array, Table
from . import least_squares, noise, refine
from .rounding import shared_rounding
from .system import System


class Fit(NamedTuple):
    """Values from one table, and all that their errors will be measured from. It shares no memory
    with the counters, so later updates leave it alone."""

    table: Table
    system: System
    values: Array
    residual: Array
    """Of the cells that the system touches."""
    spread: Array
    noise: Array
    freedom: int
    rounding: float
    scale: float | None
    """Of the weights that refined the values. None for plain peeling."""
    scales: list[float]
    """Those that its rounds took, which are wider while the cells fit badly."""


def fit(table: Table, counters: Array, fingerprints: Array, method: str) -> Fit:
    system, touched = System.of(table, fingerprints)
    cells = counters.take(touched)
    values, residual, spread = first_values(system, cells, method == "peel")
    if method == "peel" and np.isinf(spread).any():
        raise _stuck(system, int(np.isinf(spread).sum()))
    sample, freedom = noise.sample(counters, touched, system, residual)
    scale = refine.choose_scale(sample, system.depth) if method == "refine" else None
    scales: list[float] = []
    if scale is not None:
        values, residual, scales = refine.polish(system, values, residual, scale)
    rounding = shared_rounding(values, cells, sample)
    return Fit(table, system, values, residual, spread, sample, freedom, rounding, scale, scales)


def first_values(
    system: System, cells: Array, peel: bool, spread: Array | None = None
) -> tuple[Array, Array, Array]:
    """The values before any reweighting, their residual, and their spread unless it is known."""
    if peel:  # The paper gives up unless some key has depth - 2 cells to itself.
        residual = cells.copy()
        values, own_cells = engines.active.peel(system.slots, residual, max(system.depth - 2, 1))
        with np.errstate(divide="ignore"):
            return values, residual, np.sqrt(system.depth / own_cells)
    values, residual, own_cells = refine.first_fit(system, cells)
    if spread is None:
        spread = refine.crowding(system)
        if len(core := np.flatnonzero(own_cells == 0)):
            determined = least_squares.determined(System(system.slots[core], system.size))
            spread[core[~determined]] = np.inf
    return values, residual, spread


def vote(values: Sequence[Array], spreads: Sequence[Array]) -> tuple[Array, Array]:
    """The paper's parallel repetition: each key's median over the tables that resolve it, and the
    spread of that median."""
    if len(values) == 1:
        return values[0], spreads[0]
    readings, spread = np.stack(values), np.stack(spreads)
    resolved = np.isfinite(spread)
    votes = resolved.sum(axis=0)
    order = np.lexsort((readings, ~resolved), axis=0)
    ranked, keys = np.take_along_axis(readings, order, axis=0), np.arange(len(votes))
    middle = midpoint(ranked[(votes - 1) // 2, keys], ranked[votes // 2, keys])
    with np.errstate(divide="ignore"):
        return middle, np.sqrt(len(values) / (spread**-2.0).sum(axis=0))


def _stuck(system: System, left: int) -> RecoveryError:
    depth, keys = system.depth, system.keys
    # The paper's 2d(d-1)k cells are too few at depths below 4.
    enough = keys * (10 * keys if depth == 1 else max(2 * depth * (depth - 1), 24))
    return RecoveryError(
        f"peeling got stuck with {left:,} of {keys:,} keys left: about {enough:,} cells would do "
        f'at depth {depth}, or use method="refine"'
    )
