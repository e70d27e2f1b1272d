"""The sum of a stream's deltas, through all the algebra."""

from __future__ import annotations

import math
import struct
import sys
from typing import NamedTuple

import numpy as np

from .._layout import Array

_FLOATS = struct.Struct("<dd")


class Total(NamedTuple):
    net: float
    """An int for integer counters, and then exact."""
    fallen: float = 0.0
    """For floats, the magnitude of the negative deltas alone. It shows how much rounding the
    deleted amounts can have left behind, which the counts no longer do."""

    @classmethod
    def of(cls, net: float, fallen: float) -> Total:
        if isinstance(net, int) and abs(net) < 2**127:
            return cls(net)
        if isinstance(net, int) or not math.isfinite(net):
            raise OverflowError("the total would overflow, so nothing was changed: scale it down")
        return cls(net, min(max(0.0, fallen), sys.float_info.max))

    @property
    def cancelled(self) -> float:
        """The most that rises and falls can have taken from each other."""
        return max(0.0, min(self.fallen, self.net + self.fallen))

    def after(self, deltas: Array, count: int, mass: float) -> Total:
        """With `count` deltas more, whose magnitudes sum to at most `mass`. Floats go in order."""
        if deltas.dtype.kind == "f":
            falls = np.maximum(-deltas, 0)
            fallen = _sum(self.fallen, falls, count) if falls.any() else self.fallen
            return Total.of(_sum(self.net, deltas, count), fallen)
        if len(deltas) == 1:
            return Total.of(self.net + count * deltas.item(), 0)
        return Total.of(self.net + (int(deltas.sum()) if mass < 2**62 else sum(deltas.tolist())), 0)

    def negated(self) -> Total:
        return Total.of(-self.net, self.net + self.fallen)

    def combined(self, other: Total, operation: np.ufunc) -> Total:
        """Plus or minus `other`."""
        other = other if operation is np.add else other.negated()
        return Total.of(self.net + other.net, self.fallen + other.fallen)

    def scaled(self, factor: float, operation: np.ufunc) -> Total:
        """Times or over `factor`."""
        (net, fallen), size = self.negated() if factor < 0 else self, abs(factor)
        if operation is np.multiply:
            return Total.of(net * size, fallen * size)
        return Total.of(net / size, fallen / size)

    def astype(self, dtype: str) -> Total:
        if dtype == "float64":
            return Total.of(float(self.net), -float(self.net))
        if not abs(self.net) < 2**127:
            raise ValueError("the sketch's total is too large for int64")
        return Total(round(self.net))

    def packed(self) -> bytes:
        if isinstance(self.net, int):
            return self.net.to_bytes(16, "little", signed=True)
        return _FLOATS.pack(self.net + 0.0, self.fallen + 0.0)

    @classmethod
    def unpacked(cls, data: bytes, dtype: str) -> Total:
        if dtype == "int64":
            return cls(int.from_bytes(data, "little", signed=True))
        net, fallen = _FLOATS.unpack(data)
        return cls(net + 0.0, fallen)


def _sum(start: float, deltas: Array, count: int) -> float:
    with np.errstate(over="ignore"):
        return float(np.append(start, np.broadcast_to(deltas, count)).cumsum()[-1])
