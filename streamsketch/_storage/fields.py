"""Writing and reading the fields of a payload. Each state's codec says which fields it has."""

from __future__ import annotations

import io
import struct
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from .. import _engines
from .._keys.tags import LAST_TAG, LAST_TAG_OF_FORMAT_2
from .._layout import Array
from ..errors import CorruptSketchError
from .header import HEADER_BYTES, WIDTHS

if TYPE_CHECKING:
    from typing_extensions import Buffer

MEMBER_BYTES = 400
"""About what a group or a pane costs in memory, however little it holds."""

_REAL, _INTEGERS = np.dtype("<f8"), {width: np.dtype(f"<i{width}") for width in WIDTHS}


def damaged(what: str) -> CorruptSketchError:
    return CorruptSketchError(f"the payload is damaged: {what}")


def check_tag(highest: int) -> None:
    if highest > LAST_TAG:
        raise CorruptSketchError(
            f"a key's name has the tag {highest}, which this release does not know: the data is "
            "damaged, or needs a newer streamsketch"
        )


class Writer:
    """Writes a payload into `file`, after room for the header."""

    flat = False
    """Whether the payload is nothing but counters, as in format 1."""
    needs_version_3 = False

    def __init__(self, version: int) -> None:
        self.version, self.file = version, io.BytesIO()
        self.file.seek(HEADER_BYTES)

    def note_tag(self, highest: int) -> None:
        """The highest tag among the names that are being written."""
        self.needs_version_3 |= highest > LAST_TAG_OF_FORMAT_2

    def put(self, *pieces: Buffer) -> None:
        self.file.writelines(pieces)

    def numbers(self, codes: str, *values: float) -> None:
        self.put(struct.pack(f"<{codes}", *values))

    def run(self, counters: Array | None) -> None:
        """A byte for the width, and the counters. None takes the width 0."""
        if counters is None:
            return self.put(b"\0")
        stored = _engines.active.narrow(counters)
        empty_width = 8 if counters.dtype.kind == "f" else 1
        self.put(bytes([len(stored) // len(counters) if stored else empty_width]), stored)


class FlatWriter(Writer):
    """Collects the runs of format 1, which all take one width."""

    flat = True

    def __init__(self) -> None:
        self.version = 1
        self.runs: list[Array] = []

    def run(self, counters: Array | None) -> None:
        assert counters is not None
        self.runs.append(counters)


class Run(NamedTuple):
    counters: Array
    """Still in their stored width."""
    bound: float | None
    """At least the largest magnitude, if the width alone tells."""


class Reader:
    """Takes a payload from the front, and adds up the memory that its contents will need."""

    is_own = False
    """Whether the payload is a live state's own, so that its names need no check."""

    def __init__(
        self, payload: Buffer, version: int, real: bool, max_bytes: int, width: int | None = None
    ) -> None:
        """`width` is that of every counter, in a payload that has nothing else."""
        self.rest, self.version, self.real = memoryview(payload), version, real
        self._max_bytes, self._needed, self.width = max_bytes, 0, width
        self.flat = width is not None

    def take(self, size: int) -> memoryview:
        if size > len(self.rest):
            raise damaged("it ends too soon")
        taken, self.rest = self.rest[:size], self.rest[size:]
        return taken

    def integers(self, codes: str) -> tuple[int, ...]:
        return struct.unpack(f"<{codes}", self.take(struct.calcsize(f"<{codes}")))

    def array(self, code: str, count: int) -> Array:
        return np.frombuffer(self.take(int(code[1:]) * count), f"<{code}").astype(code)

    def run(self, count: int, parts: bool = False) -> Run | None:
        """Checked counters, or None for an absent run. `parts` of counters may have wrapped."""
        if not (width := self.width or self.take(1)[0]):
            return None
        if width not in (WIDTHS[-1:] if self.real else WIDTHS):
            raise damaged(f"{width} is no width of a counter")
        self.claim(8 * count)
        counters = np.frombuffer(self.take(width * count), _REAL if self.real else _INTEGERS[width])
        if self.real and not np.isfinite(counters).all():
            raise CorruptSketchError("a stored counter is NaN or infinite")
        if not (self.real or parts) and width == 8 and counters.min() == -(2**63):
            raise CorruptSketchError("a stored counter is -2**63, which no sketch can hold")
        return Run(counters, 2.0 ** (8 * width - 1) if width < 8 else None)

    def claim(self, size: int) -> None:
        self._needed += size
        self.allow(self._needed)

    def claim_members(self, count: int, least_bytes: int) -> None:
        """So many groups or panes follow, each of which will claim at least `least_bytes`."""
        self.claim(MEMBER_BYTES * count)
        self.expect(least_bytes * count)

    def expect(self, size: int) -> None:
        """So much is about to be claimed."""
        self.allow(self._needed + size)

    def allow(self, size: int) -> None:
        if size > self._max_bytes:
            raise CorruptSketchError(
                f"the contents need {size:,} bytes or more, above max_bytes={self._max_bytes:,}: "
                "raise max_bytes if you trust the source"
            )

    def finish(self) -> None:
        if len(self.rest):
            raise damaged(f"{len(self.rest):,} bytes are left over")
