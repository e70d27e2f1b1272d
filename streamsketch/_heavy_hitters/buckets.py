"""Reading heavy keys out of a bit locator, in time that does not depend on the universe.

A key adds its value to 64 counters in a bucket of each row, negated where its code has a set bit.
In a bucket that one key dominates, the signs therefore spell its code, or the complement. A code
is believed only if it hashes back to that bucket and its pattern also shows in its other buckets.
Subtracting it uncovers the keys beneath.

Near the locator's limit each round uncovers few keys, so a round works only where buckets changed.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from .._decode.system import cast, unit_of
from .._layout import CODE_BITS, Array, Layout
from .cutoff import resolution
from .layout import BitLocator
from .patterns import Patterns, guess

# How many standard deviations the other rows must give. A made-up code scores a sum of random
# signs, which gets this far less than once in 10**8 tries; a query makes a few thousand.
_CONFIRMATION = 5.75
# Each row must show this share of a key's value. It stops a near miss that shares two buckets.
_AGREEMENT = 0.4
_FLIPPED_BITS = 8
# mean |counter| / root mean square is 0.80 for noise, and nears 1 as one key takes over.
_WORTH_FLIPPING = 0.84
_DIMINISHING = 20  # A search without flips that adds under one key in this many has run dry.
_MAX_ROUNDS = 60
# A bucket is worth another look once its power has changed by this share (benchmarks/sweep_top.py).
_CHANGE = 0.1


class Found(NamedTuple):
    """The keys that were read."""

    fingerprints: Array
    codes: Array
    values: Array
    deviation: Array
    """The standard error of each value."""
    bucket_noise: Array
    """For every bucket, the root mean square of what these keys leave unexplained."""


class _Reader:
    """The keys so far, and the locator less those keys. `left` is that residual, in `unit`s."""

    def __init__(self, layout: Layout[BitLocator], counters: Array) -> None:
        self.layout, self.rows = layout, layout.locator.table.rows
        buckets = counters[: layout.locator_size].reshape(-1, layout.locator.bucket_size)
        self.residual = buckets[:, :CODE_BITS].copy()
        self.unit = unit_of(self.residual)
        self.floor = resolution(self.residual) / self.unit
        self.left = self.residual / self.unit
        self.power = self._power(self.left)
        self.first_power = self.power.sum()
        self.keys = self.guesses = guess(layout, self.left, np.zeros(len(buckets), bool), 0)
        self.values = np.empty(0, counters.dtype)
        # Each bucket's power when its keys were last fitted, and when its bits were last flipped.
        self.fitted_at, self.flipped_at = np.zeros((2, len(buckets)))

    def _power(self, left: Array) -> Array:
        return np.asarray(np.einsum("ij,ij->i", left, left) / CODE_BITS + self.floor**2)

    def _changed(self, earlier: Array) -> Array:
        """The buckets whose power is far from `earlier`, which is brought up to date for them."""
        changed: Array = np.abs(self.power - earlier) > _CHANGE * earlier
        earlier[changed] = self.power[changed]
        return changed

    def _move(self, rows: Array, keys: Patterns, step: Array) -> None:
        """Add to the values of `keys`, which are these `rows` of all the keys."""
        self.values[rows] += step
        keys.subtract(step, self.residual)
        touched = np.flatnonzero(np.bincount(keys.buckets.ravel()))
        self.left[touched] = left = self.residual[touched] / self.unit
        self.power[touched] = self._power(left)

    def fit(self) -> bool:
        """Correct the values in buckets that changed, trusting each key's quiet buckets. True if
        any moved much."""
        rows = np.flatnonzero(self._changed(self.fitted_at)[self.keys.buckets].any(axis=1))
        keys = self.keys if len(rows) == len(self.values) else self.keys.select(rows)
        readings, power = keys.readings(self.left), self.power[keys.buckets]
        weights = 1 / (np.maximum(power - readings**2, 1e-9 * power) + 1e-100)
        change = (weights * readings).sum(axis=1) / weights.sum(axis=1)
        step = cast(change * self.unit, self.values.dtype)
        self._move(rows, keys, step)
        if self.power.sum() > self.first_power:  # Near-identical patterns overshoot together.
            self._move(rows, keys, -step)
            return False
        return bool(((step / self.unit) ** 2 * CODE_BITS * weights.sum(axis=1) > 1).any())

    def settle(self, thoroughly: bool = False) -> None:
        for _ in range(_MAX_ROUNDS):
            if thoroughly:
                self.fitted_at[:] = 0
            if not self.fit():
                return

    def search(self) -> int:
        """Read every bucket as it stands. Counts the new keys."""
        return self._admit(guess(self.layout, self.left, self.power > 2 * self.floor**2, 0))

    def search_harder(self) -> int:
        """Flip the weakest bits too. A bucket that has not changed keeps its earlier guesses, since
        their other buckets may have grown quieter."""
        changed = self._changed(self.flipped_at)
        worth = changed & (self.power > 2 * self.floor**2)
        clarity = np.abs(self.left[worth]).mean(axis=1) / np.sqrt(self.power[worth])
        worth[worth] = clarity > _WORTH_FLIPPING
        kept = self.guesses.select(~changed[self.guesses.homes])
        self.guesses = kept.joined(guess(self.layout, self.left, worth, _FLIPPED_BITS))
        return self._admit(self.guesses)

    def _admit(self, guesses: Patterns) -> int:
        """Add the best guess of each bucket, if its other buckets bear it out."""
        readings, at_home = guesses.readings(self.left), guesses.buckets == guesses.homes[:, None]
        claimed = readings[at_home][:, None]
        readings = readings * np.sign(claimed)
        scores = readings * np.sqrt(CODE_BITS / (self.power[guesses.buckets] + 1e-100))
        evidence = (scores * ~at_home).sum(axis=1) / np.sqrt(self.rows - 1)
        agree = (readings > _AGREEMENT * np.abs(claimed)).all(axis=1)
        rows = np.flatnonzero(agree & (evidence > _CONFIRMATION))
        known, proposed = np.sort(self.keys.fingerprints), guesses.fingerprints[rows]
        rows = rows[known.searchsorted(proposed) == known.searchsorted(proposed, "right")]
        rows = rows[np.argsort(-scores[rows].sum(axis=1), kind="stable")]
        rows = rows[np.unique(guesses.homes[rows], return_index=True)[1]]
        rows = rows[np.unique(guesses.fingerprints[rows], return_index=True)[1]]
        if len(rows):
            self.keys = self.keys.joined(guesses.select(rows))
            self.values = np.concatenate([self.values, np.zeros(len(rows), self.values.dtype)])
            self.fitted_at[guesses.homes[rows]] = 0
        return len(rows)

    def prune(self) -> bool:
        """Give back the keys that one of their rows denies. True if there were any."""
        values = (self.values / self.unit)[:, None]
        shown = (values + self.keys.readings(self.left)) * np.sign(values)
        kept = np.asarray((shown > _AGREEMENT * np.abs(values)).all(axis=1))
        if kept.all():
            return False
        self._move(~kept, self.keys.select(~kept), -self.values[~kept])
        self.keys, self.values = self.keys.select(kept), self.values[kept]
        return True

    def surely_holds_top(self, k: int) -> bool:
        """Whether some row has next to no bucket that could hide a key as large as the k-th."""
        if len(self.values) < k:
            return False
        kth = np.sort(np.abs(self.values))[-k] / self.unit
        loud = self.power.reshape(self.rows, -1) > 0.75 * kth**2
        return bool(loud.sum(axis=1).min() <= k // 1000)


def read_buckets(layout: Layout[BitLocator], counters: Array, k: int) -> Found:
    """The largest k keys if they can be read, and the others that come cheaply."""
    reader = _Reader(layout, counters)
    for _ in range(_MAX_ROUNDS):
        new = reader.search()
        if new <= len(reader.values) // _DIMINISHING:
            if reader.surely_holds_top(k):
                break
            reader.settle()
            if not new + reader.search_harder() + reader.search():
                break
        reader.fit()
        reader.fit()
    reader.settle(thoroughly=True)
    if reader.prune():
        reader.settle(thoroughly=True)
    keys, power = reader.keys, reader.power
    with np.errstate(divide="ignore"):
        deviation = (CODE_BITS / power[keys.buckets]).sum(axis=1) ** -0.5
    return Found(
        keys.fingerprints,
        keys.codes,
        reader.values,
        deviation * reader.unit,
        np.sqrt(power) * reader.unit,
    )
