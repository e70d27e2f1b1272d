"""A batch of updates, checked a chunk at a time."""

from __future__ import annotations

import itertools
from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np

from .. import engines
from ..keys.plain import Plain
from ..layout import AnyLayout, Array, Keys
from . import slices
from .deltas import null_rows, read_numbers
from .objects import changed_size
from .parts import Part, Reading, either
from .reading import CHUNK
from .rules import missing, takes_any_key

_SPELLING_BYTES_AT_ONCE = 2**22


class Rules(NamedTuple):
    """How a call's rows become updates."""

    layout: AnyLayout
    real: bool
    nulls: str = "refuse"
    delta: int | float = 1
    """The checked delta of every row, where there is no column of them."""
    pairs: bool = True
    """Whether a pair that ends in a number is a key."""

    @property
    def step(self) -> int:
        """The rows in a chunk."""
        return min(CHUNK, _SPELLING_BYTES_AT_ONCE // max(1, self.layout.spelling_bytes))

    @property
    def at_once(self) -> int:
        """The most rows that are cheaper to read whole than to add to a draft."""
        return max(self.step, 2 * self.layout.size // self.layout.touched)


class Chunk(NamedTuple):
    """Checked updates."""

    keys: Keys
    deltas: Array
    """One for each key, or one for all."""
    kinds: Array | int
    part: Part
    """The keys as they were given, dropped rows included."""
    dropped: Array | None = None

    @property
    def length(self) -> int:
        return len(self.keys.fingerprints)

    def plain(self, rows: Array) -> list[Plain]:
        """The keys of some updates, which are given in rising order."""
        rows = rows if self.dropped is None else np.flatnonzero(~self.dropped)[rows]
        return self.part.take(rows).plain()


class Rows(NamedTuple):
    """Some rows of each column, unchecked. A span is a column, its length, a start and a stop."""

    rules: Rules
    spans: dict[str, tuple[Any, int, int, int]]
    first: int | None
    """The position of the first row in the user's input. None for a single update."""

    def part(self, noun: str) -> Part:
        column, _, start, stop = self.spans[noun]
        return slices.read(column, start, stop)

    def read(self, dropped: Array | None = None) -> Chunk:
        """Check the rows, and leave out those that are `dropped` or that the nulls rule out."""
        layout, real, policy, delta, pairs = self.rules
        reading = Reading(layout, self.first, pairs=pairs, count_nulls=policy == "count")
        part = self.part("key")
        keys, nulls, kinds = part.hash(reading)
        if nulls is not None:
            if policy == "refuse" or (policy == "count" and not takes_any_key(layout)):
                row = int(nulls.argmax())
                raise missing(layout, reading.subject(row), part.show_null(row), policy)
            if policy == "skip":
                dropped = either(dropped, nulls)
        if "delta" in self.spans:
            numbers = self.part("delta")
            if policy != "refuse":
                dropped = either(dropped, null_rows(numbers))
            deltas = read_numbers(numbers, reading.position(), real, unused=dropped)
        else:
            deltas = np.array([delta], np.float64 if real else np.int64)
        if any(len(column) != length for column, length, _, _ in self.spans.values()):
            raise changed_size()
        if dropped is not None:
            drop = engines.active.drop
            simple = layout.locator is None
            keys = Keys.of(drop(keys.fingerprints, dropped)) if simple else keys.take(~dropped)
            deltas = drop(deltas, dropped) if "delta" in self.spans else deltas
            kinds = kinds if isinstance(kinds, int) else kinds[~dropped]
        return Chunk(keys, deltas, kinds, part, dropped)


class Batch(NamedTuple):
    """Columns by their nouns ("key", and maybe "delta" and others), to be added whole or not."""

    rules: Rules
    columns: dict[str, Any]
    length: int | None
    """None if some columns are iterators, and then the batch is long."""
    first: int | None = 0

    @property
    def is_small(self) -> bool:
        return self.length is not None and self.length <= self.rules.at_once

    def whole(self) -> Rows:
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
