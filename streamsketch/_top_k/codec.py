"""The contents of a `TopKSketch` as bytes."""

from __future__ import annotations

import math
import struct

import numpy as np

from .._keys import names
from .._keys.names import FORM_BITS
from .._layout import NO_INTEGER
from .._state.totals import Total
from .._storage.fields import Reader, Writer, check_tag, damaged
from . import retention
from .entries import EXACT, Entries, Pace
from .layout import PrefixLayout
from .summary import Summary

_BYTES_BESIDE_A_COUNT, _PACE = 21, "QQddd"


def _highest_tag(entries: Entries) -> int:
    forms = entries.flags & FORM_BITS
    rows = np.flatnonzero((forms == names.TUPLE) | (forms == names.TAGGED)).tolist()
    return max((names.highest_tag(*entries.name(row)) for row in rows), default=0)


def write(summary: Summary, writer: Writer) -> None:
    entries = summary.entries.in_order()
    writer.put(summary.total.packed(), struct.pack("<I", len(entries.flags)))
    writer.put(entries.fingerprints.astype("<u8").data, entries.flags.data)
    writer.run(entries.counts)
    writer.put(entries.lengths[entries.kinds == NO_INTEGER].astype("<u4").data, entries.names())
    if writer.version == 2:
        writer.note_tag(_highest_tag(entries))
    writer.run(summary.cells)
    if summary.cells is not None:
        tick, due, *rest = summary.pace  # Those that were read may have been at their limit.
        writer.numbers(_PACE, tick % 2**62, due % 2**62, *rest)


def read(layout: PrefixLayout, dtype: str, reader: Reader) -> Summary:
    """A name is checked when it is shown, but for its tags: a bad one leaves a `PartialKey`."""
    total = Total.unpacked(bytes(reader.take(16)), dtype)
    if reader.real and not (math.isfinite(total.net) and 0 <= total.fallen < math.inf):
        raise damaged("the total is out of range")
    (count,) = reader.integers("I")
    fingerprints, flags = reader.array("u8", count), reader.array("u1", count)
    if (fingerprints[1:] <= fingerprints[:-1]).any() or flags.max(initial=0) > EXACT | FORM_BITS:
        raise damaged("the keys are out of order, or have an unknown flag")
    if (counts := reader.run(count, parts=True)) is None:
        raise damaged("the keys have no counts")
    named, lengths = flags & FORM_BITS >= NO_INTEGER, np.zeros(count, np.int64)
    lengths[named] = reader.array("u4", int(np.count_nonzero(named)))
    text = bytes(reader.take(int(lengths.sum())))
    reader.claim(len(text) + _BYTES_BESIDE_A_COUNT * count)
    table = reader.run(layout.size, parts=True)
    if table is None and flags.min(initial=EXACT) < EXACT:
        raise damaged("a key has part of its value in a table that is absent")
    pace = Pace() if table is None else Pace(*struct.unpack(f"<{_PACE}", reader.take(40)))
    if (
        max(pace.tick, pace.due) >= 2**62
        or math.isnan(pace.allowance)
        or not (pace.threshold >= 0 and pace.certain >= 0)
    ):
        raise damaged("the state of admitting names is out of range")
    entries = Entries.of(fingerprints, counts.counters.astype(dtype), flags, lengths.cumsum(), text)
    if not reader.is_own:
        check_tag(_highest_tag(entries))
    summary = Summary(layout, table.counters.astype(dtype) if table else None, entries, total, pace)
    room, longest = summary.space
    if (
        entries.size > room
        or lengths.max(initial=0) > longest
        or not (table or counts.counters.all())
    ):
        summary.fit(retention.FULL)  # Another writer may have kept more.
    return summary
