"""The frame of the stored form: a header before the payload, and a checksum after it."""

from __future__ import annotations

import struct
from typing import Any, NamedTuple

import xxhash

from ..errors import CorruptSketchError
from .kinds import KINDS, PARAMETER_BYTES, Description

MAGIC = b"\x89SKETCH\n"
NEWEST_VERSION = 2
IN_WINDOW, IN_GROUPS = 1, 2
MAX_PANES = 2**17
WIDTHS = (1, 2, 4, 8)

_HEADER = struct.Struct(f"<8sHBBBBHQQQQ{PARAMETER_BYTES}s")
_CHECKSUM = struct.Struct("<Q")
_DTYPES = ("int64", "float64")
_HASHES = ("xxh64", "murmur3")
HEADER_BYTES = _HEADER.size


class Header(NamedTuple):
    """The fields as they are stored. Version 2 gives three of them another meaning."""

    magic: bytes
    version: int
    kind: int
    dtype: int
    hash: int
    width: int
    """Or the container."""
    compressed: int
    seed: int
    panes: int
    """Zero for a sketch that is not in a window."""
    counters: int
    """Or the length of the payload before compression."""
    length: int
    parameters: bytes

    @property
    def total_bytes(self) -> int:
        return HEADER_BYTES + self.length + _CHECKSUM.size

    @property
    def container(self) -> int:
        return self.width if self.version > 1 else IN_WINDOW * (self.panes > 0)

    @property
    def class_name(self) -> str | None:
        if self.container:
            return "SlidingWindow" if self.container & IN_WINDOW else "GroupedSketch"
        return KINDS[self.kind].name if self.kind in KINDS else None

    @property
    def plain_length(self) -> int:
        return self.counters * (1 if self.version > 1 else self.width)

    def description(self) -> Description:
        if (kind := KINDS.get(self.kind)) is None or kind.version > self.version:
            raise CorruptSketchError(f"the header is damaged: {self.kind} is no sketch class")
        values = kind.unpack(self.parameters)
        return Description(kind, values, self.seed, _DTYPES[self.dtype], _HASHES[self.hash])


def framed(
    payload: Any,
    version: int,
    of: Description,
    panes: int,
    counters: int,
    width: int,
    compressed: bool,
) -> bytes:
    codes = of.kind.number, _DTYPES.index(of.dtype), _HASHES.index(of.hash), width, compressed
    sizes = panes, counters, memoryview(payload).nbytes
    header = _HEADER.pack(MAGIC, version, *codes, of.seed, *sizes, of.kind.pack(of.values))
    checksum = xxhash.xxh3_64(header)
    checksum.update(payload)
    return b"".join([header, payload, _CHECKSUM.pack(checksum.intdigest())])


def read_header(start: bytes | memoryview, max_bytes: int) -> Header:
    """Check the first HEADER_BYTES of a stored sketch, before anything is allocated for it."""
    if not MAGIC.startswith(start[: len(MAGIC)]):
        raise CorruptSketchError("this is not a stored sketch: its magic bytes are wrong")
    version = int.from_bytes(start[8:10], "little")
    if len(start) >= 10 and not 1 <= version <= NEWEST_VERSION:
        raise CorruptSketchError(
            f"the sketch has format version {version}, and this release reads up to "
            f"{NEWEST_VERSION}: it is damaged, or needs a newer streamsketch"
        )
    if len(start) < HEADER_BYTES:
        raise CorruptSketchError(
            f"the sketch is truncated: {len(start)} bytes hold no whole header"
        )
    header = Header._make(_HEADER.unpack_from(start))
    *_, dtype, hash, width, compressed, _, panes, counters, length, _ = header
    if version == 1:
        known, needed = width in (WIDTHS[-1:] if dtype else WIDTHS), 8 * counters
    else:
        known, needed = (
            width <= IN_WINDOW | IN_GROUPS and width & IN_WINDOW == (panes > 0),
            counters,
        )
    if max(dtype, hash, compressed) > 1 or not known:
        raise CorruptSketchError("the header is damaged: unknown counter type, hash or compression")
    if needed > max_bytes:
        raise CorruptSketchError(
            f"the header claims contents of {needed:,} bytes, above max_bytes={max_bytes:,}: "
            "raise max_bytes if you trust the source"
        )
    plain = header.plain_length
    if not (length <= plain + plain // 4 + 1024 if compressed else length == plain):
        raise CorruptSketchError(
            f"the header is damaged: a payload of {length:,} bytes cannot hold {plain:,}"
        )
    return header


def unframed(data: memoryview, max_bytes: int) -> tuple[Header, memoryview]:
    """The header and the payload, once the length and the checksum are seen to be right."""
    header = read_header(data[:HEADER_BYTES], max_bytes)
    if len(data) < header.total_bytes:
        raise CorruptSketchError(
            f"the sketch is truncated: it has {len(data):,} of its {header.total_bytes:,} bytes"
        )
    if len(data) > header.total_bytes:
        raise CorruptSketchError(f"trailing bytes follow the sketch's {header.total_bytes:,}")
    body, stored = data[: -_CHECKSUM.size], data[-_CHECKSUM.size :]
    if _CHECKSUM.pack(xxhash.xxh3_64_intdigest(body)) != stored:
        raise CorruptSketchError("the sketch is damaged: its checksum does not match")
    return header, body[HEADER_BYTES:]
