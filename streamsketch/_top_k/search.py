"""Finding keys of about one magnitude in a prefix table, from its cells alone.

A cell's *gain* is the log of how much likelier its content is with such a key in it than without.
Both chances are read from the cells' own histogram, so a path of random cells gains n nats with a
chance of at most exp(-n), whatever the cells hold. That is why no key is invented.
The constants come from benchmarks/accuracy_prefixes.py.
"""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from .._layout import Array
from . import loops
from .layout import KINDS, NAT, TREE_ROWS, PrefixTable, prefix_bits

_BINS_A_KEY = 8
_OUTER_BIN = 40
_KEY_BINS = np.arange(7, 12)
"""One search looks for keys of 0.8 to 1.4 times the magnitude it is given."""
_SPOILED = 0.02
"""The share of a key's cells that may hold anything at all."""
_CELLS_AT_ONCE = 2**16
_BRANCH_WIDTH = 1024
_BRANCH_PREFIXES = 2**18
_LEAD = 7 * NAT
"""By how much a key must beat every other that shares its upper half."""
_BEAMS = ((4.0, 1), (3.0, 2), (0.0, 8))
"""From this promise up, the paths to keep for each cell of a row."""

# The rows from each row on must pay for the bits that they were first to see, with some nats to
# spare: a near miss gains as much as a true key until it leaves that key's path.
_UNSEEN_BITS = np.array([65] + [64 - prefix_bits(row) for row in range(TREE_ROWS)])
_SPARE_NATS = np.minimum(6 + np.arange(TREE_ROWS, -1, -1) / 2, 12)
_PRICES = NAT * (_UNSEEN_BITS * math.log(2) + math.log(len(KINDS)) + _SPARE_NATS)


class Odds(NamedTuple):
    """How well the cells would show a key of one magnitude."""

    bins: Array
    """Each cell's place in the histogram."""
    gains: Array
    """For each bin, in eighths of a nat, the gain of a positive key."""
    promise: float
    """The nats that such a key can expect from a row."""
    prospects: dict[float, float]
    """The same for keys of 1.4 down to 1 times the magnitude, by that factor."""

    @classmethod
    def of(cls, table: PrefixTable, cells: Array, magnitude: float) -> Odds:
        bins, counts = np.empty(table.size, np.uint8), np.zeros(2 * _OUTER_BIN + 1)
        uneven = table.first_even_row * table.width
        bins[:uneven] = _OUTER_BIN
        for start in range(uneven, table.size, _CELLS_AT_ONCE):
            scaled = cells[start : start + _CELLS_AT_ONCE] * (_BINS_A_KEY / magnitude)
            places = (scaled.clip(-_OUTER_BIN, _OUTER_BIN) + (_OUTER_BIN + 0.5)).astype(np.intp)
            bins[start : start + _CELLS_AT_ONCE] = places
            counts += np.bincount(places, minlength=len(counts))
        shares = (counts + counts[::-1]) / (2 * counts.sum())
        ratios = _likelihood_ratios(shares)
        gains = np.log(ratios)
        promise = float((shares * ratios * gains).sum())
        prospects = {
            key / _BINS_A_KEY: float(shares[:-key] @ gains[key:])
            for key in _KEY_BINS[:0:-1].tolist()
        }
        return cls(bins, np.rint(NAT * gains).clip(-127, 127).astype(np.int8), promise, prospects)

    def of_slots(self, sign: int) -> Array:
        """The gain of every slot, for a key of this sign."""
        pairs = np.stack([self.gains[::sign], self.gains[::-sign]], axis=1).view(np.int16).ravel()
        gains = np.empty(len(self.bins), np.int16)
        for start in range(0, len(gains), _CELLS_AT_ONCE):
            part = slice(start, start + _CELLS_AT_ONCE)
            gains[part] = pairs.take(self.bins[part])
        return gains.view(np.int8)


def _likelihood_ratios(shares: Array) -> Array:
    """For each bin, its chance with a key over its chance without. Their mean is at most 1."""
    inner = np.convolve(shares[1:-1], [0.2, 0.6, 0.2], "same")
    # Where keys are all equal, this stakes everything on their one size.
    sizes = np.zeros(_KEY_BINS[-1] + 1)
    sizes[_KEY_BINS] = shares[_OUTER_BIN + _KEY_BINS] + 1e-12
    moved = np.convolve(inner, sizes / sizes.sum())[: len(inner)]
    ratios = np.ones(len(shares))
    ratios[1:-1] = _SPOILED + (1 - _SPOILED) * moved / (inner + 1e-12)
    return ratios / max(1.0, float((ratios * shares).sum()))


def search(table: PrefixTable, odds: Odds, first_row: int) -> tuple[Array, Array]:
    """The fingerprints and kinds of the keys that the cells prove.

    Keys with one prefix may cancel in the rows that see no more of them. Each later
    `first_row` finds more of those, and makes four times as many prefixes to try.
    """
    prefixes = 1 << prefix_bits(first_row)
    # Branches are searched apart, so that time and memory grow no faster than the table.
    branches = max(1 << (table.width // _BRANCH_WIDTH).bit_length(), prefixes // _BRANCH_PREFIXES)
    effort = next(effort for promise, effort in _BEAMS if odds.promise >= promise)
    count, found = prefixes // branches, []
    # However narrow the table, the beam holds the prefixes that look right in one row by chance.
    beam = max(effort * table.width // branches, int(count * math.exp(-odds.promise) / 3), 256)
    for sign in (1, -1):
        gains = odds.of_slots(sign)
        for start in range(0, prefixes, count):
            paths = loops.search_prefixes(table, gains, first_row, start, count, beam)
            if len(paths):
                found.append(_proven(table, gains, paths))
    if not found:
        return np.empty(0, np.uint64), np.empty(0, np.uint8)
    fingerprints, kinds = map(np.concatenate, zip(*found, strict=True))
    return fingerprints, kinds


def _proven(table: PrefixTable, gains: Array, paths: Array) -> tuple[Array, Array]:
    """Try each path with each kind. Keep those that pay their way and clearly beat their kin."""
    fingerprints = paths.repeat(len(KINDS))
    kinds = np.tile(np.array(KINDS, np.uint8), len(paths))
    slots = loops.prefix_slots(table, fingerprints, kinds)
    slots ^= (fingerprints[:, None] & np.uint64(1)).astype(np.uint32)
    gained = gains.take(slots)
    gained[:, : table.first_even_row] = 0
    totals = gained.sum(axis=1, dtype=np.int32)

    families = fingerprints >> np.uint64(32)
    order = np.lexsort((-totals, families))
    families, totals = families[order], totals[order]
    has_next = np.append(families[1:] == families[:-1], False)
    rivalled = has_next & (totals - np.roll(totals, -1) < _LEAD)
    best = order[~np.roll(has_next, 1) & ~rivalled]
    from_each_row = gained[best, ::-1].cumsum(axis=1)[:, ::-1]
    best = best[(from_each_row[:, : len(_PRICES)] >= _PRICES).all(axis=1)]
    return fingerprints[best], kinds[best]
