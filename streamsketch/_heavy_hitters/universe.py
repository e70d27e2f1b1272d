"""Finding the heavy keys of a universe that is small enough to scan.

A scan gives a shortlist. A key on it is taken when more of its cells, in the table and the locator,
stand above the noise than any key of the universe would manage by luck. That test assumes nothing
of the noise but that its signs are random. Subtracting the keys that pass lowers the noise, so that
more pass, and uncovers keys for another scan.
"""

from __future__ import annotations

import numpy as np

from .. import _engines
from .._decode import scan
from .._decode.system import System, magnitude
from .._engines.numpy_engine import signs
from .._layout import Array, Layout, Table
from .._set_query.decoder import set_query
from .cutoff import chance_in_each, exceeded_by, resolution, sorted_sample
from .layout import RowLocator

# How many absent keys a test may pass, on average. One that is only subtracted does no harm: its
# value falls to zero with the noise.
_FALSE_TAKEN, _FALSE_LISTED = 1.0, 1e-5
# These are from benchmarks/sweep_top.py.
_MAX_SCANS, _MAX_ROUNDS = 8, 12
_DIMINISHING = 50  # A step that adds under one key in this many has run dry.
_GROWTH = 3  # Of the shortlist, over the keys so far.
_CELLS_PER_KEY = 4  # In a long shortlist.
_LOUD_SHARE = 0.05  # To be clear of the noise is to be clear of all but this share of the cells.
_SOLVABLE = 0.6  # Keys for each cell, up to which least squares is quick.


def largest_keys(
    layout: Layout[RowLocator], counters: Array, keep: int, progress: bool = False
) -> Array:
    """The keys of the universe with the largest Count-Sketch estimates, none of them zero."""
    cells = counters[: layout.locator_size]

    def score(fingerprints: Array) -> Array:
        return np.asarray(
            np.abs(_engines.active.estimate(layout.locator.table, cells, fingerprints))
        )

    count = layout.integer_range[1] if cells.any() else 0
    return scan.largest(layout, count, keep, score, "keys", progress)[0]


class _TableAsLocator(RowLocator):
    """The table has more cells than the locator, so a scan of it is slower and sees further."""

    def __init__(self, table: Table) -> None:
        self.table = table


