"""Finding keys of about one magnitude in a prefix table, from its cells alone.

A cell's *gain* is the log of how much likelier its content is with such a key in it than without.
Both chances are read from the cells' own histogram, so a path of random cells gains n nats with a
chance of at most exp(-n), whatever the cells hold. That is why no key is invented.
The constants come from benchmarks/accuracy_prefixes.py.
"""

from __future__ import annotations

import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from .._layout import Array
from . import loops
from .lattice import fingerprints_in
from .layout import KINDS, LAST_ROWS, NAT, OUTER_BIN, ROWS, TREE_ROWS, PrefixTable, prefix_bits

_BINS_A_KEY = 8
_KEY_BINS = np.arange(7, 12)
"""One search looks for keys of 0.8 to 1.4 times the magnitude it is given."""
_SPOILED = 0.02
"""The share of a key's cells that may hold anything at all."""
_BRANCH_WIDTH = 1024
_BRANCH_PREFIXES = 2**18
_LEAD = 7 * NAT
"""By how much a key must beat every other that shares its upper half."""
_BEYOND_DOUBT = 10 * NAT
"""With this much to spare a key need beat no other, since both may be real."""
_TREE_GAIN = 11 * NAT
_BEAMS = ((4.0, 1), (3.0, 2), (0.0, 8))
"""From this promise up, the paths to keep for each cell of a row."""

# The rows from each row on must pay for the bits that they were first to see, with some nats to
# spare: a near miss gains as much as a true key until it leaves that key's path.
_UNSEEN_BITS = np.array([65] + [64 - prefix_bits(row) for row in range(TREE_ROWS)])
_SPARE_NATS = np.minimum(6 + np.arange(TREE_ROWS, -1, -1) / 2, 12)
_PRICES = np.ceil(NAT * (_UNSEEN_BITS * math.log(2) + math.log(len(KINDS)) + _SPARE_NATS)).astype(
    np.int32
)

Keys = tuple[Array, Array]
"""Fingerprints and kinds."""


class Odds(NamedTuple):
    """How well the cells would show a key of one magnitude."""

    bins: Array
    """Each cell's place in the histogram."""
    shares: Array
    """The share of the cells in each bin."""
    ratios: Array
    """For each bin, its chance with a positive key over its chance without."""
    signs: tuple[int, ...] = (1, -1)
    """The signs that need a search of their own."""

    @classmethod
    def of(cls, table: PrefixTable, cells: Array, magnitude: float) -> Odds:
        bins, uneven = np.empty(table.size, np.uint8), table.first_even_row * table.width
        bins[:uneven] = OUTER_BIN
        counts = loops.bin_cells(cells[uneven:], _BINS_A_KEY / magnitude, bins[uneven:])
        shares = (counts + counts[::-1]) / (2 * (table.size - uneven))
        return cls(bins, shares, _likelihood_ratios(shares))

    def of_any_size(self) -> Odds:
        """The odds of a key whose cells hold at least half the magnitude, with either sign.

        That is all that can be said of keys that share cells because they share a prefix.
        """
        large = np.abs(np.arange(len(self.shares)) - OUTER_BIN) > _BINS_A_KEY // 2
        ratios = _SPOILED + (1 - _SPOILED) * large / (self.shares[large].sum() + 1e-12)
        return Odds(self.bins, self.shares, ratios, (1,))

    @property
    def promise(self) -> float:
        """The nats that such a key can expect from a row."""
        return float((self.shares * self.ratios * np.log(self.ratios)).sum())

    def prospect(self, factor: float) -> float:
        """The same for a key of `factor` times the magnitude, which must be about 1."""
        shift = round(factor * _BINS_A_KEY)
        return float((self.shares[:-shift] * np.log(self.ratios[shift:])).sum())

    def gains(self) -> Iterator[Array]:
        """For each of the signs, the gain of every slot, in eighths of a nat."""
        gains = np.rint(NAT * np.log(self.ratios)).clip(-127, 127).astype(np.int8)
        return (loops.slot_gains(self.bins, gains[::sign].copy()) for sign in self.signs)


def _likelihood_ratios(shares: Array) -> Array:
    """For each bin, its chance with a key over its chance without. Their mean is at most 1."""
    inner = np.convolve(shares[1:-1], [0.2, 0.6, 0.2], "same")
    # Where keys are all equal, this stakes everything on their one size.
    sizes = np.zeros(_KEY_BINS[-1] + 1)
    sizes[_KEY_BINS] = shares[OUTER_BIN + _KEY_BINS] + 1e-12
    moved = np.convolve(inner, sizes / sizes.sum())[: len(inner)]
    ratios = np.ones(len(shares))
    ratios[1:-1] = _SPOILED + (1 - _SPOILED) * moved / (inner + 1e-12)
    return ratios / max(1.0, float((ratios * shares).sum()))


