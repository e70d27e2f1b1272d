"""The order of searches in a prefix table: from the largest magnitude down, again and again.

Each key that is found and subtracted quiets the cells, which may bring others into view.
The constants come from benchmarks/accuracy_prefixes.py.
"""

from __future__ import annotations

import functools
import math
from collections.abc import Callable, Iterator

import numpy as np

from .._layout import Array
from . import lattice
from .fit import Fit, magnitudes
from .layout import LAST_ROWS, ROWS
from .noise import exceeded_by
from .search import Odds, search, search_last_rows

_STEP = 1.3
_LOWEST_FACTOR = 0.85
"""A search is meant for keys down to this share of its magnitude."""
_DEPTH = 3
"""Sweeps go this far below the smallest wanted key, since what they remove is noise to those."""
_MAX_SWEEPS = 24
_LEAST_NATS = 42
"""If a key can expect less from all its rows, not even a lucky one can be proved."""
_SURE_NATS = 125
"""If it can expect more, a search seldom misses it."""
_LATE_STARTS = ((16, 32), (256, 16), (4096, 4))
"""For keys that cancel in the first rows: prefixes a cell to try, and in how many searches."""
_CLEAR_OF_NOISE = 4
"""Searches for keys that share a prefix are dear, so they look only this far above the noise's
limit. No cell of Gaussian noise gets there."""
_WIDE, _MOST_BOXES = 2048, 2**16


