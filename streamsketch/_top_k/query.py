"""The set query on a prefix table."""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from .._decode import least_squares
from .._decode.bounds import normal_quantile
from .._decode.system import System, cast, magnitude
from .._layout import Array
from . import loops
from .fit import Fit, magnitudes
from .layout import PrefixTable

# Shares of the cells' freedom. benchmarks/accuracy_prefixes.py crosses both.
_ROBUST_LOAD = 0.25
_SOLVABLE_LOAD = 0.95


class Measured(NamedTuple):
    values: Array
    margins: Array
    """The half-widths of intervals. Infinite where the cells do not determine the key."""
    resolved: Array
    noise: float
    """The margin of a typical key."""


def measure(
    table: PrefixTable,
    cells: Array,
    keys: tuple[Array, Array],
    hints: tuple[Array, Array],
    confidence: float,
) -> Measured:
    """The values of distinct `keys`. Keys and hints are fingerprints and kinds, and may overlap.

    The hints are fitted too, so they add no noise: values are exact if the cells hold no more.
    """
    count = len(keys[1])
    fit = Fit(table, cells)
    candidates = fit.extend(*map(np.concatenate, zip(keys, hints, strict=True)))
    # However many keys are asked for, this finds the values if few are far from zero.
    fit.settle()
    room = len(fit.even_cells)
    if magnitude(fit.residual) > fit.floor and candidates > _SOLVABLE_LOAD * room:
        fit.keep((np.arange(candidates) < count) | (fit.values != 0))

    if magnitude(fit.residual) <= fit.floor or len(fit.values) <= _ROBUST_LOAD * room:
        fit.settle(gated=False)
        fit.tidy()
        margins = fit.margins(normal_quantile(confidence))[:count]
    elif len(fit.values) <= _SOLVABLE_LOAD * room:
        margins = np.full(count, _solve(fit, confidence))
    else:
        # Too many to fit together. Those that stayed at zero get the median of their cells.
        rest = loops.estimate_prefixes(table, fit.residual, *keys)
        fit.values[:count] += np.where(fit.values[:count] == 0, rest, 0)
        margins = np.full(count, math.inf)
    # Where most cells are noisy, no answer is sure to be exact.
    if not fit.quiet and magnitude(fit.residual) > fit.floor:
        margins[margins == 0] = 1.0
    resolved = np.isfinite(margins)
    margins = np.where(resolved, fit.restored(margins), math.inf)
    noise = float(margins.min()) if count else 0.0
    return Measured(fit.restored(fit.values[:count]), margins, resolved, noise)


def _solve(fit: Fit, confidence: float) -> float:
    """Finish a crowded fit by least squares, and return the margin.

    The residual is then shuffled and solved for again: what comes out is pure error.
    """
    slots = loops.prefix_slots(fit.table, fit.fingerprints, fit.kinds)[:, fit.first_row :]
    left = fit.even_cells
    system = System(slots - np.uint32(2 * (fit.table.size - len(left))), len(left))
    while (before := magnitude(left)) > fit.floor:
        step = cast(least_squares.solve(system, left.astype(np.float64), 1e-7), left.dtype)
        fit.move(slice(None), step)
        if not magnitude(left) < before / 100:
            break
    if magnitude(left) <= fit.floor:
        return fit.floor / (1 - system.keys / system.size) if fit.real else 0.0

    shuffled = left[np.argsort(least_squares.pseudo_random(system.size))].astype(np.float64)
    spare = system.size - system.keys
    errors = np.sort(magnitudes(least_squares.solve(system, shuffled, 1e-3)))
    errors *= math.sqrt(system.size / spare) * (1 + 4 / spare)
    margin = float(errors[min(int(confidence * len(errors)), len(errors) - 1)])
    # The sample shows no further than its largest error, and the fit blurs heavy tails.
    margin = max(margin, normal_quantile(confidence) * math.sqrt(np.square(errors).mean()))
    return margin + fit.floor if fit.real else float(math.floor(margin + 0.5))
