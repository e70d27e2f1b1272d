"""The pieces of a format 2 payload: numbers, runs of counters and keys."""

from __future__ import annotations

import struct
from typing import Any

import numpy as np

from .. import engines
from ..errors import CorruptSketchError
from ..layout import Array
from .header import WIDTHS
from .payload import Contents, read_counters


def damaged(what: str) -> CorruptSketchError:
    return CorruptSketchError(f"the payload is damaged: {what}")


def write_run(counters: Array | None) -> list[Any]:
    """A byte for the width, and the counters. None takes the width 0."""
    if counters is None:
        return [b"\0"]
    stored = engines.active.narrow(counters)
    empty_width = 8 if counters.dtype.kind == "f" else 1
    return [bytes([len(stored) // len(counters) if stored else empty_width]), stored]


class Reader:
    """Takes a payload from the front, and adds up the memory that its contents will need."""

    def __init__(self, payload: bytes | memoryview, real: bool, max_bytes: int) -> None:
        self._rest, self.real = memoryview(payload), real
        self._max_bytes, self._needed = max_bytes, 0

    def take(self, size: int) -> memoryview:
        if size > len(self._rest):
            raise damaged("it ends too soon")
        taken, self._rest = self._rest[:size], self._rest[size:]
        return taken

    def numbers(self, codes: str) -> tuple[Any, ...]:
        return struct.unpack(f"<{codes}", self.take(struct.calcsize(f"<{codes}")))

    def array(self, code: str, count: int) -> Array:
        return np.frombuffer(self.take(int(code[1:]) * count), f"<{code}").astype(code)

    def run(self, count: int, parts: bool = False) -> Contents | None:
        (width,) = self.take(1)
        if not width:
            return None
        if width not in (WIDTHS[-1:] if self.real else WIDTHS):
            raise damaged(f"{width} is no width of a counter")
        self.claim(8 * count)
        return read_counters(self.take(width * count), self.real, width, parts)

    def claim(self, size: int) -> None:
        self._needed += size
        self.allow(self._needed)

    def allow(self, size: int) -> None:
        if size > self._max_bytes:
            raise CorruptSketchError(
                f"the contents need {size:,} bytes or more, above max_bytes={self._max_bytes:,}: "
                "raise max_bytes if you trust the source"
            )

    def finish(self) -> None:
        if len(self._rest):
            raise damaged(f"{len(self._rest):,} bytes are left over")
