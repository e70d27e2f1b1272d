"""Heavy hitters: locate candidates, estimate them with a set query, and keep the largest."""

from __future__ import annotations

import math
from collections.abc import Callable
from functools import partial
from typing import NamedTuple

import numpy as np

from .. import _engines
from .._decode.bounds import normal_quantile
from .._decode.round_off import drift
from .._decode.system import System, cast, magnitude, unit_of
from .._layout import INT_KEYS, AnyLayout, Array, Layout
from .._set_query.answer import Answer
from .._set_query.decoder import set_query
from . import cutoff
from .buckets import read_buckets
from .layout import BitLocator, RowLocator
from .spelling import name_integers, name_strings
from .universe import search_universe

_NOISE_SHARE = 0.02  # A scan's `noise` is the level that this share of the cells exceed.
# The set query measures errors as rare as this share of the risk, which at 95% costs nothing extra.
_MEASURED = 0.1
# The cutoff rests on up to four bounds, and each may fail with this share of the risk.
_EACH_BOUND = 0.2
# A shorter list lowers its risk in proportion. Where most runs would list nothing, the few keys
# that do pass are the luckiest, and more often overestimated (benchmarks/sweep_top.py).
_FEW_KEYS = 10
_EXACT = 0.2  # The share of the risk at which an interval may have no width.


class Ranking(NamedTuple):
    keys: list[object]
    values: Array
    margins: Array
    noise: float
    cutoff: float
    rounding: float
    """The error of float sums, which is part of the noise."""


class _Candidates(NamedTuple):
    """All the keys that a locator found."""

    values: Array
    margins: Callable[[float], Array]
    """The half-widths of their intervals, given the chance of a miss."""
    believed: Array
    residual: Array
    """The table, less these keys."""
    hidden: float
    """A bound on the keys that were not found."""

    def rank(self, k: int, depth: int, risk: float) -> tuple[Array, Array, float]:
        """The rows of the largest k, their margins, and the cutoff."""
        sizes, rows = np.abs(self.values), np.flatnonzero(self.believed)
        rows = rows[np.argsort(-sizes[rows], kind="stable")[:k]]
        bound = self.hidden
        if left_off := len(sizes) - len(rows):
            reach = sizes + self.margins(risk * _EACH_BOUND / left_off)
            bound = max(bound, np.delete(reach, rows).max())
        if bound >= 2**53:  # It may have been rounded down on its way to a float.
            bound = math.nextafter(bound, math.inf)
        if self.values.dtype.kind == "i" and bound:
            bound = max(np.floor(bound), 1)
        if not len(rows):
            return rows, np.empty(0), bound
        # Keys that are picked for being large tend to be overestimated. Lowering the risk by the
        # share that was picked keeps the share of misses (Benjamini and Yekutieli's rule).
        rivals = len(sizes) + self._unseen_rivals(float(sizes[rows[-1]]), depth)
        risk *= len(rows) / rivals * min(len(rows) / _FEW_KEYS, 1)
        margins = self.margins(risk)[rows]
        if not margins.all():  # To call a value exact, errors must be clearly rarer than that.
            margins = np.where(margins, margins, self.margins(risk * _EXACT)[rows])
        return rows, margins, bound

    def _unseen_rivals(self, smallest: float, depth: int) -> float:
        """How many keys of half the `smallest` listed one's size the residual could hold."""
        halves = self.residual.clip(-smallest, smallest) / smallest * 2
        return float(np.einsum("i,i", halves, halves)) / depth


def _table_margins(answer: Answer, risk: float) -> Array:
    """Errors too rare for the answer's sample to hold are taken to fall off exponentially."""
    stretch = math.log(1 / risk, len(answer.errors)) if len(answer.errors) > 1 else 1
    return answer.margins(1 - risk) * max(stretch, 1)


def _rounding(answer: Answer, residual: Array) -> float:
    """Values that all look like rounding, yet explain the table exactly, are only small."""
    only_small = magnitude(answer.values) <= answer.rounding and not residual.any()
    return 0.0 if only_small else answer.rounding


