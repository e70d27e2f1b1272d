"""The set query: values for a set of keys, and how far off they may be.

Errors are measured on *decoys*. The cells that S does not touch hold the same kind of noise as
those it does, so copies of S's own system are filled from them and decoded in the same way. Every
decoy's true value is zero, and so its estimate is an error.
"""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from .. import engines
from ..engines.numpy_engine import midpoint
from ..errors import RecoveryError
from ..layout import Array, Table
from . import least_squares, refine
from .estimates import Estimates
from .system import System, cast, magnitude

_NOISE_CELLS = 2**13
_FEW_NOISE_CELLS = 200
_DECOYS = 2000
_MAX_DECOY_SLOTS = 2**20


class Answer(NamedTuple):
    """Key i is off by about `spread[i]` times a draw from `errors`."""

    values: Array
    spread: Array
    """Infinite where the counters do not determine the key."""
    errors: Array
    """Empty if the noise cannot be measured."""
    noise: Array
    """A sample of what cells hold besides S."""

    @property
    def rounding(self) -> float:
        """The error of float sums, which is there even when no other noise is."""
        return magnitude(self.values) * 2.0**-46 if self.values.dtype.kind == "f" else 0.0

    def moment(self, power: int, unit: float) -> float:
        """The mean of the errors to a power, in `unit`s. 0 if they are unknown."""
        return float(np.mean((self.errors / unit) ** power)) if len(self.errors) else 0.0

    def margins(self, confidence: float) -> Array:
        """The half-width of each key's interval."""
        quantile = math.inf
        if count := len(self.errors):
            rank = min(math.ceil(confidence * (count + 1)), count) - 1
            quantile = float(np.partition(np.abs(self.errors), rank)[rank])
        widths = self.spread * quantile if quantile else np.where(np.isinf(self.spread), np.inf, 0)
        return widths + self.rounding

    def estimates(self, index: Array, rows: Array, confidence: float) -> Estimates:
        """The result for the keys `index`, which are these `rows` of the answer."""
        margins, resolved = self.margins(confidence), np.isfinite(self.spread)
        noise = float(margins.min()) if len(margins) else 0.0
        return Estimates._around(index, self.values[rows], margins[rows], resolved[rows], noise)


def normal_quantile(confidence: float) -> float:
    """How many standard deviations either side of its mean hold this share of a Gaussian."""
    from statistics import NormalDist  # Slow to import, and most programs never need it.

    return -NormalDist().inv_cdf(max((1 - confidence) / 2, 1e-300))


def set_query(
    table: Table,
    cells: Array,
    fingerprints: Array,
    confidence: float,
    method: str = "refine",
    repetitions: int = 1,
) -> Answer:
    """Decode distinct `fingerprints`. With repetitions, each row of `table` is decoded apart."""
    if not len(fingerprints):
        return Answer(cells[:0].copy(), np.empty(0), np.zeros(1), cells[:_NOISE_CELLS].copy())
    rows = table.rows // repetitions
    answers = [
        _decode(table.part(copy * rows, rows), own_cells, fingerprints, method, confidence, copy)
        for copy, own_cells in enumerate(cells.reshape(repetitions, -1))
    ]
    return answers[0] if repetitions == 1 else _median_answer(answers)


def _decode(
    table: Table, cells: Array, fingerprints: Array, method: str, confidence: float, stream: int
) -> Answer:
    system, touched = System.of(table, fingerprints)
    values, residual, spread = _fit(system, cells.take(touched), method)
    if method == "peel" and np.isinf(spread).any():
        raise _stuck(system, int(np.isinf(spread).sum()))
    noise, freedom = _sample_noise(cells, touched, system, residual)
    scale = refine.choose_scale(noise, system.depth) if method == "refine" else None
    if scale is not None:
        values = refine.polish(system, values, residual, scale)
    if freedom < 4 or np.isinf(spread).all():
        return Answer(values, spread, np.empty(0), noise)
    if not noise.any():
        return Answer(values, spread, np.zeros(1), noise)

    decoys = _decoy_system(table, system, fingerprints, confidence)
    draws = least_squares.pseudo_random(decoys.size, stream + 2) >> np.uint64(32)
    filling = noise.take((draws * np.uint64(len(noise)) >> np.uint64(32)).view(np.int64))
    errors, residual, decoy_spread = _fit(decoys, filling, method)
    if scale is not None:
        errors = refine.polish(decoys, errors, residual, scale)
    # A small sample understates the noise, much as Student's t exceeds the normal.
    errors = errors * ((1 + 2 / freedom) / decoy_spread)
    return Answer(values, spread, errors[np.isfinite(decoy_spread)], noise)


