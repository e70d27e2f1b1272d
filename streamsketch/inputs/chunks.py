"""Checked updates, and their division among groups or panes."""

from __future__ import annotations

import itertools
from collections.abc import Iterator
from typing import NamedTuple

from .. import engines
from ..keys.plain import Plain
from ..layout import Array, Keys
from .parts import Part


class Chunk(NamedTuple):
    keys: Keys
    deltas: Array
    """One for each key, or one for all."""
    kinds: Array | int
    parts: dict[str, Part]
    """The keys and any groups, as they were given."""
    rows: Array | None = None
    """Each update's row in `parts`, if that is not its own number."""
    groups: Array | None = None
    """The fingerprint of each update's group."""
    times: Array | None = None

    @property
    def length(self) -> int:
        return len(self.keys.fingerprints)

    def source_rows(self, rows: Array) -> Array:
        return rows if self.rows is None else self.rows[rows]

    def plain(self, rows: Array, noun: str = "key") -> list[Plain]:
        """The keys or groups of some updates, which are given in rising order."""
        return self.parts[noun].take(self.source_rows(rows)).plain()

    def take(self, rows: Array) -> Chunk:
        return self._select(rows, self.source_rows(rows))

    def _select(self, rows: Array | slice, sources: Array) -> Chunk:
        keys, deltas, kinds, parts, _, groups, times = self
        return Chunk(
            keys.take(rows),
            deltas if len(deltas) < len(keys.fingerprints) else deltas[rows],
            kinds if isinstance(kinds, int) else kinds[rows],
            parts,
            sources,
            None if groups is None else groups[rows],
            None if times is None else times[rows],
        )

    def split(self, labels: Array) -> tuple[Array, Iterator[Chunk]]:
        """The first row of each distinct label, in rising order, and each label's updates."""
        order, ends = engines.active.partition(labels)
        if len(ends) == 1:
            return order[:1], iter([self])
        edges, ordered = [0, *ends.tolist()], self.take(order)
        sources = self.source_rows(order)
        spans = itertools.starmap(slice, itertools.pairwise(edges))
        return order[edges[:-1]], (ordered._select(span, sources[span]) for span in spans)
