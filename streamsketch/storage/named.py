"""The contents of a `TopKSketch` as bytes."""

from __future__ import annotations

import math
import struct
from typing import Any, NamedTuple

import numpy as np

from ..entries import WHOLE, Entries, Pace
from ..keys.names import FORM_BITS
from ..layout import NO_INTEGER, Array
from ..totals import Total
from .fields import Reader, damaged, write_run
from .payload import converted

_BYTES_BESIDE_A_COUNT, _PACE = 21, "QQddd"


class NamedContents(NamedTuple):
    cells: Array | None
    """The table, which holds what the entries do not. None while the sketch is exact."""
    entries: Entries
    total: Total
    pace: Pace

    def astype(self, dtype: str) -> NamedContents:
        cells = None if self.cells is None else converted(self.cells, dtype)
        entries = self.entries._replace(counts=converted(self.entries.counts, dtype))
        return NamedContents(cells, entries, self.total.astype(dtype), self.pace)


def write_named(contents: NamedContents) -> list[Any]:
    entries = contents.entries.in_order()
    return [
        contents.total.packed(),
        struct.pack("<I", len(entries.flags)),
        entries.fingerprints.astype("<u8").data,
        entries.flags.data,
        *write_run(entries.counts),
        entries.lengths[entries.kinds == NO_INTEGER].astype("<u4").data,
        entries.names(),
        *write_run(contents.cells),
        b"" if contents.cells is None else struct.pack(f"<{_PACE}", *contents.pace),
    ]


def read_named(reader: Reader, size: int) -> NamedContents:
    """A name's own bytes are checked when it is shown: a bad one is only a lost hint."""
    total = Total.unpacked(bytes(reader.take(16)), "float64" if reader.real else "int64")
    if reader.real and not (math.isfinite(total.net) and 0 <= total.fallen < math.inf):
        raise damaged("the total is out of range")
    (count,) = reader.numbers("I")
    fingerprints, flags = reader.array("u8", count), reader.array("u1", count)
    if (fingerprints[1:] <= fingerprints[:-1]).any() or flags.max(initial=0) > WHOLE | FORM_BITS:
        raise damaged("the keys are out of order, or have an unknown flag")
    if (counts := reader.run(count, parts=True)) is None:
        raise damaged("the keys have no counts")
    named, lengths = flags & FORM_BITS >= NO_INTEGER, np.zeros(count, np.int64)
    lengths[named] = reader.array("u4", int(np.count_nonzero(named)))
    text = bytes(reader.take(int(lengths.sum())))
    reader.claim(len(text) + _BYTES_BESIDE_A_COUNT * count)
    table = reader.run(size, parts=True)
    if table is None and flags.min(initial=WHOLE) < WHOLE:
        raise damaged("a key has part of its value in a table that is absent")
    pace = Pace() if table is None else Pace(*reader.numbers(_PACE))
    if (
        max(pace.tick, pace.due) >= 2**62
        or math.isnan(pace.allowance)
        or not (pace.threshold >= 0 and pace.certain >= 0)
    ):
        raise damaged("the state of admitting names is out of range")
    entries = Entries.of(fingerprints, counts.counters, flags, lengths.cumsum(), text)
    return NamedContents(table.counters if table else None, entries, total, pace)
