"""A run of cells as bytes, which a stored sketch and a piece share."""

from __future__ import annotations

import numpy as np

from .._engines import twin
from .._layout import WORD_MASK, Array
from . import field, native
from .layout import NARROW_PRIME, WIDE_PRIME, DifferenceLayout

_WORD_BYTES, _CHECK_BYTES, _MOST_COUNT_BYTES = 9, 4, 10


@twin(native.pack)
def pack(layout: DifferenceLayout, lanes: Array, start: int, stop: int, checks: bool) -> bytes:
    """The cells from `start` to `stop`, with their checks or without."""
    out, previous = bytearray(-(-(stop - start) // 8)), 0
    cells = layout.cells_in(lanes)[start:stop]
    for place in np.flatnonzero(cells.any(axis=1)).tolist():
        count, check, *limbs = cells[place].tolist()
        words, check = field.residues_in(limbs), check % NARROW_PRIME * checks
        if not (count or check or any(words)):
            continue
        out[place // 8] |= 1 << place % 8
        step = count - previous & WORD_MASK
        step, previous = (step << 1 ^ -(step >> 63)) & WORD_MASK, count
        while step >= 128:
            out.append(step & 127 | 128)
            step >>= 7
        out.append(step)
        out += b"".join(word.to_bytes(_WORD_BYTES, "little") for word in words)
        out += check.to_bytes(_CHECK_BYTES * checks, "little")
    return bytes(out)


@twin(native.unpack)
def unpack(
    layout: DifferenceLayout,
    lanes: Array,
    start: int,
    stop: int,
    checks: bool,
    sign: int,
    data: memoryview,
) -> int:
    """Add `sign` times the run at the front of `data` to those of its cells that the table has.

    Returns the run's length in bytes, or -1 if it is damaged.
    """
    cells, at, count = layout.cells_in(lanes), -(-(stop - start) // 8), 0
    places = np.flatnonzero(np.unpackbits(np.frombuffer(data[:at], np.uint8), bitorder="little"))
    if len(data) < at or (places >= stop - start).any():
        return -1
    for place in (start + places).tolist():
        digits = data[at : at + _MOST_COUNT_BYTES]
        size = next((size for size, digit in enumerate(digits, 1) if digit < 128), 0)
        step = sum((digit & 127) << 7 * power for power, digit in enumerate(digits[:size]))
        starts = range(at + size, at + size + _WORD_BYTES * layout.words, _WORD_BYTES)
        words = [int.from_bytes(data[first : first + _WORD_BYTES], "little") for first in starts]
        at = starts.stop + _CHECK_BYTES * checks
        check = int.from_bytes(data[starts.stop : at], "little")
        in_range = step <= WORD_MASK and max(words) < WIDE_PRIME and check < NARROW_PRIME
        if not (size and at <= len(data) and in_range):
            return -1
        count = (count + (step >> 1 ^ -(step & 1)) + 2**63 & WORD_MASK) - 2**63
        if place < layout.cells:
            limbs = (limb for word in words for limb in field.limbs_of(word))
            cells[place] += sign * np.array([count, check, *limbs], np.int64)
    return at
