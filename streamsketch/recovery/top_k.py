"""Heavy hitters: locate candidates, estimate them with a set query, and keep the largest."""

from __future__ import annotations

from typing import Any, NamedTuple

import numpy as np

from .. import engines
from ..layout import INT_KEYS, Array, BitLocator, Layout, RowLocator
from .buckets import read_buckets
from .scan import largest_keys
from .set_query import normal_quantile, set_query
from .spelling import name_integers, name_strings
from .system import cast, unit_of

# The median of seven cells of noise exceeds this quantile of their magnitude less than once in
# a million, whatever the noise's distribution: 70 * (0.02 / 2)**4.
_NOISE_QUANTILE = 0.98


class Ranking(NamedTuple):
    keys: list[Any]
    values: Array
    margins: Array
    noise: float


def _allow_for_selection(confidence: float, kept: int, candidates: int) -> float:
    """Keys that are picked for being large tend to be overestimated. Raising the confidence in
    this way keeps the share of misses among them (Benjamini and Yekutieli's rule)."""
    return 1 - (1 - confidence) * min(1, kept / max(candidates, 1))


def _rank(values: Array, believed: Array, k: int) -> Array:
    rows = np.flatnonzero(believed)
    return rows[np.argsort(-np.abs(values[rows]), kind="stable")[:k]]


def scan_top_k(
    layout: Layout[RowLocator], counters: Array, k: int, shortlist: int, confidence: float
) -> Ranking:
    """The paper's Zipfian method."""
    keys, cells = largest_keys(layout, counters, shortlist), layout.table_of(counters)
    fingerprints = engines.active.fingerprint_integers(layout.hashing, keys)
    confidence = _allow_for_selection(confidence, k, len(keys))
    answer = set_query(layout.table, cells, fingerprints, confidence)
    sample = np.abs(answer.noise.astype(np.float64))
    noise = float(np.quantile(sample, _NOISE_QUANTILE)) if len(sample) else np.inf
    noise += answer.rounding
    rows = _rank(answer.values, np.abs(answer.values) > noise * answer.spread.clip(max=1e3), k)
    return Ranking(
        keys[rows].tolist(), answer.values[rows], answer.margins(confidence)[rows], noise
    )


def read_top_k(
    layout: Layout[BitLocator], counters: Array, k: int, most: int, confidence: float
) -> Ranking:
    """Read the keys out of a bit locator that was sized for `most` of them.

    Its buckets measure each value as well, independently of the table, so the two estimates are
    averaged by their precision.
    """
    found = read_buckets(layout, counters, most)
    confidence = _allow_for_selection(confidence, k, len(found.values))
    answer = set_query(layout.table, layout.table_of(counters), found.fingerprints, confidence)
    unit = unit_of(counters)
    table_margin = answer.margins(confidence)
    usable = np.isfinite(table_margin)
    table_margin = np.where(usable, table_margin, 0)
    table_variance = np.where(usable, answer.spread, 0) ** 2 * answer.moment(2, unit)
    bucket_variance = (found.deviation / unit) ** 2
    share = usable * bucket_variance / (bucket_variance + table_variance + 1e-300)

    gap = (answer.values - found.values).astype(np.float64)
    values = found.values + cast(share * gap, counters.dtype)
    bucket_margin = normal_quantile(confidence) * found.deviation
    margins = np.hypot(share * table_margin, (1 - share) * bucket_margin)
    if counters.dtype.kind == "i":  # Rounding moves a value by up to half.
        margins = np.floor(margins + 0.5)

    noise = float(np.median(found.bucket_noise))
    # A code that passed every check on the locator by luck is still absent from the table.
    absent = usable & (answer.values * np.sign(values) + table_margin < np.abs(found.values) / 2)
    rows = _rank(values, (np.abs(values) > noise) & ~absent, k)
    keys: list[Any]
    if layout.key_types == INT_KEYS:
        keys = name_integers(layout, found, rows)
    else:
        keys = name_strings(layout, counters, found, rows) if len(rows) else []
    return Ranking(keys, values[rows], margins[rows], noise)
