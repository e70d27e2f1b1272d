"""Adding all of a batch or none of it, in memory that does not grow with the batch.

A batch that is small beside the sketch is checked whole, then added in place. A larger one is
added, a chunk at a time, to a scratch table, whose cost it dwarfs. Until that is complete, an error
or Ctrl-C leaves the sketch as it was.
"""

from __future__ import annotations

import contextlib
import os
import threading
from collections.abc import Iterable, Iterator

import numpy as np

from .. import _engines
from .._inputs.batches import Batch, Rows
from .._inputs.chunks import Chunk
from .._layout import ANY_KEYS, Addends, AnyLayout, Keys
from .._state import arithmetic
from .._state.base import Plan, Transaction
from .._state.lock import commit
from .cells import Cells

_UPDATE_BYTES, _WORTH_WAITING_BYTES = 16, 2**19
_WORDS = np.dtype(np.int64), np.dtype(np.uint64)


class CellsTransaction(Transaction):
    """Updates wait until they take as much memory as the cells, and then go to a copy of those.

    Cells are slow to fetch into the cache, so even small ones are worth waiting for.
    """

    def __init__(self, cells: Cells) -> None:
        self._cells = cells
        self._copy: Cells | None = None
        self._waiting: list[Addends] = []
        self._count = self._owned = 0
        row_bytes = _UPDATE_BYTES + cells.layout.spelling_bytes
        self._most = max(cells.array.nbytes, _WORTH_WAITING_BYTES) // row_bytes

    def add(self, chunk: Chunk) -> None:
        if count := chunk.length:
            self._count += count
            self._waiting.append(Addends(chunk.keys, chunk.deltas))
        if self._count > self._most:
            self._copy = self._copy or self._cells.copy()
            commit(self._plan_waiting(self._copy))

    def compact(self) -> None:
        if self._waiting[self._owned :]:
            self._waiting[self._owned :] = [Addends.joined(self._waiting[self._owned :])]
            self._owned += 1

    def _plan_waiting(self, cells: Cells) -> Plan:
        waiting, self._waiting, self._count, self._owned = self._waiting, [], 0, 0
        return cells.plan_add(waiting) if waiting else []

    def plan(self) -> Plan:
        if self._copy is None:
            return self._plan_waiting(self._cells)
        commit(self._plan_waiting(self._copy))
        return self._cells.plan_replace(self._copy.array, self._copy.bound)


def sum_apart(batch: Batch, threads: int) -> Cells:
    """The cells of an integer batch alone."""
    layout, step = batch.rules.layout, batch.rules.step
    if threads > 1 and batch.length:
        threads = min(threads, os.cpu_count() or 1, -(-batch.length // step))
        # Longer chunks mean fewer waits for the GIL.
        return _sum_in_threads(layout, batch.split(2 * step), threads)
    return _sum_words(batch) or _sum(layout, batch.split(step))


def _sum_words(batch: Batch) -> Cells | None:
    """The same for a bare array of 64-bit keys, if a plain table can sum it in 32 bits.

    No such key can be refused. Reading them anyway, with an interpreter that each chunk drives
    out of the cache, would take up to a tenth of the time (benchmarks/speed_batches.py).
    """
    layout, step, words = batch.rules.layout, batch.rules.step, batch.columns["key"]
    if layout.locator or layout.universe or layout.key_types != ANY_KEYS:
        return None
    if len(batch.columns) > 1 or type(words) is not np.ndarray or words.dtype not in _WORDS:
        return None
    bound = abs(batch.rules.delta) * len(words)
    if bound >= 2**31 or not (words.flags.c_contiguous and words.flags.aligned):
        return None
    scratch, engine = Cells.of(layout, np.int32), _engines.active
    scratch.holder.bound = bound + arithmetic.slack(scratch.array)
    delta, fingerprint = np.array([batch.rules.delta], np.int64), engine.fingerprint_integers
    for start in range(0, len(words), step):
        chunk = words[start : start + step]
        engine.add(layout, scratch.array, Keys.of(fingerprint(layout.hashing, chunk)), delta)
    return scratch


def _sum(layout: AnyLayout, chunks: Iterable[Rows]) -> Cells:
    """A plain table is summed in 32 bits, which is faster, for as long as that must fit."""
    scratch = Cells.of(layout, np.int64 if layout.locator else np.int32)
    for rows in chunks:
        scratch = _added(scratch, Addends(*rows.read()[:2]))
    return scratch


def _added(scratch: Cells, addends: Addends) -> Cells:
    """Nothing here outlives the call, so the next chunk reuses memory that is in the cache."""
    growth = arithmetic.growth(scratch.layout, addends)
    if scratch.bound + growth >= 2**31:
        scratch = _widened(scratch)
    commit(scratch.plan_add([addends], growth))
    return scratch


def _widened(scratch: Cells) -> Cells:
    return scratch if scratch.array.dtype == np.int64 else scratch.copy(np.int64)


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
        commit(total.plan_combine(share, np.add))
    return total
