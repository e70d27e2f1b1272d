"""Values for candidate keys of a prefix table, fitted together by Huber's robust regression.

Values and the residual keep the cells' dtype, and only corrections are computed in floats, so
integers come out exact at any size. The constants come from benchmarks/accuracy_prefixes.py.
"""

from __future__ import annotations

import functools
import math

import numpy as np

from .._decode.system import unit_of
from .._layout import Array
from . import loops
from .confounding import distinct, inconsistent, refuted
from .layout import LAST_ROWS, ROWS, TREE_ROWS, PrefixTable, Step
from .noise import ROUNDING, Noise, exceeded_by, rounding_floor

_MAX_ROUNDS = 200
_PATIENCE = 8
_GATE = 2.5
"""Deviations by which a value must differ from 0 to be subtracted. Fitting less adds noise."""


class Fit:
    """Candidate keys, their values, and what those leave of the cells.

    Floats are held in multiples of `unit`, so that nothing overflows. Magnitudes up to `floor`
    count as zero: for floats they may be rounding. `confounded` keys are read from the last rows.
    """

    quiet: bool
    """Whether most cells are explained, so that medians are exact."""
    freedom: float
    """The share of the unclipped cells' freedom that the values have not used up. Fitting both
    hides noise and adds error, each by the square root of this."""
    deviation: float
    """The standard error of a value."""

    def __init__(self, table: PrefixTable, cells: Array, overwrite: bool = False) -> None:
        """With `overwrite`, integer `cells` become the residual, which saves a copy."""
        self.table, self.real = table, cells.dtype.kind == "f"
        self.unit = unit_of(cells) if self.real else 1.0
        self.residual = cells / self.unit if self.real else cells if overwrite else cells.copy()
        self._float_cells = cells if self.real else None
        self.floor = rounding_floor(self.residual, self.unit) if self.real else 0.5
        self.fingerprints, self.kinds = np.empty(0, np.uint64), np.empty(0, np.uint8)
        self.values, self.confounded = np.empty(0, cells.dtype), np.empty(0, bool)
        self.first_row = table.first_even_row
        self.rows, self._even_rows = ROWS - self.first_row, range(self.first_row, ROWS)
        self.even_cells = self.residual[self.first_row * table.width :]
        self._review()
        self._peaks: dict[int, list[float]] = {}  # By `rows`. Under 0 are all, in row order.

    def peaks(self, rows: int = ROWS) -> list[float]:
        """The largest residual of each of the last `rows` even rows, in falling order."""
        if not self._peaks:
            self._peaks[0] = loops.row_peaks(self.table, self.residual).tolist()
        if (rows := min(rows, self.rows)) not in self._peaks:
            self._peaks[rows] = sorted(self._peaks[0][-rows:], reverse=True)
        return self._peaks[rows]

    def extend(self, fingerprints: Array, kinds: Array) -> int:
        """Add those of the keys that are new, and return how many keys there now are."""
        if len(self.kinds):
            fingerprints = np.concatenate([self.fingerprints, fingerprints])
            kinds = np.concatenate([self.kinds, kinds])
        self.fingerprints, self.kinds, alike = distinct(fingerprints, kinds, self.first_row)
        values = np.zeros(len(alike), self.values.dtype)
        if known := len(self.values):
            values[:known] = self.values
            alike[:known] |= self.confounded
        self.values, self.confounded = values, alike
        return len(values)

    def keep(self, kept: Array) -> None:
        """Forget the other keys, and put their values back in the residual."""
        (others,) = (~kept & (self.values != 0)).nonzero()
        self.move(others, -self.values[others])
        self.fingerprints, self.kinds = self.fingerprints[kept], self.kinds[kept]
        self.values, self.confounded = self.values[kept], self.confounded[kept]
        self._count_fitted()

    def settle(self, gated: bool = True) -> None:
        """Improve the values until they stand still. If `gated`, those lost in noise stay at 0."""
        for _ in range(_PATIENCE if len(self.values) else 0):
            self._iterate(gated)
            if not len(found := (self._inconsistent() & ~self.confounded).nonzero()[0]):
                break
            self.confounded[found] = True
            values = self.values[found]
            moved = self._step(found, values, self._gate(gated))
            self.values[found] = values
            # Among many keys some are confounded by luck, and that is no reason to fit all again.
            if moved < 0.5 * self._fitted * self.deviation**2:
                break

    def _gate(self, gated: bool) -> float:
        """The magnitude that a value must exceed, or else be 0."""
        # The more candidates there are, the more of them pass a gate by luck.
        luck = 2 * math.log(max(1, len(self.values) / (3 * self.table.width)))
        return max(math.sqrt(_GATE**2 + luck) * self.deviation, self.floor) if gated else 0.0

    def _iterate(self, gated: bool) -> None:
        # Keys of one block move at once. They are few enough not to overshoot together.
        size, lowest, stalled = self.table.width, math.inf, 0
        blocks = [slice(at, at + size) for at in range(0, len(self.values), size)]
        for _ in range(_MAX_ROUNDS):
            gate = self._gate(gated)
            moved = sum(self._step(block, self.values[block], gate) for block in blocks)
            if not moved:
                break
            self._review()
            # Where many cells are clipped, steps are short and say little of the way still to go.
            if not gated or self.noise.heavy_tailed:
                tolerance = 0.02
            else:  # With few keys, each round leaves a small part of the error before it.
                tolerance = 2 if self.freedom > 0.9 else 0.5
            if moved < tolerance * self._fitted * self.deviation**2:
                break
            stalled = 0 if self.noise.limit < 0.97 * lowest else stalled + 1
            lowest = min(lowest, self.noise.limit)
            if stalled == _PATIENCE:
                break

    def _review(self) -> None:
        self.noise = Noise.of(self.even_cells)
        self._count_fitted()

    def _count_fitted(self) -> None:
        (limit, inside), self._fitted = self.noise, int(np.count_nonzero(self.values))
        self.quiet = limit <= self.floor
        self.freedom = max(1 - self._fitted / (len(self.even_cells) * inside), 0.1)
        self.deviation = limit / (math.sqrt(3 * self.rows) * inside * self.freedom)

    def _step(self, which: Array | slice, values: Array, gate: float) -> float:
        """Move some keys' `values` toward the centre of their cells. Returns the squared moves."""
        limit, inside = (self.floor, 0.0) if self.quiet else self.noise
        keys, self._peaks = (self.fingerprints[which], self.kinds[which]), {}
        step = Step(self.first_row, limit, inside, gate)
        return loops.step_values(
            self.table, self.residual, keys, values, self.confounded[which], step
        )

    def _inconsistent(self) -> Array:
        scores = functools.partial(self._scores, slice(None), np.zeros(len(self.values)))
        if self.quiet:
            return refuted(scores, self.floor, self.noise)
        return inconsistent(scores, self._even_rows, self.noise.limit, self.peaks())

    def move(self, which: Array | slice, step: Array) -> None:
        """Add to some values, and take as much from the residual."""
        if len(step):
            keys = self.fingerprints[which], self.kinds[which]
            self.values[which] += step
            loops.add_prefixes(self.table, self.residual, *keys, -step)
            self._peaks = {}

    def _scores(self, part: slice, offsets: Array, limit: float, rows: range) -> Array:
        keys = self.fingerprints[part], self.kinds[part]
        return loops.huber_scores(self.table, self.residual, *keys, offsets, limit, rows)

    def believed(self) -> Array:
        """Which keys' cells agree on a sign more than those of any absent candidate would.

        Each cell has one vote, or less if it is within the noise's limit. Whatever the noise, the
        votes of an absent key have at most a Gaussian's tails, with a variance of rows / 3.
        """
        limit, values = max(self.noise.limit, self.floor), self.values.astype(np.float64)
        keys, residual = (self.fingerprints, self.kinds), self.residual
        if limit > 2**50:  # An integer residual may have wrapped, and such noise hides rounding.
            loops.add_prefixes(self.table, cells := residual.copy(), *keys, self.values)
            residual = cells.astype(np.float64)
            loops.add_prefixes(self.table, residual, *keys, -values)
        votes = loops.huber_scores(self.table, residual, *keys, values, limit, self._even_rows)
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
        votes = self._scores(slice(first, None), values / 2, limit, range(TREE_ROWS, ROWS))
        return np.asarray(votes * values > 0)

    def tidy(self) -> None:
        """Round float values to shorter ones if those explain the cells exactly, as counts do."""
        if (cells := self._float_cells) is not None and self.quiet and self.residual.any():
            grain = 16 * ROUNDING
            values, residual = np.rint(self.values / grain) * grain, cells / self.unit
            loops.add_prefixes(self.table, residual, self.fingerprints, self.kinds, -values)
            if not residual.any():
                self.values, self.residual[:], self._peaks = values, 0, {}
                self._review()

    def margins(self, deviations: float) -> Array:
        """Each key's `margin`."""
        margins = np.full(len(self.values), self.margin(deviations))
        if np.count_nonzero(self.confounded):
            margins[self.confounded] = max(margins[0], self.margin(deviations, confounded=True))
        return margins

    def margin(self, deviations: float, confounded: bool = False) -> float:
        """The error that a value exceeds as seldom as a Gaussian exceeds this many deviations."""
        if self.quiet or confounded:
            # A median is off only if half its cells are, which Chernoff's bound makes this rare.
            rows = LAST_ROWS if confounded else self.rows
            margin = exceeded_by(
                1 - math.sqrt(-math.expm1(-(deviations**2) / rows)), self.even_cells
            )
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


def magnitudes(values: Array) -> Array:
    """Absolute values as floats, which even the lowest int64 has."""
    sizes: Array = np.abs(values.astype(np.float64, copy=False))
    return sizes
