"""Reading heavy keys out of a bit locator, in time that does not depend on the universe.

A key adds its value to 64 counters in a bucket of each row, negated where its code has a set bit.
In a bucket that one key dominates, the signs therefore spell its code, or the complement. A code
is believed only if it hashes back to that bucket and its pattern also shows in its other buckets.
Subtracting it uncovers the keys beneath.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from .. import engines
from ..engines.numpy_engine import unmix
from ..layout import CODE_BITS, INT_KEYS, Array, BitLocator, Layout
from .system import System, cast, magnitude, unit_of

# How many standard deviations the other rows must give. A made-up code scores a sum of random
# signs, which gets this far less than once in 10**8 tries; a query makes a few thousand.
_CONFIRMATION = 5.75
# Each row must show this share of a key's value. It stops a near miss that shares two buckets.
_AGREEMENT = 0.4
_FLIPPED_BITS = 8
# mean |counter| / root mean square is 0.80 for noise, and nears 1 as one key takes over.
_WORTH_FLIPPING = 0.84
_DIMINISHING = 20  # A plain search that adds under one key in this many has run dry.
_MAX_ROUNDS = 60
_GUESSES_AT_ONCE = 2**17
_FLOAT_RESOLUTION = 2.0**-44


class Found(NamedTuple):
    """The keys that were read."""

    fingerprints: Array
    codes: Array
    values: Array
    deviation: Array
    """The standard error of each value."""
    bucket_noise: Array
    """For every bucket, the root mean square of what these keys leave unexplained."""


class _Patterns(NamedTuple):
    """Some keys' entries in the locator."""

    fingerprints: Array
    codes: Array
    buckets: Array
    slots: Array

    @classmethod
    def of(cls, layout: Layout[BitLocator], fingerprints: Array, codes: Array) -> _Patterns:
        homes = engines.active.slots(layout.locator.table, fingerprints)[:, :, None]
        as_bytes = codes.astype("<u8").view(np.uint8).reshape(-1, 1, 8)
        bits = np.unpackbits(as_bytes, axis=2, bitorder="little")
        cells = (homes >> 1) * np.uint32(CODE_BITS) + np.arange(CODE_BITS, dtype=np.uint32)
        return cls(fingerprints, codes, homes[:, :, 0] >> 1, cells << 1 | (homes & 1) ^ bits)

    def select(self, rows: Array) -> _Patterns:
        return _Patterns(*(column[rows] for column in self))

    def readings(self, residual: Array) -> Array:
        """The value that each of a key's buckets suggests."""
        system = System(self.slots.reshape(-1, CODE_BITS), residual.size)
        return system.transposed_times(residual.ravel()).reshape(self.buckets.shape) / CODE_BITS

    def subtract(self, values: Array, residual: Array) -> None:
        slots = self.slots.reshape(len(values), self.slots.shape[1] * CODE_BITS)
        System(slots, residual.size).subtract(values, residual.ravel())


