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
    fingerprints, counts, *_ = entries = summary.entries
    kinds, exact = entries.kinds, entries.exact
    (rows,) = np.logical_and(exact, counts).nonzero()
    found = Candidates(fingerprints[rows], kinds[rows], counts[rows], np.zeros(len(rows)))
    hidden = noise = unsettled = 0.0
    shifts = np.zeros(len(rows), counts.dtype)
    if summary.cells is not None:
        hints = entries.take(others := (~exact).nonzero()[0])
        decoded = find_largest(
            summary.layout.prefixes,
            summary.counters(hints),
            (hints.fingerprints, kinds[others]),
            found.values,
            k=k,
            level=level,
            sign=sign,
            confidence=confidence,
            overwrite=True,
        )
        hidden, noise = decoded.hidden, decoded.noise
        unsettled = decoded.unexplained + len(decoded.values) if decoded.unexplained else 0.0
        if len(decoded.values):
            found = Candidates(*map(np.concatenate, zip(found, decoded[:4], strict=True)))
            named = np.concatenate([hints.counts, np.zeros(1, counts.dtype)]).take(
                decoded.places, mode="clip"
            )
            shifts = np.concatenate(
                [shifts, shrinkage.shifts(decoded.values, named, decoded.error)]
            )
    fingerprints, kinds, values, margins = found
    round_off = vanished = 0.0
    if values.dtype.kind == "f":
        # The last margin is that of a key which has been rounded away to nothing.
        rounding, round_off = held_rounding(np.append(values, 0), summary.total.cancelled)
        margins, vanished = np.maximum(margins, rounding[:-1]), rounding.item(-1)
    values = values + shifts
    rows, unlisted = choose(
        Candidates(fingerprints, kinds, values, margins + np.abs(shifts)), k, level, sign, round_off
    )
    listed = Candidates(fingerprints[rows], kinds[rows], values[rows], margins[rows])
    cutoff = max(hidden, unlisted, vanished)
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
