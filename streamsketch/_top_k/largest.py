"""The largest keys of a prefix table: fit the hinted keys, then search for what they leave.

The constants come from benchmarks/accuracy_prefixes.py.
"""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from .._decode.bounds import normal_quantile
from .._layout import Array
from .capacity import keys_in
from .cutoff import hidden_in, may_exceed
from .fit import Fit, magnitudes
from .layout import PrefixTable
from .sweeps import Sweeps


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
    error: float
    """The standard error of a value, or 0 if the cells are too quiet to have one."""
    places: Array
    """Each key's place among the hints. That of a key which a search found lies beyond them."""
    unexplained: float | None = None
    """About how many other keys there are, as `keys_in` counts. None unless the list is short."""


class _Goal:
    """What the caller will list."""

    def __init__(self, settled: Array, k: int, level: float | None, sign: int) -> None:
        self._k, self._level, self._sign = k, None if level is None else float(level), sign
        sizes = self.sizes(np.asarray(settled))
        sizes.sort()
        self._settled = sizes[max(len(sizes) - k, 0) :]

    def is_short(self, fit: Fit, hidden: float) -> bool:
        """Whether keys that are wanted may be missing."""
        if self._level is not None:
            return hidden > self.line(fit)
        return hidden > 0 and len(self._settled) + len(self.sizes(fit.values)) < self._k

    def sizes(self, values: Array) -> Array:
        """The magnitudes of those values that have the wanted sign."""
        return magnitudes(values[np.sign(values) == self._sign] if self._sign else values)

    def line(self, fit: Fit) -> float:
        """The magnitude, in the fit's units, that a key must exceed to change the answer."""
        if self._level is not None:
            return math.nextafter(self._level / fit.unit, 0)
        sizes, k = self._settled, self._k
        if len(fit.values):
            sizes = np.concatenate([self.sizes(fit.restored(fit.values)), sizes])
            sizes.sort()  # Among many equal values, that is faster than to partition.
        return (sizes.item(-k) / fit.unit if k <= len(sizes) else 0.0) if k else math.inf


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
    overwrite: bool = False,
) -> Largest:
    """Decode enough of `cells` for the `k` largest keys or, given `level`, all that reach it.

    `hints` are the fingerprints and kinds of distinct keys that may be large. `settled` are the
    values of keys that are not in `cells`, and count toward the `k`. With a `sign`, only keys of
    that sign count, though the others are returned too. `overwrite` lets it change `cells`.
    """
    goal, fit = _Goal(settled, k, level, sign), Fit(table, cells, overwrite)
    # The largest keys of most streams come early, and so are settled.
    if (line := goal.line(fit)) and _is_settled(fit, line, level is None, confidence):
        hidden, noise = hidden_in(fit, confidence), fit.margin(fit.evidence)
        return _result(fit, slice(None), np.empty(0, np.intp), np.empty(0), hidden, noise)
    hinted = fit.extend(*hints)
    fit.settle()
    line, hidden = goal.line(fit), hidden_in(fit, confidence)
    # Even a search misses a key just above the line more often than this.
    if hidden > line and may_exceed(fit, line, (1 - confidence) / 2):
        Sweeps(fit, goal.line).run()
        line, hidden = goal.line(fit), hidden_in(fit, confidence)

    believed, noise = fit.believed(), fit.margin(fit.evidence)
    (places,) = believed.nonzero()
    listed = int(np.count_nonzero(goal.sizes(fit.values[places]) >= line))
    margins = _margins(fit, listed, hinted, noise, confidence)[places]
    # If the doubtful keys are under the bound anyway, they need not go back into the cells.
    doubtful = magnitudes(fit.values[~believed]).max(initial=0) + noise
    if not fit.quiet and doubtful < min(hidden, line) and level is None:
        return _result(fit, places, places, margins, hidden, noise)
    fit.keep(believed)
    fit.tidy()
    hidden = hidden_in(fit, confidence)
    found = _result(fit, slice(None), places, margins, hidden, noise)
    return found._replace(unexplained=keys_in(fit)) if goal.is_short(fit, hidden) else found


def _is_settled(fit: Fit, line: float, ranked: bool, confidence: float) -> bool:
    """Whether nothing in the cells is large enough to matter."""
    if fit.peaks()[fit.rows // 2] < line and hidden_in(fit, confidence) < line:
        return True
    return ranked and not may_exceed(fit, line, (1 - confidence) / 10)


def _result(
    fit: Fit, rows: Array | slice, places: Array, margins: Array, hidden: float, noise: float
) -> Largest:
    error = 0.0 if fit.quiet or not len(margins) else fit.deviation
    if fit.real:
        hidden, noise, error = fit.restored(np.array([hidden, noise, error])).tolist()
    values, margins = fit.restored(fit.values[rows]), fit.restored(margins)
    return Largest(
        fit.fingerprints[rows],
        fit.kinds[rows],
        values,
        margins,
        float(hidden),
        noise,
        error,
        places,
    )


def _margins(fit: Fit, listed: int, hinted: int, noise: float, confidence: float) -> Array:
    """Keys that are picked for being large tend to be overestimated. Raising the confidence by
    Benjamini and Yekutieli's rule keeps the share of misses among the `listed` ones."""
    # Besides the candidates, a search chooses among the keys that are just too small to find.
    rivals = len(fit.values) + max(fit.table.width / 4, 1)
    margins = fit.margins(normal_quantile(1 - (1 - confidence) * max(listed, 1) / rivals))
    if fit.quiet:
        return margins
    # A key that barely passed may owe that to luck: hints too are chosen by these very cells.
    # A hinted key passes at about `noise`, and a searched one at twice that.
    luck = 2 * noise - magnitudes(fit.values)
    luck[hinted:] += noise
    return np.maximum(margins, np.minimum(luck, noise), out=margins)
