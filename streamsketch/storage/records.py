"""Whole stored objects: from a description and contents to bytes, and back."""

from __future__ import annotations

import math
import zlib
from typing import TYPE_CHECKING

import numpy as np

from ..errors import CorruptSketchError
from ..parameters import whole
from .header import MAX_PANES, framed, read_header, unframed
from .kinds import KINDS, Description
from .payload import Contents, inflated, narrowed, read_counters

if TYPE_CHECKING:
    from typing_extensions import Buffer

DEFAULT_MAX_BYTES = 2**31


def encode_sketch(of: Description, contents: Contents, compress: bool, panes: int = 0) -> bytes:
    stored = narrowed(*contents)
    payload = zlib.compress(stored.data) if compress else stored
    return framed(payload, of, panes, stored.size, stored.itemsize, bool(compress))


def encode_window(of: Description, panes: list[Contents], compress: bool) -> bytes:
    joined = Contents(np.concatenate([pane.counters for pane in panes]))
    return encode_sketch(of, joined, compress, len(panes))


def checked_max_bytes(max_bytes: int) -> int:
    return whole("max_bytes", max_bytes, 0, math.inf)


def as_bytes(data: Buffer) -> memoryview:
    try:
        view = memoryview(data)
    except TypeError:
        raise TypeError(
            f"expected bytes, not {type(data).__name__}: to read a file, use load()"
        ) from None
    return view.cast("B") if view.c_contiguous and view.nbytes else memoryview(view.tobytes())


def claimed_class(data: memoryview, max_bytes: int) -> str | None:
    """The name of the class that the header gives, before the checksum is looked at."""
    header = read_header(data, checked_max_bytes(max_bytes))
    if header.panes:
        return "SlidingWindow"
    return KINDS[header.kind].name if header.kind in KINDS else None


class Record:
    """Stored bytes whose frame is sound. Their contents are read once their size is known."""

    def __init__(self, data: Buffer, max_bytes: int) -> None:
        self._header, self._payload = unframed(as_bytes(data), checked_max_bytes(max_bytes))
        self.description = self._header.description()
        self.panes = self._header.panes
        self.class_name = "SlidingWindow" if self.panes else self.description.kind.name
        if self.panes > MAX_PANES:
            raise CorruptSketchError(f"the header is damaged: it claims {self.panes:,} panes")

    def contents(self, size: int) -> list[Contents]:
        """Those of the sketch or of each pane, for a layout of `size` counters."""
        header, count = self._header, self.panes or 1
        if header.counters != count * size:
            raise CorruptSketchError(
                f"the header is damaged: its dimensions need {count * size:,} counters, "
                f"but it claims {header.counters:,}"
            )
        wanted = header.width * header.counters
        plain = inflated(self._payload, wanted) if header.compressed else self._payload
        counters, bound = read_counters(plain, self.description.dtype == "float64", header.width)
        return [Contents(row, bound) for row in counters.reshape(count, size)]
