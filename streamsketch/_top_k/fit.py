"""Values for candidate keys of a prefix table, fitted together by Huber's robust regression.

Values and the residual keep the cells' dtype, and only corrections are computed in floats, so
integers come out exact at any size. The constants come from benchmarks/accuracy_prefixes.py.
"""

from __future__ import annotations

import math

import numpy as np

from .._decode.system import cast, unit_of
from .._layout import Array
from . import loops
from .layout import ROWS, TREE_ROWS, PrefixTable
from .noise import ROUNDING, Noise, rounding_floor

_MAX_ROUNDS = 200
_PATIENCE = 8
_GATE = 2.5
"""Deviations by which a value must differ from 0 to be subtracted. Fitting less adds noise."""


class Fit:
    """Candidate keys, their values, and what those leave of the cells.

    Floats are held in multiples of `unit`, so that nothing overflows. Magnitudes up to `floor`
    count as zero: for floats they may be rounding.
    """

    def __init__(self, table: PrefixTable, cells: Array, fingerprints: Array, kinds: Array) -> None:
        self.table, self.cells, self.real = table, cells, cells.dtype.kind == "f"
        self.unit = unit_of(cells) if self.real else 1.0
        self.residual = cells / self.unit if self.real else cells.copy()
        self.floor = rounding_floor(self.residual, self.unit) if self.real else 0.5
        self.fingerprints, self.kinds = fingerprints, kinds
        self.values = np.zeros(len(kinds), cells.dtype)
        self.first_row = table.first_even_row
        self.rows = ROWS - self.first_row
        self.even_cells = self.residual[self.first_row * table.width :]
        self.noise = Noise.of(self.even_cells)

    @property
    def quiet(self) -> bool:
        """Whether most cells are explained, so that medians are exact."""
        return self.noise.limit <= self.floor

    @property
    def freedom(self) -> float:
        """The share of the unclipped cells' freedom that the values have not used up.

        Fitting both hides noise and adds error, each by the square root of this.
        """
        used = int(np.count_nonzero(self.values)) / (len(self.even_cells) * self.noise.inside)
        return max(1 - used, 0.1)

    @property
    def deviation(self) -> float:
        """The standard error of a value."""
        return self.noise.limit / (math.sqrt(3 * self.rows) * self.noise.inside * self.freedom)

    def peaks(self) -> Array:
        """Each row's largest residual, in falling order."""
        rows = self.even_cells.reshape(self.rows, -1)
        return np.sort(np.maximum(magnitudes(rows.min(axis=1)), magnitudes(rows.max(axis=1))))[::-1]

    def extend(self, fingerprints: Array, kinds: Array) -> None:
        self.fingerprints = np.concatenate([self.fingerprints, fingerprints])
        self.kinds = np.concatenate([self.kinds, kinds])
        self.values = np.concatenate([self.values, np.zeros(len(kinds), self.values.dtype)])

    def keep(self, kept: Array) -> None:
        """Forget the other keys, and put their values back in the residual."""
        (others,) = (~kept & (self.values != 0)).nonzero()
        self.move(others, -self.values[others])
        self.fingerprints, self.kinds = self.fingerprints[kept], self.kinds[kept]
        self.values = self.values[kept]

    def settle(self, gated: bool = True) -> None:
        """Improve the values until they stand still. If `gated`, those lost in noise stay at 0."""
        count, block = len(self.values), self.table.width
        # The more candidates there are, the more of them pass a gate by luck.
        gate = math.sqrt(_GATE**2 + 2 * math.log(max(1, count / (3 * block))))
        lowest, stalled = math.inf, 0
        for _ in range(_MAX_ROUNDS if count else 0):
            line = max(gate * self.deviation, self.floor) if gated else 0.0
            # Keys of one block move at once. They are few enough not to overshoot together.
            moved = sum(self._step(slice(at, at + block), line) for at in range(0, count, block))
            if not moved:
                break
            self.noise = Noise.of(self.even_cells)
            # Where many cells are clipped, steps are short and say little of the way still to go.
            tolerance = 0.5 if gated and not self.noise.heavy_tailed else 0.02
            if moved < tolerance * np.count_nonzero(self.values) * self.deviation**2:
                break
            stalled = 0 if self.noise.limit < 0.97 * lowest else stalled + 1
            lowest = min(lowest, self.noise.limit)
            if stalled == _PATIENCE:
                break

    def _step(self, part: slice, line: float) -> float:
        """Move some keys toward the centre of their cells. Returns the sum of the squared moves."""
        keys, values = (self.fingerprints[part], self.kinds[part]), self.values[part]
        if self.quiet:
            step = loops.estimate_prefixes(self.table, self.residual, *keys)
        else:
            limit, inside, _ = self.noise
            pull = self._scores(part, np.zeros(len(values)), limit, self.first_row)
            # Clipped cells say which way to go, but not how far.
            (far,) = (np.abs(pull) > 0.55 * self.rows * limit).nonzero()
            step = cast(pull / (self.rows * inside), values.dtype)
            if len(far):
                step[far] = loops.estimate_prefixes(
                    self.table, self.residual, keys[0][far], keys[1][far]
                )
        back = np.where(magnitudes(values + step) > line, -step, values)
        values -= back
        loops.add_prefixes(self.table, self.residual, *keys, back)
        moves = back.astype(np.float64)
        return float(np.einsum("i,i", moves, moves))

    def move(self, which: Array | slice, step: Array) -> None:
        """Add to some values, and take as much from the residual."""
        self.values[which] += step
        loops.add_prefixes(
            self.table, self.residual, self.fingerprints[which], self.kinds[which], -step
        )

    def _scores(self, part: slice, offsets: Array, limit: float, first_row: int) -> Array:
        keys = self.fingerprints[part], self.kinds[part]
        return loops.huber_scores(self.table, self.residual, *keys, offsets, limit, first_row)

    def believed(self) -> Array:
        """Which keys' cells agree on a sign more than those of any absent candidate would.

        Each cell has one vote, or less if it is within the noise's limit. Whatever the noise, the
        votes of an absent key have at most a Gaussian's tails, with a variance of rows / 3.
        """
        limit, values = max(self.noise.limit, self.floor), self.values.astype(np.float64)
        keys, residual = (self.fingerprints, self.kinds), self.residual
        if limit > 2**50:  # An integer residual may have wrapped, and such noise hides rounding.
            residual = self.cells.astype(np.float64)
            loops.add_prefixes(self.table, residual, *keys, -values)
        votes = loops.huber_scores(self.table, residual, *keys, values, limit, self.first_row)
        votes *= np.sign(values) / limit
        needed = self.evidence * math.sqrt(self.rows / 3) / (1 if self.quiet else self.freedom)
        believed: Array = votes > min(needed, self.rows - 2)
        return believed

    @property
    def evidence(self) -> float:
        """Deviations that no absent candidate reaches, but for one fit in some 100,000."""
        return math.sqrt(2 * math.log(10_000 * max(len(self.values), 100)))

    def borne_out(self, first: int) -> Array:
        """For the keys from `first` on, whether the last rows hold over half their value.

        A near miss of a true key shares its cells in the first rows, but none of these.
        """
        values = self.values[first:].astype(np.float64)
        limit = max(self.noise.limit, self.floor)
        borne: Array = self._scores(slice(first, None), values / 2, limit, TREE_ROWS) * values > 0
        return borne

    def tidy(self) -> None:
        """Round float values to shorter ones if those explain the cells exactly, as counts do."""
        if self.real and self.quiet and self.residual.any():
            grain = 16 * ROUNDING
            values, residual = np.rint(self.values / grain) * grain, self.cells / self.unit
            loops.add_prefixes(self.table, residual, self.fingerprints, self.kinds, -values)
            if not residual.any():
                self.values, self.residual[:] = values, 0
                self.noise = Noise.of(self.even_cells)

    def margin(self, deviations: float) -> float:
        """The error that a value exceeds as seldom as a Gaussian exceeds this many deviations."""
        if self.quiet:
            # A median is off only if half its cells are, which Chernoff's bound makes this rare.
            share = 1 - math.sqrt(-math.expm1(-(deviations**2) / self.rows))
            sample = self.noise.sample
            margin = float(sample[min(int((1 - share) * len(sample)), len(sample) - 1)])
        else:
            # With heavy tails, some keys meet many more bad cells than others.
            margin = deviations * self.deviation * (1.1 if self.noise.heavy_tailed else 1)
        return margin + self.floor if self.real else float(math.floor(margin + 0.5))

    def restored(self, numbers: Array) -> Array:
        """Values or margins in the units of the cells."""
        if not self.real:
            return numbers
        largest = np.finfo(np.float64).max
        with np.errstate(over="ignore"):
            return np.asarray((numbers * self.unit).clip(-largest, largest))


def distinct(fingerprints: Array, kinds: Array) -> Array:
    """Where each distinct key first stands, in rising order."""
    ordered = np.sort(fingerprints)
    if (ordered[1:] != ordered[:-1]).all():
        return np.arange(len(kinds))
    order = np.lexsort((kinds, fingerprints))
    repeats = (ordered[1:] == ordered[:-1]) & (np.diff(kinds[order]) == 0)
    return np.sort(order[np.r_[True, ~repeats]])


def magnitudes(values: Array) -> Array:
    """Absolute values as floats, which even the lowest int64 has."""
    return np.asarray(np.abs(values, dtype=np.float64))
