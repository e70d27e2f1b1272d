"""A table as pieces, coarsest first, and peeling against them. docs/format.md defines the bytes."""

from __future__ import annotations

import functools
import struct
from collections.abc import Iterable, Iterator
from typing import TYPE_CHECKING

from xxhash import xxh3_64_intdigest as _hash

from .._layout import Array
from .._storage.fields import Reader
from .._storage.records import as_bytes
from ..errors import CorruptSketchError, IncompatibleSketchError, RecoveryError
from . import loops, runs, strata
from .answers import Vector, too_full
from .field import SUMS_BYTES, Sums
from .layout import FIRST_CELL, LARGEST_K, MOST_CELLS, ROWS, STRATA, DifferenceLayout
from .peeling import Peeling

if TYPE_CHECKING:
    from typing_extensions import Buffer

_MAGIC, _VERSION = b"DIF", 3
_FIRST = struct.Struct(f"<3sBBHIIQ{SUMS_BYTES}s")
_CHECKSUM, _CHECKSUM_MASK = struct.Struct("<I"), 2**32 - 1
_STRATA_PIECE = 48
_HASHES = ("xxh64", "murmur3")
_HOPELESS = 4
"""With this many keys a cell, no more pieces can help, even if the estimate is far off."""


@functools.lru_cache(16)
def _spans(cells: int) -> list[tuple[int, int, bool]]:
    """For each piece after the first: where its cells start and stop, and if it has the strata.

    Each piece adds a sixteenth, so the last that is needed wastes about 3% of the bytes.
    """
    spans, stop = list[tuple[int, int, bool]](), 0
    while (start := stop) < cells:
        stop, number = min(cells, start + 16 + start // 16), len(spans) + 1
        last_chance = number == _STRATA_PIECE or (number < _STRATA_PIECE and stop == cells)
        spans.append((start, stop, last_chance))
    return spans


def _framed(number: int, body: bytes, seed: int) -> bytes:
    data = b"%c%b" % (number, body)
    return data + _CHECKSUM.pack(_hash(data, seed) & _CHECKSUM_MASK)


def write(layout: DifferenceLayout, lanes: Array) -> Iterator[bytes]:
    """The pieces of `lanes`, which are used up."""
    hashing, sizes = layout.hashing, (layout.max_key_bytes, layout.k, layout.cells)
    fields = _MAGIC, _VERSION, hashing.murmur, *sizes, hashing.seed, Sums.of(lanes).packed()
    yield (first := _framed(0, _FIRST.pack(*fields), 0))
    (seed,) = _CHECKSUM.unpack(first[-_CHECKSUM.size :])
    loops.fold(layout, lanes, ROWS)
    for number, (start, stop, has_strata) in enumerate(_spans(layout.cells), 1):
        body = runs.pack(layout, lanes, start, stop, False)
        yield _framed(number, body + strata.packed(lanes) if has_strata else body, seed)


class _Supply:
    """The other side's pieces, each checked as it is taken."""

    def __init__(self, pieces: Iterable[Buffer]) -> None:
        if isinstance(pieces, bytes | bytearray | memoryview | str) or not hasattr(
            pieces, "__iter__"
        ):
            raise TypeError(
                f"pieces must be an iterable of bytes, not {type(pieces).__name__}: "
                "pass what the other sketch's pieces() gives, one item for each piece"
            )
        self._pieces, self._seed, self.number = iter(pieces), 0, -1

    def take(self) -> memoryview:
        """The body of the next piece."""
        self.number = number = self.number + 1
        try:
            piece = next(self._pieces)
        except StopIteration:
            raise RecoveryError(
                f"the pieces ended after {number}, before the difference was found: "
                "send more, until reconcile returns"
            ) from None
        data = memoryview(piece) if type(piece) is bytes else self._view_of(piece)
        if len(data) <= _CHECKSUM.size:
            raise self.damaged(f"it has only {len(data)} bytes")
        end, given = len(data) - _CHECKSUM.size, data[0]
        checksum = _hash(data[:end], given and self._seed) & _CHECKSUM_MASK
        if checksum != _CHECKSUM.unpack_from(data, end)[0]:
            other = "from another call of pieces()" if number else "out of order, or no piece"
            raise self.damaged(f"its checksum does not match. It may also be {other}")
        if given != number:
            raise CorruptSketchError(
                f"piece {given} came where piece {number} was due: it is "
                f"{'repeated' if given < number else 'out of order'}. Send each once, in order"
            )
        if not number:
            self._seed = checksum
        return data[1:end]

    def _view_of(self, piece: Buffer) -> memoryview:
        """Of a copy, which nothing can change between its check and its use."""
        try:
            return memoryview(as_bytes(piece).tobytes())
        except TypeError:
            kind = type(piece).__name__
            raise TypeError(f"piece {self.number} is of type {kind}, not bytes") from None

    def damaged(self, what: str) -> CorruptSketchError:
        return CorruptSketchError(f"piece {self.number} is damaged: {what}")


def _read_first(layout: DifferenceLayout, supply: _Supply) -> tuple[int, int, Sums]:
    """The other side's k, cells and sums."""
    body = supply.take()
    if body[:4] != _MAGIC + bytes([_VERSION]) or len(body) != _FIRST.size:
        raise supply.damaged("it does not start a sketch's pieces, or needs a newer streamsketch")
    _, _, murmur, max_key_bytes, k, cells, seed, sums = _FIRST.unpack(body)
    if murmur > 1 or not (1 <= k <= LARGEST_K and ROWS <= cells <= MOST_CELLS):
        raise supply.damaged("its hash is unknown, or its size is outside the limits")
    for name, mine, theirs in (
        ("max_key_bytes", layout.max_key_bytes, max_key_bytes),
        ("seed", layout.hashing.seed, seed),
        ("hash", _HASHES[layout.hashing.murmur], _HASHES[murmur]),
    ):
        if mine != theirs:
            raise IncompatibleSketchError(
                f"this sketch and the pieces differ in {name} ({mine!r} and {theirs!r}): "
                "build both sides alike. Only k may differ"
            )
    return k, cells, Sums.unpacked(sums)


def _read_strata(supply: _Supply, data: memoryview) -> Array:
    reader = Reader(data, _VERSION, False, 0)
    try:
        found = strata.read(reader)
        reader.finish()
    except CorruptSketchError:
        raise supply.damaged("its strata are not sound") from None
    return found


def reconcile(layout: DifferenceLayout, lanes: Array, pieces: Iterable[Buffer]) -> Vector:
    """The vector of `lanes`, which are used up, less that of the pieces."""
    k, cells, theirs = _read_first(layout, supply := _Supply(pieces))
    peeling = Peeling(layout, lanes, False)
    if not any(sums := Sums.of(lanes).plus(theirs, -1)):
        return Vector(layout, peeling.found)
    sums.put(lanes)
    loops.fold(layout, lanes, ROWS)
    shared, keys = min(cells, layout.cells), 0
    # Past this side's last cell, pieces are read only to reach the strata, for the error's sake.
    for start, stop, has_strata in _spans(cells):
        if keys and (start >= shared or keys > _HOPELESS * shared):
            break
        body = supply.take()
        used = runs.unpack(layout, lanes, start, stop, False, -1, body)
        if used < 0 or (used < len(body) and not has_strata):
            raise supply.damaged(f"it does not hold {stop - start} cells")
        if has_strata:
            lanes[STRATA:FIRST_CELL] -= _read_strata(supply, body[used:])
        if start < shared and peeling.extend(min(stop, shared)):
            return Vector(layout, peeling.found)
        if has_strata:
            keys = peeling.keys_in_all()
    raise too_full(peeling.keys_in_all(), min(k, layout.k))
