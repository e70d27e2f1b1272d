"""A function of time that seldom changes, such as a zone's offset, read for a column at once."""

from __future__ import annotations

import functools
from collections.abc import Callable

import numpy as np

from .._layout import Array

_SPAN_BITS = 35
"""2**35 microseconds are nine and a half hours: no zone has two midnights or changes in one."""
_BLOCK_BITS = 5
_MOST_BLOCKS = 1024  # 36 years, in 0.9 MB.


class Steps:
    """`value_at` for int64 microseconds, through a table with a row for each span of hours.

    A row has the time of the span's one step, and the values before and after it. Rows are made
    when first needed, a block at a time. `step_to(value)` gives a step's time, if that is known.
    """

    def __init__(
        self, value_at: Callable[[int], int], step_to: Callable[[int], int] | None = None
    ) -> None:
        self._value_at, self._step_to = value_at, step_to
        self._block = functools.lru_cache(_MOST_BLOCKS)(self._make_block)

    def _make_block(self, block: int) -> Array:
        rows, first = [], block << _BLOCK_BITS
        before = self._value_at(first << _SPAN_BITS)
        for span in range(first, first + (1 << _BLOCK_BITS)):
            start, end = span << _SPAN_BITS, span + 1 << _SPAN_BITS
            after = self._value_at(end)
            rows.append((end if before == after else self._step(start, end, after), before, after))
            before = after
        return np.array(rows, np.int64)

    def _step(self, start: int, end: int, after: int) -> int:
        if self._step_to:
            return self._step_to(after)
        return first_time(start, end, lambda time: self._value_at(time) == after)

    def around(self, time: int) -> tuple[int, int, int]:
        """A start and an end between which the value is that at `time`, and that value."""
        block = time >> _SPAN_BITS + _BLOCK_BITS
        ends = [at << _SPAN_BITS + _BLOCK_BITS for at in (block - 1, block + 2)]
        rows = np.concatenate([self._block(block + shift) for shift in (-1, 0, 1)])
        steps = [*ends, *rows[rows[:, 1] != rows[:, 2], 0].tolist()]
        start, end = max(s for s in steps if s <= time), min(s for s in steps if s > time)
        return start, end, self._value_at(time)

    def of(self, times: Array) -> Array:
        if not len(times):
            return times
        spans = times >> _SPAN_BITS
        low, high = int(spans.min()) >> _BLOCK_BITS, int(spans.max()) >> _BLOCK_BITS
        if high - low < 32 and len(times) > 8:
            blocks = list(range(low, high + 1))
            spans -= low << _BLOCK_BITS
        else:  # Only the blocks in use: one wrong clock may be centuries from the rest.
            places = (spans >> _BLOCK_BITS) - low
            in_use = np.bincount(places) > 0
            blocks = (np.flatnonzero(in_use) + low).tolist()
            if len(times) <= len(blocks) << _BLOCK_BITS:
                return np.array(list(map(self._value_at, times.tolist())), np.int64)
            spans += ((in_use.cumsum() - 1).take(places) - places - low) << _BLOCK_BITS
        table = np.concatenate(list(map(self._block, blocks))).ravel()
        spans *= 3
        spans += times >= table.take(spans)
        values: Array = table[1:].take(spans)
        return values


def first_time(start: int, end: int, reached: Callable[[int], bool]) -> int:
    """The first time that has `reached`, given that `start` has not and `end` has."""
    while end - start > 1:
        middle = (start + end) // 2
        start, end = (start, middle) if reached(middle) else (middle, end)
    return end
