"""The number and the stored parameters of each class of sketch."""

from __future__ import annotations

import struct
from typing import NamedTuple

from ..errors import CorruptSketchError

PARAMETER_BYTES = 64
_FRACTIONS = ("eps", "failure")


class Kind:
    def __init__(self, number: int, name: str, fields: str, version: int = 1) -> None:
        """`fields` names the parameters, resolved dimensions included, in stored order."""
        self.version = version
        """The first format that can hold it."""
        self.number, self.name, self.fields = number, name, tuple(fields.split())
        codes = "".join("d" if field in _FRACTIONS else "Q" for field in self.fields)
        self._packer = struct.Struct(f"<{codes}{PARAMETER_BYTES - 8 * len(codes)}x")

    def pack(self, values: tuple[float, ...]) -> bytes:
        return self._packer.pack(*values)

    def unpack(self, data: bytes) -> tuple[float, ...]:
        if any(data[8 * len(self.fields) :]):
            raise CorruptSketchError("the header is damaged: its unused bytes are not zero")
        return self._packer.unpack(data)


COUNT = Kind(1, "CountSketch", "width depth")
SET_QUERY = Kind(2, "SetQuerySketch", "k eps norm failure depth cells repetitions")
HEAVY_HITTERS = Kind(
    3,
    "HeavyHitterSketch",
    "k eps key_type max_key_bytes universe cells locator_rows locator_width",
)
BLOCKS = Kind(
    4, "BlockHeavyHitterSketch", "n block_size blocks eps cells locator_rows locator_width"
)
TOP_K = Kind(5, "TopKSketch", "k budget", version=2)
DIFFERENCE = Kind(6, "DifferenceSketch", "k max_key_bytes cells", version=3)
KINDS = {kind.number: kind for kind in (COUNT, SET_QUERY, HEAVY_HITTERS, BLOCKS, TOP_K, DIFFERENCE)}


class Description(NamedTuple):
    """The sketch that stored counters belong to."""

    kind: Kind
    values: tuple[float, ...]
    """One for each of the kind's fields."""
    seed: int
    dtype: str
    hash: str
