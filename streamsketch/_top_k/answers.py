"""Questions to a summary: what it holds exactly, joined to what is decoded from its table."""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from .._decode.products import inner_product
from .._decode.round_off import held_rounding
from .._decode.system import unit_of
from .._inputs.reading import KeySet
from .._layout import Array
from ..estimates import Estimates
from . import shrinkage
from .largest import find_largest
from .listing import Candidates, choose
from .query import measure
from .summary import Summary


class Listing(NamedTuple):
    listed: Candidates
    shifts: Array
    """How far each value lies from the middle of its interval."""
    noise: float
    hidden: float
    """The most that a key that was not found may be."""
    cutoff: float
    unsettled: float
    """If the list is short, about how many keys the table holds, found or not. Otherwise 0."""


def largest(summary: Summary, k: int, level: float | None, sign: int, confidence: float) -> Listing:
    entries = summary.entries
    settled = entries.take(np.flatnonzero(entries.exact & (entries.counts != 0)))
    margins = np.zeros(len(settled.counts))
    found = Candidates(settled.fingerprints, settled.kinds, settled.counts, margins)
    hidden = noise = unsettled = 0.0
    shifts = np.zeros_like(settled.counts)
    if summary.cells is not None:
        hints = entries.where(~entries.exact)
        decoded = find_largest(
            summary.layout.prefixes,
            summary.counters(hints),
            (hints.fingerprints, hints.kinds),
            settled.counts,
            k=k,
            level=level,
            sign=sign,
            confidence=confidence,
        )
        found = Candidates(*map(np.concatenate, zip(found, decoded[:4], strict=True)))
        hidden, noise = decoded.hidden, decoded.noise
        unsettled = decoded.unexplained + len(decoded.values) if decoded.unexplained else 0.0
        if len(decoded.values):
            rows = hints.rows_of(decoded.fingerprints)
            counts = np.append(hints.counts, 0)[rows]
            shifts = np.append(shifts, shrinkage.shifts(decoded.values, counts, decoded.error))
    # The last margin is that of a key which has been rounded away to nothing.
    margins, round_off = held_rounding(np.append(found.values, 0), summary.total.cancelled)
    found = found._replace(
        values=found.values + shifts, margins=np.maximum(found.margins, margins[:-1])
    )
    rows, unlisted = choose(
        found._replace(margins=found.margins + np.abs(shifts)), k, level, sign, round_off
    )
    listed = Candidates(*(column[rows] for column in found))
    cutoff = max(hidden, unlisted, margins.item(-1))
    return Listing(listed, shifts[rows], max(noise, round_off), hidden, cutoff, unsettled)


def query(summary: Summary, keys: KeySet, confidence: float) -> Estimates:
    distinct, firsts, rows = np.unique(keys.fingerprints, return_index=True, return_inverse=True)
    held = summary.look_up(distinct, keys.kinds[firsts])
    values, margins = held.counts, np.zeros(len(distinct))
    if len(rest := np.flatnonzero(~held.exact)):
        hints = summary.entries.where(~summary.entries.exact)
        wanted = distinct[rest], held.kinds[rest]
        measured = measure(
            summary.layout.prefixes,
            summary.counters(hints),
            wanted,
            (hints.fingerprints, hints.kinds),
            confidence,
        )
        values[rest], margins[rest] = measured.values, measured.margins
    margins = np.maximum(margins, held_rounding(values, summary.total.cancelled)[0])
    noise = float((margins[rest] if len(rest) else margins).min()) if len(margins) else 0.0
    return Estimates._around(
        keys.values, values[rows], margins[rows], np.isfinite(margins[rows]), noise
    )


def product(mine: Summary, theirs: Summary) -> tuple[float, float, float]:
    """The inner product, and two units that it is still to be multiplied by.

    Keys that both know exactly are multiplied as they are, and so add no error.
    """
    known = np.union1d(mine.entries.fingerprints, theirs.entries.fingerprints)
    a, b = (each.look_up(known, np.zeros(len(known), np.uint8)) for each in (mine, theirs))
    both = a.exact & b.exact
    rests = []
    if mine.cells is not None or theirs.cells is not None:
        for each in (mine, theirs):
            others = ~both[np.searchsorted(known, each.entries.fingerprints)]
            rests.append(each.counters(each.entries.take(np.flatnonzero(others))))
    x, y = a.counts[both], b.counts[both]
    units = unit_of(np.concatenate([x, *rests[:1]])), unit_of(np.concatenate([y, *rests[1:]]))
    total = float(np.einsum("i,i", x / units[0], y / units[1]))
    if rests:
        total += math.prod(
            inner_product(mine.layout.table, rests[0] / units[0], rests[1] / units[1])
        )
    return total, *units
