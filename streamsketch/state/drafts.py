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

from ..inputs.batches import Batch
from ..inputs.keys import CHUNK
from ..layout import Array, Keys
from . import arithmetic
from .cells import Cells

_SPELLING_BYTES_AT_ONCE = 2**22


def _step(batch: Batch) -> int:
    return min(CHUNK, _SPELLING_BYTES_AT_ONCE // max(1, batch.layout.spelling_bytes))


def is_small(batch: Batch) -> bool:
    return batch.length <= max(_step(batch), 2 * batch.layout.size // batch.layout.touched)


def add_through_copy(cells: Cells, batch: Batch) -> None:
    draft, step = cells.copy(), _step(batch)
    for start in range(0, batch.length, step):
        draft.add(*read(batch, start, step))
    cells.replace(draft.array, draft.bound)


def sum_apart(batch: Batch, threads: int) -> Cells:
    """The cells of an integer batch alone."""
    step = _step(batch)
    starts = range(0, batch.length, step)
    if threads > 1 and (threads := min(threads, os.cpu_count() or 1, len(starts))) > 1:
        return _sum_in_threads(batch, 2 * step, threads)  # Longer chunks wait less for the GIL.
    return _sum(batch, starts, step)


def read(batch: Batch, start: int, most: int) -> tuple[Keys, Array, float]:
    count = min(most, batch.length - start)
    keys, deltas = batch.read(start, start + count)
    return keys, deltas, arithmetic.growth(batch.layout, count, deltas)


def _sum(batch: Batch, starts: Iterable[int], step: int) -> Cells:
    """A plain table is summed in 32 bits, which is faster, for as long as that must fit."""
    draft = Cells(batch.layout, np.int64 if batch.layout.locator else np.int32)
    for start in starts:
        keys, deltas, growth = read(batch, start, step)
        if draft.bound + growth >= 2**31:
            draft = _widened(draft)
        draft.add(keys, deltas, growth)
    return draft


def _widened(draft: Cells) -> Cells:
    return draft if draft.array.dtype == np.int64 else draft.copy(np.int64)


def _sum_in_threads(batch: Batch, step: int, threads: int) -> Cells:
    """Each thread takes the next chunk when it is ready, so that a slow core holds up no other."""
    from concurrent.futures import ThreadPoolExecutor

    starts, over = iter(range(0, batch.length, step)), threading.Event()

    def work(_: int) -> Cells:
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
