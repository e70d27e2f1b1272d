"""The largest keys of a prefix table: fit the hinted keys, then search for what they leave.

The constants come from benchmarks/accuracy_prefixes.py.
"""

from __future__ import annotations

import itertools
import math
from typing import NamedTuple

import numpy as np

from .._decode.bounds import normal_quantile
from .._decode.system import magnitude
from .._layout import Array
from .fit import Fit, distinct, magnitudes
from .layout import PrefixTable
from .sweeps import Sweeps

_SEARCH_CONFIDENCE = 0.98
"""How far an empty search can be trusted to show that there is nothing to find."""


class Largest(NamedTuple):
    """The keys that are believed to be non-zero, in no particular order."""

    fingerprints: Array
    kinds: Array
    values: Array
    margins: Array
    """The half-widths of intervals, which allow for the choice of the largest keys."""
    hidden: float
    """No other key is larger in magnitude. 0 only if these keys explain the cells exactly."""
    noise: float
    """About the magnitude below which even a hinted key cannot be told from zero."""


class _Goal(NamedTuple):
    settled: Array
    k: int
    level: float | None
    sign: int

    def sizes(self, values: Array) -> Array:
        """The magnitudes of those values that have the wanted sign."""
        return magnitudes(values[np.sign(values) == self.sign] if self.sign else values)

    def line(self, fit: Fit) -> float:
        """The magnitude, in the fit's units, that a key must exceed to change the answer."""
        if self.level is not None:
            return math.nextafter(self.level / fit.unit, 0)
        sizes = np.concatenate([self.sizes(fit.restored(fit.values)), self.sizes(self.settled)])
        if not 0 < self.k <= len(sizes):
            return 0.0 if self.k else math.inf
        return float(np.partition(sizes, -self.k)[-self.k]) / fit.unit

    def count(self, fit: Fit) -> int:
        """How many of the fit's keys the caller will list."""
        return int((self.sizes(fit.values) >= self.line(fit)).sum())


def find_largest(
    table: PrefixTable,
    cells: Array,
    hints: tuple[Array, Array],
    settled: Array,
    *,
    k: int = 0,
    level: float | None = None,
    sign: int = 0,
    confidence: float = 0.95,
) -> Largest:
    """Decode enough of `cells` for the `k` largest keys or, given `level`, all that reach it.

    `hints` are the fingerprints and kinds of keys that may be large. `settled` are the values of
    keys that are not in `cells`, and count toward the `k`. With a `sign`, only keys of that sign
    count, though the others are returned too.
    """
    goal = _Goal(np.asarray(settled), k, None if level is None else float(level), sign)
    if len(goal.settled) >= k and (ready := _without_fitting(table, cells, goal, confidence)):
        return ready
    firsts = distinct(*hints)
    fit = Fit(table, cells, hints[0][firsts], hints[1][firsts])
    fit.settle()
    cleared = Sweeps(fit, goal.line).run() if _bound(fit, confidence) > goal.line(fit) else math.inf

    believed, noise = fit.believed(), fit.margin(fit.evidence)
    unhinted = np.arange(len(believed)) >= len(firsts)
    listed = min(goal.count(fit), int(believed.sum()))
    margins = _margins(fit, listed, unhinted, noise, confidence)[believed]
    cleared = max(cleared, magnitude(fit.values[unhinted | ~believed]) + noise)
    fit.keep(believed)
    fit.tidy()
    hidden = _bound(fit, confidence)
    # The largest key without a hint would have been found, had it reached `cleared`. That is the
    # tighter bound where noise alone makes the peaks, and no bound if they are far above it.
    if confidence <= _SEARCH_CONFIDENCE and cleared < hidden < 2 * cleared:
        hidden = cleared
    hidden, noise = fit.restored(np.array([hidden, noise], np.float64)).tolist()
    values, margins = fit.restored(fit.values), fit.restored(margins)
    return Largest(fit.fingerprints, fit.kinds, values, margins, hidden, noise)


def _without_fitting(
    table: PrefixTable, cells: Array, goal: _Goal, confidence: float
) -> Largest | None:
    """The answer, if nothing in the cells is large enough to matter. The largest keys of most
    streams come early, and so are settled."""
    fit = Fit(table, cells, np.empty(0, np.uint64), np.empty(0, np.uint8))
    if not (hidden := _bound(fit, confidence)) < goal.line(fit):
        return None
    hidden, noise = fit.restored(np.array([hidden, fit.margin(fit.evidence)], np.float64)).tolist()
    return Largest(fit.fingerprints, fit.kinds, cells[:0], np.empty(0), hidden, noise)


def _margins(fit: Fit, listed: int, unhinted: Array, noise: float, confidence: float) -> Array:
    """Keys that are picked for being large tend to be overestimated. Raising the confidence by
    Benjamini and Yekutieli's rule keeps the share of misses among the `listed` ones."""
    # Besides the candidates, a search chooses among the keys that are just too small to find.
    rivals = len(fit.values) + max(fit.table.width / 4, 1)
    margin = fit.margin(normal_quantile(1 - (1 - confidence) * max(listed, 1) / rivals))
    # A key that barely passed may owe that to luck: hints too are chosen by these very cells.
    # A hinted key passes at about `noise`, and a searched one at twice that.
    luck = np.minimum(noise, (2.0 + unhinted) * noise - magnitudes(fit.values))
    return np.asarray(np.maximum(margin, luck * (not fit.quiet)))


def _bound(fit: Fit, confidence: float) -> float:
    """A bound on every key that is still in the residual, whatever the decoder did.

    Other keys are as likely to add to a cell as to take from it, so the largest key left shows at
    least its own magnitude in each row with a chance of a half.
    """
    peaks = fit.peaks()
    if not peaks[0]:
        return magnitude(fit.residual)
    # A key may have been missed because it was unlucky, so most of the risk is held back.
    risk = (1 - confidence) / 10 * 2**fit.rows
    ways = itertools.accumulate(math.comb(fit.rows, rows) for rows in range(fit.rows // 2))
    bound = float(peaks[max(sum(way <= risk for way in ways) - 1, 0)] or peaks[0])
    # The fitted keys may have absorbed this much of it.
    bound += 2 * (1 - fit.freedom) * fit.noise.limit
    if fit.real:
        return bound + fit.floor
    return math.floor(bound) if bound < 2**53 else math.nextafter(bound, math.inf)
