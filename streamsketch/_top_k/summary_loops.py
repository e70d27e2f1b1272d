"""The inner loops of a summary of named keys, in NumPy."""

from __future__ import annotations

import numpy as np

from .._engines import twin
from .._layout import Array
from . import native_summary
from .layout import PrefixTable, Updates
from .loops import add_prefixes

_GOLDEN = np.uint64(0x9E3779B97F4A7C15)


@twin(native_summary.tally)
def tally(
    table: PrefixTable,
    cells: Array | None,
    known: Array,
    counts: Array,
    updates: Updates,
    odds: tuple[float, float],
    tick: int,
) -> tuple[Array, Array]:
    """Add each update to its key's count if the key is `known` or has been admitted, or else to
    the `cells`. With `odds` of (threshold, certain), an update admits its key with the chance
    |delta| / threshold, and always if |delta| is above `certain`.

    Returns the known keys' counts followed by the newcomers', and the row that admitted each
    newcomer. `tick` numbers the first update, for the draw. Without cells the odds are 0.
    """
    fingerprints, count = updates.fingerprints, len(updates.fingerprints)
    deltas, rows = np.broadcast_to(updates.deltas, count), np.arange(count)
    draws = (fingerprints ^ (rows + tick).astype(np.uint64)) * _GOLDEN >> np.uint64(32)
    won = np.abs(deltas.astype(np.float64)) > np.minimum(draws * (odds[0] * 2.0**-32), odds[1])
    winners = np.flatnonzero(won & (places_of(known, fingerprints) < 0))
    origins = np.sort(winners[np.unique(fingerprints[winners], return_index=True)[1]])

    places = places_of(np.concatenate([known, fingerprints[origins]]), fingerprints)
    since = np.concatenate([np.zeros(len(known), np.intp), origins, [count]])
    held = rows >= since[places]
    counts = np.concatenate([counts, np.zeros(len(origins), counts.dtype)])
    np.add.at(counts, places[held], deltas[held])
    if cells is not None:
        add_prefixes(table, cells, fingerprints[~held], updates.kinds[~held], deltas[~held])
    return counts, origins


def places_of(known: Array, fingerprints: Array) -> Array:
    """Each fingerprint's row in `known`, or -1. Both engines use this one."""
    if not len(known):
        return np.full(len(fingerprints), -1)
    order = np.argsort(known)
    places = order[np.searchsorted(known[order], fingerprints) % len(known)]
    return np.where(known[places] == fingerprints, places, -1)


@twin(native_summary.join_spans)
def join_spans(text: bytes, starts: Array, lengths: Array) -> bytes:
    spans = zip(starts.tolist(), lengths.tolist(), strict=True)
    return b"".join([text[start : start + length] for start, length in spans])


@twin(native_summary.index_summary)
def index_summary(page: bytearray) -> None:
    """Only the native `update` looks keys up in a page, so there is nothing to do."""
