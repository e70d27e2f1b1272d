"""A batch of updates, checked a chunk at a time."""

from __future__ import annotations

import functools
import itertools
from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np

from .. import _engines
from .._layout import NO_INTEGER, AnyLayout, Array, Hashing, Keys, Layout, Table
from ..errors import MissingValueError
from . import slices
from .chunks import Chunk
from .deltas import null_rows, read_numbers
from .objects import changed_size
from .parts import Hashed, Part, Reading, either
from .reading import CHUNK
from .rules import missing, takes_any_key
from .times import SECONDS_IN_UTC, TimeRule, read_times

_SPELLING_BYTES_AT_ONCE = 2**22
_DIVIDED_ROWS = 2**18


class Rules(NamedTuple):
    """How a call's rows become updates."""

    layout: AnyLayout
    real: bool
    nulls: str = "refuse"
    delta: int | float = 1
    """The checked delta of every row, where there is no column of them."""
    pairs: bool = True
    """Whether a pair that ends in a number is a key."""
    time: int | None = None
    """The checked time of every row, where there is no column of them."""
    time_rule: TimeRule = SECONDS_IN_UTC

    @property
    def step(self) -> int:
        """The rows in a chunk."""
        if self.layout.records_kinds:  # A batch of more than one chunk costs a copy of the state.
            return max(2 * CHUNK, self.layout.size // 16)
        return min(CHUNK, _SPELLING_BYTES_AT_ONCE // max(1, self.layout.spelling_bytes))

    @property
    def at_once(self) -> int:
        """The most rows that are cheaper to read whole than to sum apart, a chunk at a time."""
        return max(self.step, 2 * self.layout.size // self.layout.touched)


class Rows(NamedTuple):
    """Some rows of each column, unchecked. A span is a column, its length, a start and a stop."""

    rules: Rules
    spans: dict[str, tuple[Any, int, int, int]]
    first: int | None
    """The position of the first row in the user's input. None for a single update."""

    def part(self, noun: str) -> Part:
        column, _, start, stop = self.spans[noun]
        return slices.read(column, start, stop)

    def _hash(self, part: Part, reading: Reading) -> tuple[Hashed, Array | None]:
        """Keys or groups, and the rows that their nulls drop."""
        hashed, policy = part.hash(reading), self.rules.nulls
        countable = policy == "count" and takes_any_key(reading.layout)
        if hashed.nulls is None or policy == "skip" or countable:
            return hashed, None if countable else hashed.nulls
        row = int(hashed.nulls.argmax())
        raise missing(reading.layout, reading.subject(row), part.show_null(row), policy)

    def read(self) -> Chunk:
        """Check the rows, and leave out those that their nulls drop."""
        layout, real, policy, delta, pairs, time, time_rule = self.rules
        reading = Reading(layout, self.first, pairs=pairs, count_nulls=policy == "count")
        parts = {noun: self.part(noun) for noun in self.spans}
        (keys, _, kinds), dropped = self._hash(parts["key"], reading)
        groups = times = None
        if "group" in parts:
            of_groups = reading._replace(
                layout=group_layout(layout.hashing), noun="group", pairs=True
            )
            hashed, nulls = self._hash(parts["group"], of_groups)
            groups, dropped = hashed.keys.fingerprints, either(dropped, nulls)
        if "time" in parts:
            times, nulls = read_times(
                parts["time"], of_times := reading._replace(noun="time"), time_rule
            )
            if nulls is not None and policy == "refuse":
                subject = of_times.subject(int(nulls.argmax()))
                raise MissingValueError(f'{subject} is null: pass nulls="skip" to drop such rows')
            dropped = either(dropped, nulls)
        elif time is not None:
            times = np.full(len(keys.fingerprints), time)
        if "delta" in parts:
            if policy != "refuse":
                dropped = either(dropped, null_rows(parts["delta"]))
            deltas = read_numbers(parts["delta"], reading.position(), real, unused=dropped)
        else:
            deltas = np.array([delta], np.float64 if real else np.int64)
        if any(len(column) != length for column, length, _, _ in self.spans.values()):
            raise changed_size()
        chunk = Chunk(keys, deltas, kinds, parts, None, groups, times, self.first)
        if dropped is None:
            return chunk
        if layout.locator or layout.records_kinds or groups is not None or times is not None:
            return chunk.take(np.flatnonzero(~dropped))
        drop = _engines.active.drop  # Only a fingerprint and a delta are left to move.
        deltas = drop(deltas, dropped) if "delta" in parts else deltas
        return Chunk(Keys.of(drop(keys.fingerprints, dropped)), deltas, NO_INTEGER, {})


@functools.lru_cache(16)
def group_layout(hashing: Hashing) -> AnyLayout:
    """A group is any key, whatever its sketch takes."""
    return Layout(hashing, Table.of(hashing, 1), None)


class Batch(NamedTuple):
    """Columns by their nouns ("key", and maybe "delta" and others), to be added whole or not."""

    rules: Rules
    columns: dict[str, Any]
    length: int | None
    """None if some columns are iterators, and then the batch is long."""
    first: int | None = 0

    @property
    def step(self) -> int:
        """The rows in a chunk. One that is to be divided must leave each share worth a call."""
        step = self.rules.step
        most = 4 * step if self.rules.layout.spelling_bytes else max(step, _DIVIDED_ROWS)
        return most if self.columns.keys() & {"group", "time"} else step

    @property
    def is_one_chunk(self) -> bool:
        return self.length is not None and self.length <= self.step

    @property
    def is_small(self) -> bool:
        return self.length is not None and self.length <= self.rules.at_once

    def all_rows(self) -> Rows:
        assert self.length
        spans = {
            noun: (column, self.length, 0, self.length) for noun, column in self.columns.items()
        }
        return Rows(self.rules, spans, self.first)

    def split(self, step: int) -> Iterator[Rows]:
        lengths = {n: len(c) for n, c in self.columns.items() if not isinstance(c, Iterator)}
        for start in itertools.count(0, step):
            spans = {}
            for noun, column in self.columns.items():
                if noun in lengths:
                    length = lengths[noun] if self.length is None else self.length
                    spans[noun] = column, length, start, max(start, min(start + step, length))
                else:
                    items = list(itertools.islice(column, step))
                    spans[noun] = items, len(items), 0, len(items)
            counts = {noun: stop - begin for noun, (_, _, begin, stop) in spans.items()}
            if len(set(counts.values())) > 1:
                short = min(counts, key=counts.__getitem__)
                raise ValueError(
                    f"unequal lengths: the {short}s ran out at position {start + counts[short]}"
                )
            if not counts["key"]:
                return
            yield Rows(self.rules, spans, None if self.first is None else self.first + start)
