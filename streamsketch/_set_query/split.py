"""Weighted least squares on a residual that is split by how many keys a cell has, in NumPy.

Every sum is taken in a stated order, so that the native engine can give the same bits.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from .._layout import Array

_LANES = 8
_MISFIT_CELLS = 1024


def dot(a: Array, b: Array) -> float:
    """Summed in eight interleaved lanes, as a vector unit would, and then across them."""
    terms = np.zeros(-(-len(a) // _LANES) * _LANES)
    np.multiply(a, b, out=terms[: len(a)])
    return float(terms.reshape(-1, _LANES).cumsum(axis=0)[-1].cumsum()[-1])


class Split:
    """A residual in two parts. Most cells have one key, and lie in `own`, a row for each pick, with
    the key's sign. Only the `shared` rest tie keys together, each by several links."""

    def __init__(self, slots: Array, residual: Array) -> None:
        cells, signs = (slots >> 1).astype(np.intp), 1.0 - 2.0 * (slots & 1)
        crowded = np.bincount(cells.ravel(), minlength=len(residual)) > 1
        linked, numbers = crowded[cells], crowded.cumsum() - 1
        self.left = np.concatenate([(residual[cells] * signs).T.ravel(), residual[crowded]])
        self.own = self.left[: slots.size].reshape(-1, len(slots))
        self.shared, self.alone = self.left[slots.size :], (~linked).T.astype(float, "C")
        self.keys, self.cells = np.nonzero(linked)[0], numbers[cells[linked]]
        self.signs = signs[linked]
        places = np.empty(len(residual), np.intp)
        places[cells] = np.arange(slots.size).reshape(self.own.shape).T
        self.watched = np.where(crowded, slots.size + numbers, places)[:_MISFIT_CELLS]

    def misfit(self) -> float:
        """The median size of the first cells."""
        sizes = np.abs(self.left[self.watched])
        return float(np.partition(sizes, len(sizes) // 2)[len(sizes) // 2])

    def subtract(self, step: Array) -> None:
        self.own -= step
        self.shared -= self._to_cells(step)

    def descend(self, scale: float, steps: int, tolerance: float) -> Array:
        """Preconditioned conjugate gradients, with the weights held still. Stops early once the
        gradient has shrunk by the factor `tolerance`."""
        floor = 3 * scale * scale
        own_weight, gradient, step = np.zeros((3, self.own.shape[1]))
        for readings, alone in zip(self.own, self.alone, strict=True):
            weights = alone / (readings * readings + floor)
            own_weight += weights
            gradient += weights * readings
        weights = 1 / (self.shared * self.shared + floor)
        diagonal = own_weight.copy()
        np.add.at(diagonal, self.keys, weights[self.cells])
        self._add_to_keys(weights * self.shared, gradient)

        direction = gradient / diagonal
        progress = dot(gradient, direction)
        goal = progress * (tolerance * tolerance)
        for _ in range(steps):
            curved = own_weight * direction
            self._add_to_keys(weights * self._to_cells(direction), curved)
            curvature = dot(direction, curved)
            if not curvature > 0:
                break
            step += progress / curvature * direction
            gradient -= progress / curvature * curved
            scaled = gradient / diagonal
            previous, progress = progress, dot(gradient, scaled)
            if progress <= goal:
                break
            direction = scaled + progress / previous * direction
        return np.asarray(step)

    def _to_cells(self, values: Array) -> Array:
        return np.bincount(self.cells, values[self.keys] * self.signs, len(self.shared))

    def _add_to_keys(self, cells: Array, values: Array) -> None:
        np.add.at(values, self.keys, cells[self.cells] * self.signs)


class Effort(NamedTuple):
    """When reweighted least squares stops."""

    sweeps: int
    """Of medians, before the rounds."""
    rounds: int
    steps: int
    """Of conjugate gradients, in a round."""
    tolerance: float
    """A round ends once its gradient has shrunk by this factor."""
    settled: float
    """The last round is one that moves the keys, in the mean square, by less than this share of
    scale**2 / depth."""
