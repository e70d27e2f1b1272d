"""Adding all of a batch or none of it, in memory that does not grow with the batch.

A batch that is small beside the sketch is checked whole, then added in place. A larger one is
added, a chunk at a time, to a *draft*, whose cost it dwarfs. Until the draft is complete, an error
or Ctrl-C leaves the sketch as it was.
"""

from __future__ import annotations

import contextlib
import os
import threading
from collections.abc import Iterable, Iterator

import numpy as np

from ..inputs.batches import Batch, Rows
from ..inputs.chunks import Chunk
from ..layout import AnyLayout, Array, Keys
from . import arithmetic
from .base import Draft, Plan
from .cells import Cells
from .latch import together

_UPDATE_BYTES = 16


def addends(layout: AnyLayout, chunk: Chunk) -> tuple[Keys, Array, float]:
    """The arguments of `Cells.add`."""
    return chunk.keys, chunk.deltas, arithmetic.growth(layout, chunk.length, chunk.deltas)


class CellsDraft(Draft):
    """Updates wait while they take less memory than the cells, and then go to a copy."""

    def __init__(self, cells: Cells) -> None:
        self._cells, self._room = cells, cells.array.nbytes
        self._waiting: list[tuple[Keys, Array, float]] = []
        self._copy: Cells | None = None

    def add(self, chunk: Chunk) -> None:
        layout = self._cells.layout
        self._waiting.append(addends(layout, chunk))
        self._room -= chunk.length * (_UPDATE_BYTES + layout.spelling_bytes)
        if self._room < 0:
            self._copy = self._copy or self._cells.copy()
            while self._waiting:
                self._copy.add(*self._waiting.pop(0))

    def plan(self) -> Plan:
        if self._copy:
            return self._cells.plan_replace(self._copy.array, self._copy.bound)
        if len(self._waiting) <= 1:
            return self._cells.plan_add(*self._waiting[0]) if self._waiting else []
        keys, deltas, growths = zip(*self._waiting, strict=True)
        sized = (np.broadcast_to(d, len(k.codes)) for k, d in zip(keys, deltas, strict=True))
        joined = Keys(*map(np.concatenate, zip(*keys, strict=True)))
        return self._cells.plan_add(joined, np.concatenate([*sized]), sum(growths))


def sum_apart(batch: Batch, threads: int) -> Cells:
    """The cells of an integer batch alone."""
    layout, step = batch.rules.layout, batch.rules.step
    if threads > 1 and batch.length:
        threads = min(threads, os.cpu_count() or 1, -(-batch.length // step))
        # Longer chunks mean fewer waits for the GIL.
        return _sum_in_threads(layout, batch.split(2 * step), threads)
    return _sum(layout, batch.split(step))


def _sum(layout: AnyLayout, chunks: Iterable[Rows]) -> Cells:
    """A plain table is summed in 32 bits, which is faster, for as long as that must fit."""
    draft = Cells(layout, np.int64 if layout.locator else np.int32)
    for rows in chunks:
        keys, deltas, growth = addends(layout, rows.read())
        if draft.bound + growth >= 2**31:
            draft = _widened(draft)
        draft.add(keys, deltas, growth)
    return draft


def _widened(draft: Cells) -> Cells:
    return draft if draft.array.dtype == np.int64 else draft.copy(np.int64)


def _sum_in_threads(layout: AnyLayout, chunks: Iterator[Rows], threads: int) -> Cells:
    """Each thread takes the next chunk when it is ready, so that a slow core holds up no other.

    This one works too. So if no other can be started, as at shutdown, it does all the work.
    """
    turn, helpers = threading.Lock(), []
    shares: list[Cells] = []
    failures: list[BaseException] = []

    def take() -> Rows | None:
        with turn:
            return None if failures else next(chunks, None)

    def work() -> None:
        try:
            shares.append(_sum(layout, iter(take, None)))
        except BaseException as error:
            failures.append(error)

    try:
        with contextlib.suppress(RuntimeError):
            for _ in range(threads - 1):
                (helper := threading.Thread(target=work)).start()
                helpers.append(helper)
        total = _sum(layout, iter(take, None))
    except BaseException as error:
        failures.append(error)
        raise
    finally:
        for helper in helpers:
            helper.join()
    if failures:
        raise failures[0]
    total = _widened(total) if shares else total
    for share in shares:
        together(total.plan_combine(share, np.add))
    return total