class Search:
    """The keys so far, their values, and the counters less those keys."""

    def __init__(self, layout: Layout[RowLocator], counters: Array, progress: bool) -> None:
        self.layout, self.counters, self.progress = layout, counters, progress
        self.universe, self.floor = layout.integer_range[1], resolution(counters)
        self.residual = counters.copy()
        self.keys, self.values = np.empty(0, np.int64), np.empty(0, counters.dtype)
        self.slots = self._slots(self.keys)

    def fingerprints(self, keys: Array) -> Array:
        return _engines.active.fingerprint_integers(self.layout.hashing, keys)

    def _slots(self, keys: Array) -> Array:
        """Each key's slots among all the counters: the table's, then the locator's."""
        layout, fingerprints = self.layout, self.fingerprints(keys)
        in_table = _engines.active.slots(layout.table, fingerprints) + 2 * layout.locator_size
        return np.hstack([in_table, _engines.active.slots(layout.locator.table, fingerprints)])

    def set_values(self, values: Array) -> None:
        System(self.slots, self.layout.size).subtract(values - self.values, self.residual)
        self.values = values

    def _readings(self, slots: Array) -> Array:
        return np.asarray(self.residual[slots >> 1] * signs(slots))

    def _medians(self, slots: Array) -> Array:
        in_table = np.ascontiguousarray(slots[:, : self.layout.table.depth])
        return _engines.active.medians(in_table, self.residual)

    def _stand_out(self, readings: Array, values: Array, false: float) -> Array:
        """Which keys have some large number of cells beyond the level for that number: of all their
        cells, or of the table's alone, since the locator may be far noisier."""
        layout, depth = self.layout, self.layout.table.depth
        shown = np.ascontiguousarray((readings * np.sign(values)[:, None]).T, np.float64)
        in_table, in_locator = shown[:depth], shown[depth:]
        table_noise = sorted_sample(layout.table_of(self.residual))
        locator_noise = sorted_sample(self.residual[: layout.locator_size])
        tests = [(cells, of) for of in (depth, len(shown)) for cells in range(of // 2 + 1, of + 1)]
        passed = np.zeros(len(values), bool)
        for cells, of in tests:
            share = 2 * chance_in_each(cells, of, false / (2 * self.universe * len(tests)))
            votes = (in_table > max(exceeded_by(share, table_noise), self.floor)).sum(axis=0)
            if of > depth:
                votes += (in_locator > max(exceeded_by(share, locator_noise), self.floor)).sum(0)
            passed |= votes >= cells
        return passed

    def believed(self, false: float = _FALSE_LISTED) -> Array:
        """Which of the keys so far are beyond doubt."""
        readings = self._readings(self.slots) + self.values[:, None]
        return self._stand_out(readings, self.values, false)

    def _improve(self) -> None:
        self.set_values(self.values + self._medians(self.slots))

    def _keep(self, rows: Array) -> None:
        self.set_values(self.values * rows)
        self.keys, self.slots, self.values = self.keys[rows], self.slots[rows], self.values[rows]

    def _take(self, keys: Array, slots: Array) -> None:
        self.keys = np.concatenate([self.keys, keys])
        self.slots = np.concatenate([self.slots, slots])
        self.values = np.concatenate([self.values, np.zeros(len(keys), self.values.dtype)])

    def sift(self, shortlist: Array) -> None:
        """Take the keys that stand out, for as long as that makes more of them stand out."""
        keys = shortlist[~np.isin(shortlist, self.keys)]
        slots = self._slots(keys)
        for _ in range(_MAX_ROUNDS):
            new = self._stand_out(self._readings(slots), self._medians(slots), _FALSE_TAKEN)
            self._take(keys[new], slots[new])
            keys, slots = keys[~new], slots[~new]
            self._improve()
            self._improve()
            if self.ran_dry(int(new.sum())):
                break
        self._keep(self.believed(_FALSE_TAKEN))

    def scan_table(self, k: int) -> Array:
        """A shortlist from the residual. Among many equal keys it must be long, since absent keys
        tie with them, and so it is long for as long as the list is short."""
        layout = self.layout
        table = Layout(
            layout.hashing, layout.table, _TableAsLocator(layout.table), universe=self.universe
        )
        keep = _GROWTH * len(self.keys)
        if len(self.keys) < k:
            keep = max(keep, layout.table.size // _CELLS_PER_KEY)
        return largest_keys(table, layout.table_of(self.residual), keep, self.progress)

    def solve_for_all(self) -> None:
        """A set query on the whole universe, which leaves no noise."""
        others = np.setdiff1d(np.arange(self.universe, dtype=np.int64), self.keys)
        self._take(others, self._slots(others))
        cells = self.layout.table_of(self.counters)
        values = set_query(self.layout.table, cells, self.fingerprints(self.keys), 0.5).values
        self.set_values(values)
        self._keep(np.abs(values) > self.floor)

    def _noisy(self) -> bool:
        """Whether most of the table's cells hold something besides the keys so far."""
        return bool(np.mean(sorted_sample(self.layout.table_of(self.residual)) > self.floor) > 0.5)

    def ran_dry(self, gain: int) -> bool:
        """Without noise an exact answer is in reach, so then any gain is worth another step."""
        return gain <= 0 or (gain <= len(self.keys) // _DIMINISHING and self._noisy())

    def holds_top(self, k: int) -> bool:
        """Whether the table shows no sign of another key as large as the k-th.

        Such a key would reach that size in half of its cells. Where noise fills the table, smaller
        keys do so too, so it must be clear of the noise to be worth a scan.
        """
        left = self.layout.table_of(self.residual)
        if len(self.values) < k:
            return magnitude(left) <= self.floor
        level = float(np.sort(np.abs(self.values))[-k])
        if self._noisy():
            level += exceeded_by(_LOUD_SHARE, sorted_sample(left))
        return bool(np.count_nonzero(np.abs(left) >= level) <= self.layout.table.depth // 2)


def search_universe(
    layout: Layout[RowLocator], counters: Array, k: int, shortlist: int, progress: bool
) -> Search:
    """The largest k keys if they can be found, and the others that come cheaply."""
    search = Search(layout, counters, progress)
    search.sift(largest_keys(layout, counters, shortlist, progress))
    for _ in range(_MAX_SCANS - 1):
        if search.holds_top(k):
            return search
        before = len(search.keys)
        search.sift(search.scan_table(k))
        if search.ran_dry(len(search.keys) - before):
            break
    if search.universe <= _SOLVABLE * layout.table.size and not search.holds_top(k):
        search.solve_for_all()
    return search
