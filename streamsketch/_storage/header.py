"""The frame of the stored form: a header before the payload, and a checksum after it."""

from __future__ import annotations

import functools
import io
import struct
from typing import NamedTuple

import xxhash

from ..errors import CorruptSketchError
from .kinds import KINDS, PARAMETER_BYTES, Description

MAGIC = b"\x89SKETCH\n"
NEWEST_VERSION = 3
CONTAINERS = (
    (),
    ("SlidingWindow",),
    ("GroupedSketch",),
    ("SlidingWindow", "GroupedSketch"),
    ("GroupedSketch", "SlidingWindow"),
)
"""For each code in a header, the classes around the sketch, outermost first."""
MAX_PANES = 2**17
WIDTHS = (1, 2, 4, 8)

_HEADER = struct.Struct(f"<8sHBBBBHQQQQ{PARAMETER_BYTES}s")
_CHECKSUM = struct.Struct("<Q")
_DTYPES = ("int64", "float64")
_HASHES = ("xxh64", "murmur3")
HEADER_BYTES = _HEADER.size
_WORTH_STREAMING = 2**14  # Below it, one more copy costs less than the state of a streamed hash.


class Form(NamedTuple):
    """What a header says of an object, whatever it holds."""

    description: Description
    version: int
    """The oldest format that can hold it, so that workers on earlier releases can read it."""
    containers: tuple[str, ...] = ()
    panes: int = 0

    @property
    def container(self) -> int:
        return CONTAINERS.index(self.containers)


class Header:
    """A header that has passed the checks that need nothing else."""

    def __init__(self, data: bytes) -> None:
        fields = _HEADER.unpack(data)
        self.version, self._kind, self._dtype, self._hash, code, self.compressed = fields[1:7]
        self._seed, self.panes, count, length, self._parameters = fields[7:]
        self.count: int = count
        self.total_bytes: int = HEADER_BYTES + length + _CHECKSUM.size
        self.real = self._dtype == _DTYPES.index("float64")
        if self.version == 1:
            self.width, self._container = code, int(self.panes > 0)
            self.uncompressed_length, self.memory = code * count, 8 * count
            known = code in (WIDTHS[-1:] if self.real else WIDTHS)
        else:
            self.width, self._container = None, code
            self.uncompressed_length = self.memory = count
            known = code < len(CONTAINERS) - (self.version == 2) and (
                "SlidingWindow" in CONTAINERS[code]
            ) == (self.panes > 0)
        if max(self._dtype, self._hash, self.compressed) > 1 or not known:
            raise _damaged("unknown counter type, hash or compression")
        most = self.uncompressed_length + self.uncompressed_length // 4 + 1024
        self.plausible = length <= most if self.compressed else length == self.uncompressed_length

    @functools.cached_property
    def description(self) -> Description:
        if (kind := KINDS.get(self._kind)) is None or kind.version > self.version:
            raise _damaged(f"{self._kind} is no sketch class")
        if self.panes > MAX_PANES:
            raise _damaged(f"it claims {self.panes:,} panes")
        values = kind.unpack(self._parameters)
        return Description(kind, values, self._seed, _DTYPES[self._dtype], _HASHES[self._hash])

    @functools.cached_property
    def class_names(self) -> tuple[str, ...]:
        """Outermost first."""
        return *CONTAINERS[self._container], self.description.kind.name


def _damaged(what: str) -> CorruptSketchError:
    return CorruptSketchError(f"the header is damaged: {what}")


# Like sketches have the same header, and handling it would be most of the cost of a small one.
@functools.lru_cache(64)
def header_for(form: Form, code: int, compressed: bool, count: int, length: int) -> bytes:
    of = form.description
    codes = of.kind.number, _DTYPES.index(of.dtype), _HASHES.index(of.hash), code, compressed
    sizes = form.panes, count, length
    return _HEADER.pack(MAGIC, form.version, *codes, of.seed, *sizes, of.kind.pack(of.values))


def framed_in_place(header: bytes, file: io.BytesIO) -> bytes:
    """`file` holds a payload after room for the header, and is not copied."""
    file.getbuffer()[:HEADER_BYTES] = header
    checksum = xxhash.xxh3_64_intdigest(file.getbuffer())
    file.write(_CHECKSUM.pack(checksum))
    return file.getvalue()


def framed(header: bytes, payload: bytes) -> bytes:
    if len(payload) < _WORTH_STREAMING:
        return (body := header + payload) + _CHECKSUM.pack(xxhash.xxh3_64_intdigest(body))
    checksum = xxhash.xxh3_64(header)
    checksum.update(payload)
    return b"".join((header, payload, _CHECKSUM.pack(checksum.intdigest())))


@functools.lru_cache(64)
def read_header(start: bytes, max_bytes: int) -> Header:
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
    if (header := Header(start)).memory > max_bytes:
        raise CorruptSketchError(
            f"the header claims {header.memory:,} bytes, above max_bytes={max_bytes:,}: "
            "raise max_bytes if you trust the source"
        )
    if not header.plausible:
        raise _damaged(f"the payload's length does not suit {header.uncompressed_length:,} bytes")
    return header


def unframed(data: memoryview, max_bytes: int) -> tuple[Header, memoryview]:
    """The header and the payload, once the length and the checksum are seen to be right."""
    header = read_header(data[:HEADER_BYTES].tobytes(), max_bytes)
    length, expected = len(data), header.total_bytes
    if length < expected:
        raise CorruptSketchError(
            f"the sketch is truncated: it has {length:,} of its {expected:,} bytes"
        )
    if length > expected:
        raise CorruptSketchError(f"trailing bytes follow the sketch's {expected:,}")
    end = expected - _CHECKSUM.size
    if xxhash.xxh3_64_intdigest(data[:end]) != _CHECKSUM.unpack_from(data, end)[0]:
        raise CorruptSketchError("the sketch is damaged: its checksum does not match")
    return header, data[HEADER_BYTES:end]
