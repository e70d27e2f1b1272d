"""The arithmetic of lanes, in NumPy. A residue is a last axis of two limbs, the low one first."""

from __future__ import annotations

import operator
import struct
from typing import NamedTuple

import numpy as np

from .._layout import Array
from .layout import CHECKSUM, LIMB_BITS, NARROW_PRIME, SUM_LIMBS, TOTAL, WIDE_PRIME

LIMB_MASK = 2**LIMB_BITS - 1
_GAP = 2 ** (2 * LIMB_BITS) - WIDE_PRIME
_DIGIT_BITS = 24
_SHIFTS = range(0, 32 * SUM_LIMBS, 32)
_LIMBS = struct.Struct(f"<{SUM_LIMBS - 1}Iq")


def carried(residues: Array) -> Array:
    """The same residues, with limbs below 2**37 in magnitude."""
    carries: Array = (residues >> LIMB_BITS)[..., ::-1] * [_GAP, 1]
    carries += residues & LIMB_MASK
    return carries


def reduced(residues: Array) -> Array:
    """The one form that equal residues share. Carrying both limbs at once might never end."""
    residues = residues.copy()
    low, high = residues[..., 0], residues[..., 1]
    while (residues >> LIMB_BITS).any():
        high += low >> LIMB_BITS
        low[:] = (low & LIMB_MASK) + _GAP * (high >> LIMB_BITS)
        high &= LIMB_MASK
    prime = np.array(limbs_of(WIDE_PRIME))
    residues -= prime * (residues >= prime).all(axis=-1, keepdims=True)
    return residues


def times(residues: Array, factors: Array) -> Array:
    """Reduced residues times int64 factors, by Horner's rule, so that no product passes 2**63."""
    product = carried(residues * (factors >> 2 * _DIGIT_BITS))
    for shift in (_DIGIT_BITS, 0):
        digits = factors >> shift & 2**_DIGIT_BITS - 1
        product = carried((product << _DIGIT_BITS) + residues * digits)
    return product


def narrow_times(numbers: Array, factors: Array) -> Array:
    """The product of two int64 arrays, modulo the narrow prime."""
    left, right = ((each % NARROW_PRIME).astype(np.uint64) for each in (numbers, factors))
    return (left * right % np.uint64(NARROW_PRIME)).astype(np.int64)


def limbs_of(residue: int) -> tuple[int, int]:
    return residue & LIMB_MASK, residue >> LIMB_BITS


def residues_in(limbs: list[int]) -> list[int]:
    pairs = zip(limbs[::2], limbs[1::2], strict=True)
    return [(low + (high << LIMB_BITS)) % WIDE_PRIME for low, high in pairs]


class Sums(NamedTuple):
    """The sum of the deltas, and that of each delta times its key's hash. Both are exact."""

    total: int
    checksum: int

    @classmethod
    def of(cls, lanes: Array) -> Sums:
        limbs = lanes[TOTAL : CHECKSUM + SUM_LIMBS].tolist()
        total = sum(map(operator.lshift, limbs[:SUM_LIMBS], _SHIFTS))
        return cls(total, sum(map(operator.lshift, limbs[SUM_LIMBS:], _SHIFTS)))

    def plus(self, other: Sums, factor: int = 1) -> Sums:
        return Sums(self.total + factor * other.total, self.checksum + factor * other.checksum)

    @property
    def fit(self) -> bool:
        return abs(self.total) < 2**127 and abs(self.checksum) < 2**191

    def checked(self) -> Sums:
        if not self.fit:
            raise OverflowError("the sketch's sums would overflow, so nothing was changed")
        return self

    def put(self, lanes: Array) -> None:
        limbs = (_LIMBS.unpack(n.to_bytes(_LIMBS.size, "little", signed=True)) for n in self)
        lanes[TOTAL : CHECKSUM + SUM_LIMBS] = [*next(limbs), *next(limbs)]

    def packed(self) -> bytes:
        total, checksum = self.total % 2**128, self.checksum % 2**192
        return total.to_bytes(16, "little") + checksum.to_bytes(24, "little")

    @classmethod
    def unpacked(cls, data: bytes | memoryview) -> Sums:
        return cls(
            *(int.from_bytes(part, "little", signed=True) for part in (data[:16], data[16:]))
        )


SUMS_BYTES = 40
