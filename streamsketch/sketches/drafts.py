"""Adding all of a batch or none of it, in memory that does not grow with the batch.

A batch that is small beside the sketch is checked whole, then added in place. A larger one is
added, a chunk at a time, to a *draft*, whose cost it dwarfs. Until the draft is complete, an error
or Ctrl-C leaves the sketch as it was.
"""

from __future__ import annotations

import itertools
import os
import threading
from collections.abc import Iterable

import numpy as np

from ..engines.layout import Array, Keys
from ..inputs.batches import Batch
from ..inputs.keys import CHUNK
from . import arithmetic
from .counters import Counters

_SPELLING_BYTES_AT_ONCE = 2**22


def add_batch(counters: Counters, batch: Batch, threads: int = 1) -> None:
    layout = batch.layout
    step = min(CHUNK, _SPELLING_BYTES_AT_ONCE // max(1, layout.spelling_bytes))
    if batch.length <= max(step, 2 * layout.size // layout.touched):
        counters.add(*_read(batch, 0, batch.length))
        return
    starts = range(0, batch.length, step)
    if batch.real:  # Summing floats apart would change their rounding.

        def fill(draft: Counters) -> None:
            for start in starts:
                draft.add(*_read(batch, start, step))

        counters.revise(fill)
    elif (threads := min(threads, os.cpu_count() or 1, len(starts))) > 1:
        # Longer chunks mean fewer waits for the GIL.
        counters.combine(_sum_in_threads(batch, 2 * step, threads), np.add)
    else:
        counters.combine(_sum(batch, starts, step), np.add)


def _read(batch: Batch, start: int, most: int) -> tuple[Keys, Array, float]:
    count = min(most, batch.length - start)
    keys, deltas = batch.read(start, start + count)
    return keys, deltas, arithmetic.growth(batch.layout, count, deltas)


def _sum(batch: Batch, starts: Iterable[int], step: int) -> Counters:
    """A plain table is summed in 32 bits, which is faster, for as long as that must fit."""
    draft = Counters(batch.layout, np.int64 if batch.layout.locator.rows else np.int32)
    for start in starts:
        keys, deltas, growth = _read(batch, start, step)
        if draft.bound + growth >= 2**31:
            draft = _widened(draft)
        draft.add(keys, deltas, growth)
    return draft


def _widened(draft: Counters) -> Counters:
    if draft.array.dtype == np.int64:
        return draft
    return Counters(draft.layout, np.int64, draft.array, draft.bound)


def _sum_in_threads(batch: Batch, step: int, threads: int) -> Counters:
    """Each thread takes the next chunk when it is ready, so that a slow core holds up no other."""
    from concurrent.futures import ThreadPoolExecutor

    starts, over = iter(range(0, batch.length, step)), threading.Event()

    def work(_: int) -> Counters:
        try:
            return _sum(batch, itertools.takewhile(lambda _: not over.is_set(), starts), step)
        except BaseException:
            over.set()
            raise

    with ThreadPoolExecutor(threads) as pool:
        try:
            first, *others = pool.map(work, range(threads))
        finally:
            over.set()
    total = _widened(first)
    for share in others:
        total.combine(share, np.add)
    return total
