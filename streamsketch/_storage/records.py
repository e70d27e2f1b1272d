"""Whole stored objects: a payload in its frame, compressed or not."""

from __future__ import annotations

import math
import zlib
from collections.abc import Callable
from typing import TYPE_CHECKING

import numpy as np

from .. import _engines
from .._parameters import checked_integer
from ..errors import CorruptSketchError
from .fields import FlatWriter, Reader, Writer
from .header import HEADER_BYTES, Form, framed, framed_in_place, header_for, unframed

if TYPE_CHECKING:
    from typing_extensions import Buffer

DEFAULT_MAX_BYTES = 2**31


def encode(form: Form, write: Callable[[Writer], None], compress: bool) -> bytes:
    """The stored form of the payload that `write` gives."""
    if form.version == 1:
        write(flat := FlatWriter())
        counters = flat.runs[0] if len(flat.runs) == 1 else np.concatenate(flat.runs)
        stored, count = _engines.active.narrow(counters), len(counters)
        code, payload = len(stored) // count, zlib.compress(stored) if compress else stored
    else:
        write(writer := Writer(form.version))
        if writer.needs_version_3 and form.version < 3:
            return encode(form._replace(version=3), write, compress)
        code, count = form.container, writer.file.tell() - HEADER_BYTES
        if not compress:
            return framed_in_place(header_for(form, code, False, count, count), writer.file)
        payload = zlib.compress(writer.file.getbuffer()[HEADER_BYTES:])
    return framed(header_for(form, code, bool(compress), count, len(payload)), payload)


def checked_max_bytes(max_bytes: int) -> int:
    return checked_integer("max_bytes", max_bytes, 0, math.inf)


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
    """Stored bytes whose frame is sound."""

    def __init__(self, data: Buffer, max_bytes: int) -> None:
        if max_bytes is not DEFAULT_MAX_BYTES:
            max_bytes = checked_max_bytes(max_bytes)
        self.header, self._payload = unframed(as_bytes(data), max_bytes)
        self._max_bytes = max_bytes

    def reader(self, size: int) -> Reader:
        """For the payload, in which each sketch has `size` counters."""
        header, needed = self.header, size * (self.header.panes or 1)
        if header.width and header.count != needed:
            raise CorruptSketchError(
                f"the header is damaged: its dimensions need {needed:,} counters, "
                f"but it claims {header.count:,}"
            )
        payload = self._inflated() if header.compressed else self._payload
        reader = Reader(payload, header.version, header.real, self._max_bytes, header.width)
        reader.allow(8 * size)  # Even an empty or exact sketch may need all its counters later.
        return reader

    def _inflated(self) -> bytes:
        inflater, wanted = zlib.decompressobj(), self.header.uncompressed_length
        try:
            payload = inflater.decompress(self._payload, wanted + 1)
        except zlib.error as error:
            raise CorruptSketchError(f"the compressed counters are damaged: {error}") from None
        if len(payload) != wanted or not inflater.eof or inflater.unused_data:
            raise CorruptSketchError("the compressed counters do not have the size in the header")
        return payload
