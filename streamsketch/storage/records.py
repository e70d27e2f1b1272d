"""Whole stored objects: from a description and contents to bytes, and back."""

from __future__ import annotations

import functools
import math
import zlib
from collections.abc import Callable
from typing import TYPE_CHECKING, Any, TypeVar

import numpy as np

from .. import engines
from ..errors import CorruptSketchError
from ..layout import Array
from ..parameters import whole
from .fields import Reader
from .header import IN_GROUPS, IN_WINDOW, framed, header_for, unframed
from .kinds import TOP_K, Description
from .members import Clock, Held, Shape, read_held, read_window, write_held, write_window
from .payload import Contents, inflated, read_counters

if TYPE_CHECKING:
    from typing_extensions import Buffer

T = TypeVar("T")

DEFAULT_MAX_BYTES = 2**31


def encode(held: Held, of: Description, compress: bool) -> bytes:
    """A sketch or groups. What format 1 can hold goes in that, for workers on earlier releases."""
    if isinstance(held, Contents):
        return _in_format_1(of, held.counters, compress, 0)
    return _in_format_2(of, IN_GROUPS * isinstance(held, list), write_held(held), compress, 0)


def encode_window(
    of: Description, shape: Shape, span: int, clock: Clock, panes: dict[int, Any], compress: bool
) -> bytes:
    """`panes` are the contents of those that hold something, by their age."""
    if clock.pane_length or shape.named or shape.grouped:
        container = IN_WINDOW | IN_GROUPS * shape.grouped
        return _in_format_2(of, container, write_window(clock, panes), compress, span)
    counters = np.zeros((span, shape.size), of.dtype)
    for age, contents in panes.items():
        counters[span - 1 - age] = contents.counters
    return _in_format_1(of, counters.ravel(), compress, span)


def _in_format_1(of: Description, counters: Array, compress: bool, span: int) -> bytes:
    plain, count = engines.active.narrow(counters), len(counters)
    payload = zlib.compress(plain) if compress else plain
    header = header_for(1, of, len(plain) // count, bool(compress), span, count, len(payload))
    return framed(header, payload)


def _in_format_2(
    of: Description, container: int, pieces: list[Any], compress: bool, span: int
) -> bytes:
    plain = b"".join(pieces)
    payload = zlib.compress(plain) if compress else plain
    header = header_for(2, of, container, bool(compress), span, len(plain), len(payload))
    return framed(header, payload)


def checked_max_bytes(max_bytes: int) -> int:
    return whole("max_bytes", max_bytes, 0, math.inf)


def as_bytes(data: Buffer) -> memoryview:
    if type(data) is bytes:
        return memoryview(data)
    try:
        view = memoryview(data)
    except TypeError:
        raise TypeError(
            f"expected bytes, not {type(data).__name__}: to read a file, use load()"
        ) from None
    return view.cast("B") if view.c_contiguous and view.nbytes else memoryview(view.tobytes())


class Record:
    """Stored bytes whose frame is sound. Their contents are read once their size is known."""

    def __init__(self, data: Buffer, max_bytes: int) -> None:
        if max_bytes is not DEFAULT_MAX_BYTES:
            max_bytes = checked_max_bytes(max_bytes)
        header, self._payload = unframed(as_bytes(data), max_bytes)
        self._header, self._max_bytes = header, max_bytes
        self.description, self.class_name = header.description, header.class_name

    @property
    def panes(self) -> int:
        return int(self._header.panes)

    @property
    def grouped(self) -> bool:
        return bool(self._header.container & IN_GROUPS)

    def _plain(self) -> bytes | memoryview:
        header = self._header
        return inflated(self._payload, header.plain_length) if header.compressed else self._payload

    def _counters(self, count: int) -> Contents:
        """Format 1: those of the sketch, or of all panes."""
        header = self._header
        if header.counters != count:
            raise CorruptSketchError(
                f"the header is damaged: its dimensions need {count:,} counters, "
                f"but it claims {header.counters:,}"
            )
        return read_counters(self._plain(), header.real, header.width)

    def _parse(self, size: int, read: Callable[[Reader, Shape], T]) -> T:
        """Format 2."""
        reader = Reader(self._plain(), self._header.real, self._max_bytes)
        reader.allow(8 * size)  # Even an empty or exact sketch may need all its counters later.
        result = read(reader, Shape(size, self.description.kind is TOP_K, self.grouped))
        reader.finish()
        return result

    def held(self, size: int) -> Held:
        """The contents of a sketch or of groups, for a layout of `size` counters."""
        return self._counters(size) if self._header.version == 1 else self._parse(size, read_held)

    def window(self, size: int) -> tuple[Clock, dict[int, Held]]:
        if self._header.version > 1:
            return self._parse(size, functools.partial(read_window, span=self.panes))
        every = self._counters(self.panes * size)
        by_age = enumerate(every.counters.reshape(self.panes, size)[::-1])
        return Clock(), {age: Contents(pane, every.bound) for age, pane in by_age if pane.any()}