def _left_in_table(
    layout: AnyLayout, cells: Array, fingerprints: Array, values: Array, risk: float
) -> tuple[Array, float]:
    """The table less these keys, and a bound on any other key in it."""
    found = System(_engines.active.slots(layout.table, fingerprints), len(cells))
    residual = cells.copy()
    found.subtract(values, residual)
    if cutoff.nothing_left(found, cells, residual, risk):
        return residual, 0.0
    return residual, cutoff.hidden_in_table(residual, found.depth, risk) + cutoff.resolution(cells)


def scan_top_k(
    layout: Layout[RowLocator],
    counters: Array,
    k: int,
    most: int,
    shortlist: int,
    risk: float,
    progress: bool,
) -> Ranking:
    """The paper's Zipfian method, repeated on the residual until it holds the largest `most`."""
    search = search_universe(layout, counters, most, shortlist, progress)
    fingerprints, cells = search.fingerprints(search.keys), layout.table_of(counters)
    answer = set_query(layout.table, cells, fingerprints, 1 - risk * _MEASURED)
    values = answer.values
    search.set_values(values)
    residual, hidden = _left_in_table(layout, cells, fingerprints, values, risk * _EACH_BOUND)
    rounding = _rounding(answer, residual)
    noise = cutoff.exceeded_by(_NOISE_SHARE, cutoff.sorted_sample(residual)) + rounding
    believed = search.believed() & (np.abs(values) > noise)
    candidates = _Candidates(values, partial(_table_margins, answer), believed, residual, hidden)
    rows, widths, bound = candidates.rank(k, layout.table.depth, risk)
    return Ranking(search.keys[rows].tolist(), values[rows], widths, noise, bound, rounding)


def read_top_k(
    layout: Layout[BitLocator], counters: Array, k: int, most: int, risk: float
) -> Ranking:
    """Read at least the largest `most` keys out of a bit locator, if it can give them.

    Its buckets measure each value as well, independently of the table, so the two estimates are
    averaged by their precision.
    """
    found, cells = read_buckets(layout, counters, most), layout.table_of(counters)
    unit = unit_of(counters)
    answer = set_query(layout.table, cells, found.fingerprints, 1 - risk * _MEASURED)
    table_margin = answer.margins(1 - risk)
    usable = np.isfinite(table_margin)
    table_variance = np.where(usable, answer.spread, 0) ** 2 * answer.moment(2, unit)
    bucket_variance = (found.deviation / unit) ** 2
    share = usable * bucket_variance / (bucket_variance + table_variance + 1e-300)
    gap = (answer.values - found.values).astype(np.float64)
    values = found.values + cast(share * gap, counters.dtype)

    def margins(risk: float) -> Array:
        from_table = share * np.where(usable, _table_margins(answer, risk), 0)
        widths = np.hypot(from_table, (1 - share) * normal_quantile(1 - risk) * found.deviation)
        if counters.dtype.kind == "i":  # Rounding moves a value by up to half.
            return np.asarray(np.floor(widths + 0.5))
        return np.asarray(widths + answer.rounding + drift(values))

    # A code that passed every check on the locator by luck is still absent from the table.
    absent = usable & (answer.values * np.sign(values) + table_margin < np.abs(found.values) / 2)
    residual, hidden = _left_in_table(layout, cells, found.fingerprints, values, risk * _EACH_BOUND)
    rounding = _rounding(answer, residual)
    noise = float(np.median(found.bucket_noise)) + rounding
    rows_of_buckets = layout.locator.table.rows
    in_buckets = cutoff.hidden_in_buckets(found.bucket_noise, rows_of_buckets, risk * _EACH_BOUND)
    hidden = min(hidden, in_buckets or hidden)
    candidates = _Candidates(values, margins, (np.abs(values) > noise) & ~absent, residual, hidden)
    rows, widths, bound = candidates.rank(k, layout.table.depth, risk)
    if layout.key_types == INT_KEYS:
        keys = name_integers(layout, found, rows)
    else:
        keys = name_strings(layout, counters, found, rows) if len(rows) else []
    return Ranking(keys, values[rows], widths, noise, bound, rounding)
