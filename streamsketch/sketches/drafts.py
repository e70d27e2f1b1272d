"""Adding all of a batch or none of it, in memory that does not grow with the batch.

A batch that is small beside the sketch is checked whole, then added in place. A larger one is
added, a chunk at a time, to a *draft*, whose cost it dwarfs. Until the draft is complete, an error
or Ctrl-C leaves the sketch as it was.
"""

from __future__ import annotations

import os
import threading
from collections.abc import Callable, Iterator

import numpy as np

from ..engines.layout import Array, Keys
from ..inputs.batches import Batch
from ..inputs.keys import CHUNK
from . import arithmetic
from .counters import Counters

_SPELLING_BYTES_AT_ONCE = 2**22


def add_batch(counters: Counters, batch: Batch, threads: int = 1) -> None:
    layout = batch.layout
    if batch.length <= max(_chunk_size(batch), 2 * layout.size // layout.touched):
        counters.add(*_read(batch, 0, batch.length))
    elif batch.real:  # Summing floats apart would change their rounding.

        def fill(draft: Counters) -> None:
            for chunk in _chunks(batch, 0, batch.length):
                draft.add(*chunk)

        counters.revise(fill)
    elif threads > 1:
        counters.combine(_sum_in_threads(batch, threads), np.add)
    else:
        counters.combine(_sum(batch, 0, batch.length), np.add)


def _chunk_size(batch: Batch) -> int:
    return min(CHUNK, _SPELLING_BYTES_AT_ONCE // max(1, batch.layout.spelling_bytes))


def _read(batch: Batch, start: int, stop: int) -> tuple[Keys, Array, float]:
    keys, deltas = batch.read(start, stop)
    return keys, deltas, arithmetic.growth(batch.layout, stop - start, deltas)


def _chunks(batch: Batch, start: int, stop: int) -> Iterator[tuple[Keys, Array, float]]:
    step = _chunk_size(batch)
    return (_read(batch, low, min(low + step, stop)) for low in range(start, stop, step))


def _sum(batch: Batch, start: int, stop: int, abandoned: Callable[[], bool] = bool) -> Counters:
    """A plain table is summed in 32 bits, which is faster, for as long as that must fit."""
    draft = Counters(batch.layout, np.int64 if batch.layout.locator.rows else np.int32)
    for keys, deltas, growth in _chunks(batch, start, stop):
        if abandoned():
            break
        if draft.bound + growth >= 2**31:
            draft = _widened(draft)
        draft.add(keys, deltas, growth)
    return draft


def _widened(draft: Counters) -> Counters:
    if draft.array.dtype == np.int64:
        return draft
    return Counters(draft.layout, np.int64, draft.array, draft.bound)


def _sum_in_threads(batch: Batch, threads: int) -> Counters:
    from concurrent.futures import ThreadPoolExecutor

    threads = min(threads, os.cpu_count() or 1, -(-batch.length // _chunk_size(batch)))
    ends = [batch.length * share // threads for share in range(threads + 1)]
    abandoned = threading.Event()
    with ThreadPoolExecutor(threads) as pool:
        try:
            first, *others = pool.map(
                lambda a, b: _sum(batch, a, b, abandoned.is_set), ends, ends[1:]
            )
        finally:
            abandoned.set()
    total = _widened(first)
    for share in others:
        total.combine(share, np.add)
    return total
