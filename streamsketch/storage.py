"""The stored form: a header, counters and a checksum. docs/format.md is its specification."""

from __future__ import annotations

import struct
import zlib
from typing import Any, NamedTuple

import numpy as np
import xxhash

from .engines.layout import Array
from .errors import CorruptSketchError

MAGIC = b"\x89SKETCH\n"
VERSION = 1
DEFAULT_MAX_BYTES = 2**31
PARAMETER_BYTES = 64

_HEADER = struct.Struct(f"<8sHBBBBHQQQQ{PARAMETER_BYTES}s")
_CHECKSUM = struct.Struct("<Q")
_DTYPES = ("int64", "float64")
_HASHES = ("xxh64", "murmur3")
_WIDTHS = (1, 2, 4, 8)
HEADER_BYTES = _HEADER.size


class Description(NamedTuple):
    """What the counters belong to."""

    kind: int
    seed: int
    dtype: str
    hash: str
    parameters: bytes
    panes: int = 0
    """Zero for a sketch that is not in a window."""


class Header(NamedTuple):
    description: Description
    counters: int
    width: int
    compressed: bool
    total_bytes: int


def encode(description: Description, counters: Array, compress: bool) -> bytes:
    payload: Any
    if counters.dtype.kind == "f":
        payload = (counters + 0.0).astype("<f8", copy=False)  # Adding 0.0 turns -0.0 into 0.0.
    else:
        largest = max(~int(counters.min()), int(counters.max()))
        width = next(width for width in _WIDTHS if largest < 1 << (8 * width - 1))
        payload = counters.astype(f"<i{width}", copy=False)
    width = payload.itemsize
    if compress:
        payload = zlib.compress(payload)
    header = _HEADER.pack(
        MAGIC,
        VERSION,
        description.kind,
        _DTYPES.index(description.dtype),
        _HASHES.index(description.hash),
        width,
        bool(compress),
        description.seed,
        description.panes,
        counters.size,
        memoryview(payload).nbytes,
        description.parameters,
    )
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
    fields = _HEADER.unpack_from(start)
    kind, dtype, hash, width, compressed, seed, panes, counters, length, parameters = fields[2:]
    if max(dtype, hash, compressed) > 1 or width not in (_WIDTHS[-1:] if dtype else _WIDTHS):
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
    description = Description(kind, seed, _DTYPES[dtype], _HASHES[hash], parameters, panes)
    return Header(
        description, counters, width, bool(compressed), HEADER_BYTES + length + _CHECKSUM.size
    )


def verify(data: memoryview, max_bytes: int) -> Header:
    """Check a stored sketch's header, length and checksum."""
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
    return header


def read_counters(data: memoryview, header: Header) -> Array:
    """The counters of verified data, in their stored width."""
    payload: bytes | memoryview = data[HEADER_BYTES : -_CHECKSUM.size]
    if header.compressed:
        wanted, inflater = header.width * header.counters, zlib.decompressobj()
        try:
            payload = inflater.decompress(payload, wanted + 1)
        except zlib.error as error:
            raise CorruptSketchError(f"the compressed counters are damaged: {error}") from None
        if len(payload) != wanted or not inflater.eof or inflater.unused_data:
            raise CorruptSketchError("the compressed counters do not have the size in the header")
    if header.description.dtype == "float64":
        counters = np.frombuffer(payload, "<f8")
        if not np.isfinite(counters).all():
            raise CorruptSketchError("a stored counter is NaN or infinite")
    else:
        counters = np.frombuffer(payload, f"<i{header.width}")
        if header.width == 8 and counters.min() == -(2**63):
            raise CorruptSketchError("a stored counter is -2**63, which no sketch can hold")
    return counters