class Sweeps:
    """Adds the keys it finds to `fit`. `line` gives the magnitude of the smallest wanted key."""

    def __init__(self, fit: Fit, line: Callable[[Fit], float]) -> None:
        self._fit, self._line, self._hinted = fit, line, len(fit.values)
        self._first_limit = fit.noise.limit
        self._late_searches = {
            max(fit.table.first_row_with(prefixes), fit.first_row + later): searches
            for later, (prefixes, searches) in enumerate(_LATE_STARTS, 1)
        }

    def run(self) -> None:
        """Sweep while that helps. Each dearer way is tried only if the cheaper ones did not."""
        ways: list[Callable[[], None]] = [self._sweep_any_size]
        ways += [functools.partial(self._sweep_late, row) for row in self._late_searches]
        # The last rows cost the same in any wide table, and a late start grows with the width.
        ways.insert(len(ways) - (self._fit.table.width > _WIDE), self._search_last_rows)
        for _ in range(_MAX_SWEEPS):
            known, limit = len(self._fit.values), self._fit.noise.limit
            if self._sweep():
                break
            for way in ways:
                if not self._has_helped(known, limit):
                    way()
            if not self._has_helped(known, limit):
                break

    def _has_helped(self, known: int, limit: float) -> bool:
        """Whether enough has changed, since there were `known` keys, to be worth another sweep."""
        fit = self._fit
        few = 0 if fit.quiet or fit.noise.limit < 0.9 * limit else (known - self._hinted) // 100
        return len(fit.values) - known > few

    def _sweep(self) -> bool:
        """Returns True if the wanted keys were sure to be found, and the rest looks like noise."""
        fit, sure = self._fit, True
        for magnitude in self._magnitudes():
            odds = Odds.of(fit.table, fit.residual, magnitude)
            factor = self._smallest_wanted() / magnitude
            prospect = odds.prospect(min(max(factor, _LOWEST_FACTOR), _STEP))
            sure = sure and prospect * fit.rows >= _SURE_NATS
            last = sure and factor > _LOWEST_FACTOR and self._only_noise_is_left()
            if (promise := prospect if last else odds.promise) * fit.rows >= _LEAST_NATS:
                known = len(fit.values)
                self._take(*search(fit.table, odds, fit.first_row, promise))
                if last and len(fit.values) == known:
                    return True
        return False

    def _smallest_wanted(self) -> float:
        line = self._line(self._fit)
        return line if self._fit.real else math.floor(line) + 1

    def _only_noise_is_left(self) -> bool:
        """No cell stands out, and the keys found so far have made the cells no quieter."""
        limit = self._fit.noise.limit
        return limit > 0.95 * self._first_limit and self._clear_peak() < _CLEAR_OF_NOISE * limit

    def _clear_peak(self) -> float:
        """About the largest key that is left, even if it cancels in all but the last rows."""
        return self._fit.peaks(LAST_ROWS)[LAST_ROWS // 2]

    def _sweep_any_size(self) -> None:
        fit = self._fit
        for magnitude in self._magnitudes(_CLEAR_OF_NOISE):
            odds = Odds.of(fit.table, fit.residual, magnitude).of_any_size()
            if odds.promise * fit.rows >= _SURE_NATS / 2:
                self._take(*search(fit.table, odds, fit.first_row, odds.promise))

    def _sweep_late(self, first_row: int) -> None:
        fit = self._fit
        for magnitude in self._magnitudes(_CLEAR_OF_NOISE):
            if not self._late_searches[first_row]:
                break
            odds = Odds.of(fit.table, fit.residual, magnitude)
            if odds.promise * fit.rows >= _LEAST_NATS:
                self._late_searches[first_row] -= 1
                self._take(*search(fit.table, odds, first_row, odds.promise))

    def _search_last_rows(self) -> None:
        fit, known = self._fit, -1
        while len(fit.values) > known:
            known, magnitude = len(fit.values), self._clear_peak()
            # In a crowd of small keys, the largest cells are those that several of them share.
            crowd = _CLEAR_OF_NOISE * exceeded_by(0.15, fit.even_cells) + fit.floor
            if magnitude <= max(self._least(_CLEAR_OF_NOISE), crowd):
                break
            if cells := self._cells_near(magnitude):
                odds = Odds.of(fit.table, fit.residual, magnitude)
                self._take(*search_last_rows(fit.table, odds, cells))

    def _cells_near(self, magnitude: float) -> dict[int, Array]:
        """For enough of the last rows, the cells of about this magnitude, unless too many are."""
        fit, needed = self._fit, lattice.rows_needed(self._fit.table)
        tolerance = min(3 * fit.noise.limit, 0.4 * magnitude) + fit.floor
        rows = fit.residual.reshape(ROWS, -1)
        cells: dict[int, Array] = {}
        for row in reversed(range(ROWS - lattice.MOST_ROWS, ROWS)):
            (near,) = (np.abs(magnitudes(rows[row]) - magnitude) <= tolerance).nonzero()
            if len(near):
                cells[row] = near
            if len(cells) == needed:
                # A narrow table needs many rows, and then each box costs much more.
                most = max(_MOST_BOXES >> max(needed - 8, 0), fit.table.width)
                # Each cell of a row has a key, so a part of one row serves for some of them.
                room = 2 * most * len(near) // math.prod(map(len, cells.values()))
                return cells | {row: near[:room]} if room else {}
        return {}

    def _least(self, limits: float) -> float:
        """The least magnitude to search for: at least so many times the noise's limit."""
        fit = self._fit
        return max(self._line(fit) / _DEPTH, limits * fit.noise.limit, 1.4 * fit.floor)

    def _magnitudes(self, limits: float = 0.7) -> Iterator[float]:
        """Falling magnitudes, less those that the residual no longer reaches."""
        fit, magnitude = self._fit, math.inf
        while True:
            magnitude = min(magnitude / _STEP, fit.peaks()[fit.rows // 3])
            if magnitude <= self._least(limits):
                return
            yield magnitude

    def _take(self, fingerprints: Array, kinds: Array) -> None:
        """Fit the new keys, and drop any found key that the quieter cells now refute."""
        fit, known = self._fit, len(self._fit.values)
        if not len(kinds) or fit.extend(fingerprints, kinds) == known:
            return
        fit.settle()
        if not (borne := fit.borne_out(self._hinted)).all():
            fit.keep(np.r_[np.ones(self._hinted, bool), borne])
            fit.settle()
