"""A summary at rest: a bytearray for its entries and one for its table, which the native `update`
changes in place.

A page is a heading and then, for `capacity` entries, their fingerprints, their counts, an index,
where their names end and their flags. The names follow. _engines/c/summary.h reads the same layout.
The table's cells are followed by a backlog of updates that they are still to receive.
"""

from __future__ import annotations

import struct
import sys
from typing import NamedTuple

import numpy as np

from .._layout import Array
from .._state.totals import Total
from . import loops, summary_loops
from .entries import Entries, Pace
from .layout import PrefixTable

ENTRY_BYTES = 29
_HEADING = struct.Struct("=IIIIQQdddd16s")
_BACKLOG = 32
BACKLOG_BYTES = 8 + 17 * _BACKLOG
_BOUND = struct.Struct("=56xd")


class Space(NamedTuple):
    """In bytes."""

    room: int
    """What the entries and their names may take."""
    longest: int
    """The longest name."""


def size_of(entries: Entries) -> int:
    return ENTRY_BYTES * len(entries.flags) + int(entries.lengths.sum())


def write(entries: Entries, space: Space, pace: Pace, bound: float, total: Total) -> bytearray:
    """A page that just holds the entries. The native `update` enlarges it when it needs to."""
    count, names = len(entries.flags), entries.names()
    capacity = max(count, 1)
    page = bytearray(_HEADING.size + ENTRY_BYTES * capacity + len(names))
    _HEADING.pack_into(page, 0, count, capacity, *space, *pace, bound, total.packed())
    ends = entries.lengths.cumsum().astype(np.uint32)
    columns = entries.fingerprints, entries.counts, ends, entries.flags
    for data, start in zip(
        [*map(np.ndarray.tobytes, columns), names], _starts(capacity), strict=True
    ):
        page[start : start + len(data)] = data
    summary_loops.index_summary(page)
    return page


def _starts(capacity: int) -> list[int]:
    return [_HEADING.size + before * capacity for before in (0, 8, 24, 28, ENTRY_BYTES)]


def read(page: bytearray, dtype: str) -> tuple[Entries, Pace, float, Total]:
    """A copy of the entries, the pace, the bound and the total."""
    data = bytes(page)
    count, capacity, _, _, *pace, bound, total = _HEADING.unpack_from(data)
    *starts, first_name = _starts(capacity)
    kinds = zip(("u8", dtype, "u4", "u1"), starts, strict=True)
    fingerprints, counts, ends, flags = (np.frombuffer(data, kind, count, at) for kind, at in kinds)
    text = data[first_name : first_name + (int(ends[-1]) if count else 0)]
    entries = Entries.of(fingerprints, counts, flags, ends, text)
    return entries, Pace(*pace), bound, Total.unpacked(total, dtype)


def write_table(cells: Array) -> bytearray:
    return bytearray().join([cells.data, bytes(BACKLOG_BYTES)])


def read_table(table: PrefixTable, data: bytearray, dtype: str) -> Array:
    """A copy of the cells, with the backlog added."""
    cells, backlog = np.frombuffer(data, dtype, table.size).copy(), data[-BACKLOG_BYTES:]
    if count := int.from_bytes(backlog[:8], sys.byteorder):
        columns = zip(("u8", "u1", dtype), (8, 8 + 16 * _BACKLOG, 8 + 8 * _BACKLOG), strict=True)
        updates = (np.frombuffer(backlog, kind, count, start) for kind, start in columns)
        loops.add_prefixes(table, cells, *updates)
    return cells


def bound_in(page: bytearray) -> float:
    return float(_BOUND.unpack_from(page)[0])


def total_in(page: bytearray, dtype: str) -> Total:
    return Total.unpacked(_HEADING.unpack_from(page)[-1], dtype)
