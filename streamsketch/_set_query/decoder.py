"""The set query, in two steps: values for a set of keys, and then how far off they may be."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from .._decode.round_off import shared_rounding
from .._layout import Array, Table
from ..estimates import Estimates
from . import bootstrap, noise
from .answer import Answer
from .fit import Fit, fit, vote

# The degrees of freedom that it takes to measure noise. More are needed where one cell is all
# there is to a key, and more again to rule noise out in a table so full that it could hide.
# benchmarks/sweep_values.py measures the coverage that these give.
_LEAST_FREEDOM, _FREEDOM_FOR_ONE_CELL, _FREEDOM_FOR_SILENCE = 4, 19, 60
_HIDING_CHANCE = 0.05


class Solution(NamedTuple):
    """Values whose errors can be measured at any later time, without the counters."""

    fingerprints: Array
    values: Array
    fits: list[Fit]

    def measure(self, confidence: float) -> Answer:
        """Add the errors, in a sample large enough for intervals at this confidence."""
        samples = [
            noise.raised_to(f.noise, f.residual, f.system.size / f.table.size) for f in self.fits
        ]
        spread = _vote(self.fits, [f.values for f in self.fits])[1]
        errors = self._errors(samples, confidence) if np.isfinite(spread).any() else np.empty(0)
        rounding = max(shared_rounding(f.values, f.cells, f.noise) for f in self.fits)
        # Where most values are exact, a key's own cells can show that it is an exception.
        mostly_exact = 2 * np.count_nonzero(np.abs(errors) > rounding) < len(errors)
        doubt = self._doubt(samples) if mostly_exact else np.zeros(len(self.values))
        return Answer(self.values, spread, errors, samples[0], doubt, rounding)

    def _doubt(self, samples: list[Array]) -> Array:
        doubts = [
            noise.doubt(f.system, f.residual, sample)
            for f, sample in zip(self.fits, samples, strict=True)
        ]
        return _vote(self.fits, doubts)[0]

    def _errors(self, samples: list[Array], confidence: float) -> Array:
        freedom = min(f.freedom for f in self.fits)
        silent = not any(sample.any() for sample in samples)
        if freedom < self._freedom_needed(silent):
            return np.empty(0)
        if silent:
            return np.zeros(1)
        trials = [
            bootstrap.decode(f, sample, self.fingerprints, confidence, stream)
            for stream, (f, sample) in enumerate(zip(self.fits, samples, strict=True))
        ]
        values, spread = vote(*zip(*trials, strict=True))
        # A small sample understates the noise, much as Student's t exceeds the normal.
        errors = (values - bootstrap.true_value(values)) * ((1 + 2 / freedom) / spread)
        return np.asarray(errors[np.isfinite(spread)])

    def _freedom_needed(self, silent: bool) -> int:
        table = self.fits[0].table
        depth, load = table.depth * len(self.fits), min(len(self.values) / table.size, 1)
        if silent and load**depth >= _HIDING_CHANCE:
            return _FREEDOM_FOR_SILENCE
        return _FREEDOM_FOR_ONE_CELL if depth == 1 else _LEAST_FREEDOM


def _vote(fits: list[Fit], readings: list[Array]) -> tuple[Array, Array]:
    return vote(readings, [f.spread() for f in fits])


def solve(
    table: Table, cells: Array, fingerprints: Array, method: str = "refine", repetitions: int = 1
) -> Solution:
    """Decode one or more distinct `fingerprints`. Each repetition's rows are decoded apart."""
    if repetitions == 1:
        only = fit(table, cells, fingerprints, method)
        return Solution(fingerprints, only.values, [only])
    rows = table.rows // repetitions
    fits = [
        fit(table.part(copy * rows, rows), own_cells, fingerprints, method)
        for copy, own_cells in enumerate(cells.reshape(repetitions, -1))
    ]
    return Solution(fingerprints, _vote(fits, [f.values for f in fits])[0], fits)


def set_query(table: Table, cells: Array, fingerprints: Array, confidence: float) -> Answer:
    """Both steps at once, for any number of distinct `fingerprints`."""
    if not len(fingerprints):
        sample, none = cells[: noise.SAMPLE_CELLS].copy(), np.empty(0)
        return Answer(cells[:0].copy(), none, np.zeros(1), sample, none, 0.0)
    return solve(table, cells, fingerprints).measure(confidence)


def query(
    table: Table,
    cells: Array,
    index: Array,
    fingerprints: Array,
    confidence: float,
    method: str,
    repetitions: int,
) -> Estimates:
    """The result for the keys `index`, which may repeat. Errors are measured when first read."""
    distinct, rows = _distinct(fingerprints)
    if not len(distinct):
        return set_query(table, cells, distinct, confidence).estimates(index, rows, confidence)
    solution = solve(table, cells, distinct, method, repetitions)
    return Estimates._deferred(
        index,
        solution.values[rows],
        lambda: solution.measure(confidence).estimates(index, rows, confidence),
    )


def _distinct(fingerprints: Array) -> tuple[Array, Array]:
    """As `np.unique` with its inverse, in less than half the time for a few keys that differ."""
    order = fingerprints.argsort()
    ordered, rows = fingerprints[order], np.empty_like(order)
    repeats = ordered[1:] == ordered[:-1]
    if np.count_nonzero(repeats):
        firsts = np.append(True, ~repeats)
        rows[order] = firsts.cumsum() - 1
        return ordered[firsts], rows
    rows[order] = np.arange(len(order))
    return ordered, rows
