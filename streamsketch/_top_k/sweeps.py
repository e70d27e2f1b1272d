"""The order of searches in a prefix table: from the largest magnitude down, again and again.

Each key that is found and subtracted quiets the cells, which may bring others into view.
The constants come from benchmarks/accuracy_prefixes.py.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Iterator

import numpy as np

from .._layout import Array
from .fit import Fit, distinct
from .search import Odds, search

_STEP = 1.3
_DEPTH = 3
"""Sweeps go this far below the smallest wanted key, since what they remove is noise to those."""
_MAX_SWEEPS = 24
_LEAST_NATS = 42
"""If a key can expect less from all its rows, not even a lucky one can be proved."""
_SURE_NATS = 125
"""If it can expect more, a search seldom misses it."""
_LATE_STARTS = ((16, 32), (256, 16), (4096, 4))
"""For keys that cancel in the first rows: prefixes a cell to try, and in how many searches."""
_CLEAR_OF_NOISE = 5
"""Late starts are dear, so they look only this far above the noise's limit."""


class Sweeps:
    """Adds the keys it finds to `fit`. `line` gives the magnitude of the smallest wanted key."""

    def __init__(self, fit: Fit, line: Callable[[Fit], float]) -> None:
        self._fit, self._line, self._hinted = fit, line, len(fit.values)
        self._cleared = math.inf
        self._late_searches = {
            max(fit.table.first_row_with(prefixes), fit.first_row + later): searches
            for later, (prefixes, searches) in enumerate(_LATE_STARTS, 1)
        }

    def run(self) -> float:
        """Sweep while that helps. Returns a magnitude from which a key was sure to be found."""
        for _ in range(_MAX_SWEEPS):
            known, limit = len(self._fit.values), self._fit.noise.limit
            self._sweep()
            for first_row in self._late_searches:
                if not self._has_helped(known, limit):
                    self._sweep_late(first_row)
            if not self._has_helped(known, limit):
                break
        return self._cleared

    def _has_helped(self, known: int, limit: float) -> bool:
        """Whether enough has changed, since there were `known` keys, to be worth another sweep."""
        fit = self._fit
        few = 0 if fit.quiet or fit.noise.limit < 0.9 * limit else (known - self._hinted) // 100
        return len(fit.values) - known > few

    def _sweep(self) -> None:
        fit, sure = self._fit, True
        for magnitude, odds in self._magnitudes():
            for factor, nats in odds.prospects.items():
                if sure := sure and nats * fit.rows >= _SURE_NATS:
                    self._cleared = min(self._cleared, factor * magnitude)
            if odds.promise * fit.rows >= _LEAST_NATS:
                self._take(*search(fit.table, odds, fit.first_row))

    def _sweep_late(self, first_row: int) -> None:
        fit = self._fit
        for magnitude, odds in self._magnitudes():
            if not self._late_searches[first_row] or magnitude < _CLEAR_OF_NOISE * fit.noise.limit:
                break
            if odds.promise * fit.rows >= _LEAST_NATS:
                self._late_searches[first_row] -= 1
                self._take(*search(fit.table, odds, first_row))

    def _magnitudes(self) -> Iterator[tuple[float, Odds]]:
        """Falling magnitudes, less those that the residual no longer reaches."""
        fit, magnitude = self._fit, math.inf
        while True:
            magnitude = min(magnitude / _STEP, float(fit.peaks()[fit.rows // 3]))
            if magnitude <= max(self._line(fit) / _DEPTH, 0.7 * fit.noise.limit, 1.4 * fit.floor):
                return
            yield magnitude, Odds.of(fit.table, fit.residual, magnitude)

    def _take(self, fingerprints: Array, kinds: Array) -> None:
        """Fit the new keys, and drop any found key that the quieter cells now refute."""
        fit, known = self._fit, len(self._fit.values)
        if not len(kinds):
            return
        new = distinct(np.r_[fit.fingerprints, fingerprints], np.r_[fit.kinds, kinds])[known:]
        fit.extend(fingerprints[new - known], kinds[new - known])
        fit.settle()
        if not (borne := fit.borne_out(self._hinted)).all():
            fit.keep(np.r_[np.ones(self._hinted, bool), borne])
            fit.settle()
