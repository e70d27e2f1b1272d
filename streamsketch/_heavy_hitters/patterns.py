"""The pattern of signs that a key leaves in a bit locator, and the keys that a bucket suggests."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from .. import _engines
from .._decode.system import System
from .._engines.numpy_engine import unmix
from .._layout import CODE_BITS, INT_KEYS, Array, Layout
from .layout import BitLocator

_GUESSES_AT_ONCE = 2**17  # It bounds memory, and changes no answer.


class Patterns(NamedTuple):
    """Some keys' entries in the locator."""

    fingerprints: Array
    codes: Array
    homes: Array
    """The bucket that each key was read from."""
    buckets: Array
    slots: Array

    @classmethod
    def of(
        cls, layout: Layout[BitLocator], fingerprints: Array, codes: Array, homes: Array
    ) -> Patterns:
        places = _engines.active.slots(layout.locator.table, fingerprints)[:, :, None]
        as_bytes = codes.astype("<u8").view(np.uint8).reshape(-1, 1, 8)
        bits = np.unpackbits(as_bytes, axis=2, bitorder="little")
        cells = (places >> 1) * np.uint32(CODE_BITS) + np.arange(CODE_BITS, dtype=np.uint32)
        slots = cells << 1 | (places & 1) ^ bits
        return cls(fingerprints, codes, homes, places[:, :, 0] >> 1, slots)

    def select(self, rows: Array) -> Patterns:
        return Patterns(*(column[rows] for column in self))

    def joined(self, other: Patterns) -> Patterns:
        return Patterns(*map(np.concatenate, zip(self, other, strict=True)))

    def readings(self, residual: Array) -> Array:
        """The value that each of a key's buckets suggests."""
        system = System(self.slots.reshape(-1, CODE_BITS), residual.size)
        return system.transposed_times(residual.ravel()).reshape(self.buckets.shape) / CODE_BITS

    def subtract(self, values: Array, residual: Array) -> None:
        slots = self.slots.reshape(len(values), self.slots.shape[1] * CODE_BITS)
        System(slots, residual.size).subtract(values, residual.ravel())


def guess(layout: Layout[BitLocator], residual: Array, chosen: Array, flips: int) -> Patterns:
    """The readings of the `chosen` buckets (a mask) that hash back to their bucket, with both
    values tried for the `flips` weakest bits."""
    step, by_row = _GUESSES_AT_ONCE >> flips, chosen.reshape(layout.locator.table.rows, -1)
    parts = [
        _guess_in_row(layout, residual, row, places[at : at + step], flips)
        for row, places in enumerate(map(np.flatnonzero, by_row))
        for at in range(0, len(places), step)
    ]
    none = np.empty(0, np.uint64), np.empty(0, np.uint64), np.empty(0, np.intp)
    return Patterns.of(layout, *map(np.concatenate, zip(none, *parts, strict=True)))


def _guess_in_row(
    layout: Layout[BitLocator], residual: Array, row: int, places: Array, flips: int
) -> tuple[Array, Array, Array]:
    buckets = row * layout.locator.table.width + places
    counters = residual[buckets]
    codes = np.packbits(counters < 0, axis=1, bitorder="little").view("<u8").astype(np.uint64)
    if flips:
        for bit in np.argsort(np.abs(counters), axis=1)[:, :flips].T.astype(np.uint64):
            codes = np.hstack([codes, codes ^ (np.uint64(1) << bit)[:, None]])
    codes = fingerprints = np.hstack([codes, ~codes])
    if layout.key_types == INT_KEYS:  # The same code serves a key and that key minus 2**64.
        fingerprints = np.hstack([codes, codes ^ np.uint64(layout.hashing.negative)])
    slots = _engines.active.slots(layout.locator.table.part(row, 1), fingerprints.ravel())
    at_home = slots.reshape(fingerprints.shape) >> 1 == places[:, None].astype(np.uint32)
    rows, columns = np.divmod(np.flatnonzero(at_home), at_home.shape[1])
    fingerprints, codes = fingerprints[rows, columns], codes[rows, columns % codes.shape[1]]
    possible = (fingerprints == codes) | (unmix(layout.hashing, codes) >= np.uint64(2**63))
    return fingerprints[possible], codes[possible], buckets[rows[possible]]