def search(table: PrefixTable, odds: Odds, first_row: int, promise: float) -> Keys:
    """The keys that the cells prove. `promise` is what a wanted key can expect from a row.

    Keys with one prefix may cancel in the rows that see no more of them. Each later
    `first_row` finds more of those, and makes four times as many prefixes to try.
    """
    prefixes = 1 << prefix_bits(first_row)
    # Branches are searched apart, so that time and memory grow no faster than the table.
    branches = max(1 << (table.width // _BRANCH_WIDTH).bit_length(), prefixes // _BRANCH_PREFIXES)
    effort = next((effort for least, effort in _BEAMS if promise >= least), _BEAMS[-1][1])
    count, found = prefixes // branches, []
    # However narrow the table, the beam holds the prefixes that look right in one row by chance.
    beam = max(effort * table.width // branches, int(count * math.exp(-promise) / 3), 256)
    for gains in odds.gains():
        starts = range(0, prefixes, count)
        paths = [loops.search_prefixes(table, gains, first_row, at, count, beam) for at in starts]
        found.append(_proven(table, gains, np.concatenate(paths), first_row))
    return _joined(found)


def _joined(found: list[Keys]) -> Keys:
    fingerprints, kinds = map(np.concatenate, zip(*found, strict=True))
    return fingerprints, kinds


def _keys_at(paths: Array, places: Array) -> Keys:
    return paths[places // len(KINDS)], (places % len(KINDS)).astype(np.uint8)


def _proven(table: PrefixTable, gains: Array, paths: Array, first_row: int) -> Keys:
    """Try each path with each kind. Keep those that pay their way and clearly beat their kin."""
    if not len(paths):
        return paths, np.empty(0, np.uint8)
    totals, surpluses = loops.prove_prefixes(table, gains, paths, _PRICES, first_row)
    (paying,) = (surpluses >= 0).nonzero()
    if len(paying):
        # Paths come in rising order, so those with one upper half stand together.
        halves = paths >> np.uint64(32)
        new = np.r_[True, halves[1:] != halves[:-1]]
        families, starts = (new.cumsum() - 1).repeat(len(KINDS)), len(KINDS) * new.nonzero()[0]
        close = totals > np.maximum.reduceat(totals, starts)[families] - _LEAD
        alone = np.add.reduceat(close, starts, dtype=np.intp)[families[paying]] == 1
        paying = paying[close[paying] & alone | (surpluses[paying] >= _BEYOND_DOUBT)]
    return _keys_at(paths, paying)


def search_last_rows(table: PrefixTable, odds: Odds, cells: dict[int, Array]) -> Keys:
    """Keys that have one of `cells[row]` in each given row, and that the cells prove from some row
    on, whatever the rows before it hold."""
    every_gain, found = [*odds.gains(), *odds.of_any_size().gains()], []
    for paths in fingerprints_in(table, cells):
        keys = [_proven_late(table, gains, paths) for gains in every_gain]
        found += [each for each in keys if len(each[0])]
        if found and len(cells) > LAST_ROWS:  # With so many rows it is slow, and one key will do.
            break
    return _joined(found or keys)


def _proven_late(table: PrefixTable, gains: Array, paths: Array) -> Keys:
    """The last rows are linear in a fingerprint, so a few other keys have the same cells there.
    Only the rows before them tell those apart, and must give `_TREE_GAIN`."""
    last, _ = loops.prove_prefixes(table, gains, paths, _PRICES, ROWS - LAST_ROWS)
    hopeful = (last.reshape(-1, len(KINDS)) >= _BEYOND_DOUBT).any(axis=1)
    paths, last = paths[hopeful], last[hopeful.repeat(len(KINDS))]
    proven = np.zeros(len(last), bool)
    for first_row in range(table.first_even_row, ROWS - LAST_ROWS) if len(paths) else ():
        totals, surpluses = loops.prove_prefixes(table, gains, paths, _PRICES, first_row)
        proven |= (surpluses >= _BEYOND_DOUBT) & (totals - last >= _TREE_GAIN)
    return _keys_at(paths, proven.nonzero()[0])