class _Reader:
    """The keys so far, and the locator less those keys. `left` is that residual, in `unit`s."""

    def __init__(self, layout: Layout[BitLocator], counters: Array) -> None:
        self.layout = layout
        buckets = counters[: layout.locator_size].reshape(-1, layout.locator.bucket_size)
        self.residual = buckets[:, :CODE_BITS].copy()
        self.unit = unit_of(self.residual)
        real = counters.dtype.kind == "f"
        self.floor = _FLOAT_RESOLUTION * magnitude(self.residual) / self.unit if real else 0.0
        self.keys = _Patterns.of(layout, np.empty(0, np.uint64), np.empty(0, np.uint64))
        self.values = np.empty(0, counters.dtype)
        self._measure()
        self.first_power = self.power.sum()

    def _measure(self) -> None:
        self.left = self.residual / self.unit
        self.power = np.einsum("ij,ij->i", self.left, self.left) / CODE_BITS + self.floor**2

    def _move(self, step: Array) -> None:
        self.values += step
        self.keys.subtract(step, self.residual)
        self._measure()

    def fit(self) -> bool:
        """Correct each value from its buckets, trusting the quiet ones. True if any moved much."""
        readings, power = self.keys.readings(self.left), self.power[self.keys.buckets]
        weights = 1 / (np.maximum(power - readings**2, 1e-9 * power) + 1e-100)
        change = (weights * readings).sum(axis=1) / weights.sum(axis=1)
        step = cast(change * self.unit, self.values.dtype)
        self._move(step)
        if self.power.sum() > self.first_power:  # Near-identical patterns overshoot together.
            self._move(-step)
            return False
        return bool(((step / self.unit) ** 2 * CODE_BITS * weights.sum(axis=1) > 1).any())

    def search(self, flips: int) -> int:
        """Read the buckets, trying both values of the `flips` weakest bits. Counts the new keys."""
        worth = self.power > 2 * self.floor**2
        if flips:
            worth &= np.abs(self.left).mean(axis=1) > _WORTH_FLIPPING * np.sqrt(self.power)
        step, by_row = _GUESSES_AT_ONCE >> flips, worth.reshape(self.layout.locator.table.rows, -1)
        guesses = [
            self._guess(row, places[at : at + step], flips)
            for row, places in enumerate(map(np.flatnonzero, by_row))
            for at in range(0, len(places), step)
        ]
        if not guesses:
            return 0
        homes, fingerprints, codes = map(np.concatenate, zip(*guesses, strict=True))
        fresh = ~np.isin(fingerprints, self.keys.fingerprints)
        new = self._confirm(
            _Patterns.of(self.layout, fingerprints[fresh], codes[fresh]), homes[fresh]
        )
        self.keys = _Patterns(*map(np.concatenate, zip(self.keys, new, strict=True)))
        self.values = np.concatenate([self.values, np.zeros(len(new.codes), self.values.dtype)])
        return len(new.codes)

    def _guess(self, row: int, places: Array, flips: int) -> tuple[Array, Array, Array]:
        """The buckets, fingerprints and codes of the readings that hash back to their bucket."""
        layout, buckets = self.layout, row * self.layout.locator.table.width + places
        counters = self.left[buckets]
        codes = np.packbits(counters < 0, axis=1, bitorder="little").view("<u8").astype(np.uint64)
        if flips:
            for bit in np.argsort(np.abs(counters), axis=1)[:, :flips].T.astype(np.uint64):
                codes = np.hstack([codes, codes ^ (np.uint64(1) << bit)[:, None]])
        codes = fingerprints = np.hstack([codes, ~codes])
        if layout.key_types == INT_KEYS:  # The same code serves a key and that key minus 2**64.
            fingerprints = np.hstack([codes, codes ^ np.uint64(layout.hashing.negative)])
        slots = engines.active.slots(layout.locator.table.part(row, 1), fingerprints.ravel())
        at_home = slots.reshape(fingerprints.shape) >> 1 == places[:, None].astype(np.uint32)
        rows, columns = np.divmod(np.flatnonzero(at_home), at_home.shape[1])
        fingerprints, codes = fingerprints[rows, columns], codes[rows, columns % codes.shape[1]]
        possible = (fingerprints == codes) | (unmix(layout.hashing, codes) >= np.uint64(2**63))
        return buckets[rows[possible]], fingerprints[possible], codes[possible]

    def _confirm(self, guesses: _Patterns, homes: Array) -> _Patterns:
        """The best guess of each bucket, if its other buckets bear it out."""
        readings, at_home = guesses.readings(self.left), guesses.buckets == homes[:, None]
        claimed = readings[at_home][:, None]
        readings = readings * np.sign(claimed)
        scores = readings * np.sqrt(CODE_BITS / (self.power[guesses.buckets] + 1e-100))
        evidence = (scores * ~at_home).sum(axis=1) / np.sqrt(self.layout.locator.table.rows - 1)
        agree = (readings > _AGREEMENT * np.abs(claimed)).all(axis=1)
        rows = np.flatnonzero(agree & (evidence > _CONFIRMATION))
        rows = rows[np.argsort(-scores[rows].sum(axis=1), kind="stable")]
        rows = rows[np.unique(homes[rows], return_index=True)[1]]
        return guesses.select(rows[np.unique(guesses.fingerprints[rows], return_index=True)[1]])

    def prune(self) -> bool:
        """Give back the keys that one of their rows denies. True if there were any."""
        values = (self.values / self.unit)[:, None]
        shown = (values + self.keys.readings(self.left)) * np.sign(values)
        kept = np.asarray((shown > _AGREEMENT * np.abs(values)).all(axis=1))
        self._move(np.where(kept, 0, -self.values))
        self.keys, self.values = self.keys.select(kept), self.values[kept]
        return not kept.all()

    def settle(self) -> None:
        for _ in range(_MAX_ROUNDS):
            if not self.fit():
                return

    def surely_holds_top(self, k: int) -> bool:
        """Whether some row has next to no bucket that could hide a key as large as the k-th."""
        if len(self.values) < k:
            return False
        kth = np.sort(np.abs(self.values))[-k] / self.unit
        loud = self.power.reshape(self.layout.locator.table.rows, -1) > 0.75 * kth**2
        return bool(loud.sum(axis=1).min() <= k // 1000)


def read_buckets(layout: Layout[BitLocator], counters: Array, k: int) -> Found:
    """The largest k keys if they can be read, and the others that come cheaply."""
    reader = _Reader(layout, counters)
    for _ in range(_MAX_ROUNDS):
        new = reader.search(0)
        if new <= len(reader.values) // _DIMINISHING:
            if reader.surely_holds_top(k):
                break
            reader.settle()
            if not new + reader.search(_FLIPPED_BITS) + reader.search(0):
                break
        reader.fit()
        reader.fit()
    reader.settle()
    if reader.prune():
        reader.settle()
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