def _fit(system: System, cells: Array, method: str) -> tuple[Array, Array, Array]:
    """The values before any reweighting, their residual and their spread."""
    if method == "peel":  # The paper gives up unless some key has depth - 2 cells to itself.
        residual = cells.copy()
        values, own_cells = engines.active.peel(system.slots, residual, max(system.depth - 2, 1))
        with np.errstate(divide="ignore"):
            return values, residual, np.sqrt(system.depth / own_cells)
    values, residual, own_cells = refine.first_fit(system, cells)
    spread = refine.crowding(system)
    if len(core := np.flatnonzero(own_cells == 0)):
        spread[core[~least_squares.determined(System(system.slots[core], system.size))]] = np.inf
    return values, residual, spread


def _stuck(system: System, left: int) -> RecoveryError:
    depth, keys = system.depth, system.keys
    # The paper's 2d(d-1)k cells are too few at depths below 4.
    enough = keys * (10 * keys if depth == 1 else max(2 * depth * (depth - 1), 24))
    return RecoveryError(
        f"peeling got stuck with {left:,} of {keys:,} keys left: about {enough:,} cells would do "
        f'at depth {depth}, or use method="refine"'
    )


def _decoy_system(table: Table, system: System, fingerprints: Array, confidence: float) -> System:
    """Copies of a small system; for a large one, some of its keys in a table as crowded."""
    wanted = int(min(max(_DECOYS, 10 / (1 - confidence + 1e-18)), _MAX_DECOY_SLOTS / system.depth))
    if system.keys <= 8 * wanted:
        return system.tiled(-(-wanted // system.keys))
    width = max(table.picks, table.width * 4 * wanted // system.keys)
    return System.of(table._replace(width=width), fingerprints[: 4 * wanted])[0]


def _sample_noise(
    table: Array, touched: Array, system: System, residual: Array
) -> tuple[Array, int]:
    """Evenly spaced untouched cells, and their degrees of freedom.

    Where S leaves few untouched, what least squares cannot explain in the touched ones joins
    them, enlarged by the share that the fit absorbed.
    """
    shift = max(0, ((len(table) - len(touched)) // _NOISE_CELLS).bit_length() - 1)
    free = np.ones(-(-len(table) >> shift), bool)
    free[touched[touched & ((1 << shift) - 1) == 0] >> shift] = False
    noise = table[:: 1 << shift][free]
    spare = system.size - system.keys
    if len(noise) >= _FEW_NOISE_CELLS or spare <= 0:
        return noise, len(noise)
    left = residual.astype(np.float64)
    system.subtract(least_squares.solve(system, left, 1e-6), left)
    left *= math.sqrt(system.size / spare)
    return np.concatenate([noise, cast(left, table.dtype)]), len(noise) + spare


def _median_answer(answers: list[Answer]) -> Answer:
    """The paper's parallel repetition: a median for each key, over the tables that resolve it."""
    values, spreads = (np.stack(rows) for rows in zip(*(a[:2] for a in answers), strict=True))
    resolved = np.isfinite(spreads)
    votes = resolved.sum(axis=0)
    order = np.lexsort((values, ~resolved), axis=0)
    ranked, keys = np.take_along_axis(values, order, axis=0), np.arange(len(votes))
    middle = midpoint(ranked[(votes - 1) // 2, keys], ranked[votes // 2, keys])
    with np.errstate(divide="ignore"):
        spread = np.sqrt(len(answers) / (spreads**-2.0).sum(axis=0))
    # Tables with one error to show saw no noise at all.
    samples = [answer.errors for answer in answers if len(answer.errors)]
    longest = max(map(len, samples), default=0)
    errors = np.median([np.resize(s, longest) for s in samples], axis=0) if samples else np.empty(0)
    return Answer(middle, spread, errors, answers[0].noise)
