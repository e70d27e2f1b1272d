"""The frame of the stored form: a header before the payload, and a checksum after it."""

from __future__ import annotations

import struct
from typing import Any, NamedTuple

import xxhash

from ..errors import CorruptSketchError
from .kinds import KINDS, PARAMETER_BYTES, Description

MAGIC = b"\x89SKETCH\n"
VERSION = 1
MAX_PANES = 2**17
WIDTHS = (1, 2, 4, 8)

_HEADER = struct.Struct(f"<8sHBBBBHQQQQ{PARAMETER_BYTES}s")
_CHECKSUM = struct.Struct("<Q")
_DTYPES = ("int64", "float64")
_HASHES = ("xxh64", "murmur3")
HEADER_BYTES = _HEADER.size


class Header(NamedTuple):
    """The fields as they are stored."""

    magic: bytes
    version: int
    kind: int
    dtype: int
    hash: int
    width: int
    compressed: int
    seed: int
    panes: int
    """Zero for a sketch that is not in a window."""
    counters: int
    length: int
    parameters: bytes

    @property
    def total_bytes(self) -> int:
        return HEADER_BYTES + self.length + _CHECKSUM.size

    def description(self) -> Description:
        if (kind := KINDS.get(self.kind)) is None:
            raise CorruptSketchError(f"the header is damaged: {self.kind} is no sketch class")
        values = kind.unpack(self.parameters)
        return Description(kind, values, self.seed, _DTYPES[self.dtype], _HASHES[self.hash])


def framed(
    payload: Any, of: Description, panes: int, counters: int, width: int, compressed: bool
) -> bytes:
    codes = of.kind.number, _DTYPES.index(of.dtype), _HASHES.index(of.hash), width, compressed
    sizes = panes, counters, memoryview(payload).nbytes
    header = _HEADER.pack(MAGIC, VERSION, *codes, of.seed, *sizes, of.kind.pack(of.values))
    checksum = xxhash.xxh3_64(header)
    checksum.update(payload)
    return b"".join([header, payload, _CHECKSUM.pack(checksum.intdigest())])


def read_header(start: bytes | memoryview, max_bytes: int) -> Header:
    """Check the first HEADER_BYTES of a stored sketch, before anything is allocated for it."""
    if not MAGIC.startswith(start[: len(MAGIC)]):
        raise CorruptSketchError("this is not a stored sketch: its magic bytes are wrong")
    version = int.from_bytes(start[8:10], "little")
    if len(start) >= 10 and version != VERSION:
        raise CorruptSketchError(
            f"the sketch has format version {version}, and this release reads version {VERSION}: "
            "it is damaged, or needs a newer streamsketch"
        )
    if len(start) < HEADER_BYTES:
        raise CorruptSketchError(
            f"the sketch is truncated: {len(start)} bytes hold no whole header"
        )
    header = Header._make(_HEADER.unpack_from(start))
    *_, dtype, hash, width, compressed, _, _, counters, length, _ = header
    if max(dtype, hash, compressed) > 1 or width not in (WIDTHS[-1:] if dtype else WIDTHS):
        raise CorruptSketchError("the header is damaged: unknown counter type, hash or compression")
    if 8 * counters > max_bytes:
        raise CorruptSketchError(
            f"the header claims {counters:,} counters ({8 * counters:,} bytes), above "
            f"max_bytes={max_bytes:,}: raise max_bytes if you trust the source"
        )
    plain = width * counters
    if not (length <= plain + plain // 4 + 1024 if compressed else length == plain):
        raise CorruptSketchError(
            f"the header is damaged: {length:,} bytes is not the size of {counters:,} counters"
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
