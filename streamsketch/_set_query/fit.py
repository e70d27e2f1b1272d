"""The first step of a set query: values, from one table and from several."""

from __future__ import annotations

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from .._decode import least_squares
from .._decode.later import Later
from .._decode.system import System
from .._engines.numpy_engine import midpoint
from .._layout import Array, Table
from ..errors import RecoveryError
from . import loops, noise, refine


class Fit(NamedTuple):
    """Values from one table, and all that their errors will be measured from. It shares no memory
    with the counters, so later updates leave it alone."""

    table: Table
    system: System
    cells: Array
    """Those that the system touches."""
    values: Array
    residual: Array
    spread: Later[Array]
    noise: Array
    freedom: int
    scale: float | None
    """Of the weights that refined the values. None for the method "peel"."""
    scales: Array
    """Those that its rounds took, which are wider while the cells fit badly."""


def fit(table: Table, counters: Array, fingerprints: Array, method: str) -> Fit:
    system, touched = System.of(table, fingerprints)
    cells, peel = counters.take(touched), method == "peel"
    values, residual, own_cells = first_values(system, cells, peel)
    if peel and (left := system.keys - np.count_nonzero(own_cells)):
        raise _stuck(system, int(left))
    sample, freedom = noise.sample(counters, touched, system, residual)
    scale, scales = None, refine.NO_SCALES
    if not peel:
        scale = refine.choose_scale(sample, system.depth)
        scales = refine.reweight(system, values, residual, scale)
    spread = Later(lambda: spread_of(system, own_cells, peel))
    return Fit(table, system, cells, values, residual, spread, sample, freedom, scale, scales)


def first_values(system: System, cells: Array, peel: bool) -> tuple[Array, Array, Array]:
    """The values before any reweighting, their residual, and how many cells each was read from."""
    if not peel:
        return refine.first_fit(system, cells)
    # The paper gives up unless some key has depth - 2 cells to itself.
    residual = cells.copy()
    values, own_cells = loops.peel(system.slots, residual, max(system.depth - 2, 1))
    return values, residual, own_cells


def spread_of(system: System, own_cells: Array, peel: bool) -> Array:
    """Each key's error, as a multiple of a lone key's. Infinite if the key is not determined."""
    if peel:
        with np.errstate(divide="ignore"):
            return np.sqrt(system.depth / own_cells)
    spread = refine.crowding(system)
    if np.count_nonzero(own_cells) < system.keys:
        core = np.flatnonzero(own_cells == 0)
        determined = least_squares.determined(System(system.slots[core], system.size))
        spread[core[~determined]] = np.inf
    return spread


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
