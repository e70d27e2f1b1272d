"""The contents of a `TopKSketch` as bytes."""

from __future__ import annotations

import math
import struct
from typing import Any, NamedTuple

import numpy as np

from ..entries import WHOLE, Entries, Pace
from ..keys.names import FORM_BITS
from ..layout import NO_INTEGER, Array
from .fields import Reader, damaged, write_run
from .payload import converted

_BYTES_BESIDE_A_COUNT, _PACE = 21, "QQddd"


class NamedContents(NamedTuple):
    cells: Array | None
    """The table, which holds what the entries do not. None while the sketch is exact."""
    entries: Entries
    total: float
    pace: Pace

    def astype(self, dtype: str) -> NamedContents:
        cells = None if self.cells is None else converted(self.cells, dtype)
        entries = self.entries._replace(counts=converted(self.entries.counts, dtype))
        if dtype == "int64" and not abs(self.total) < 2**127:
            raise ValueError("the sketch's total is too large for int64")
        total = round(self.total) if dtype == "int64" else float(self.total)
        return NamedContents(cells, entries, total, self.pace)


def pack_total(total: float) -> bytes:
    if isinstance(total, int):
        return total.to_bytes(16, "little", signed=True)
    return struct.pack("<d8x", total + 0.0)


def unpack_total(data: bytes, dtype: str) -> float:
    if dtype == "int64":
        return int.from_bytes(data, "little", signed=True)
    return float(struct.unpack_from("<d", data)[0]) + 0.0


def write_named(contents: NamedContents) -> list[Any]:
    entries = contents.entries.in_order()
    return [
        pack_total(contents.total),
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
    stored_total = bytes(reader.take(16))
    total = unpack_total(stored_total, "float64" if reader.real else "int64")
    if reader.real and (any(stored_total[8:]) or not math.isfinite(total)):
        raise damaged("the total is not a finite number")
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
