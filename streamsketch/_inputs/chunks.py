"""Checked updates, and their division among groups or panes."""

from __future__ import annotations

import functools
import itertools
import operator
from collections.abc import Callable, Iterator
from typing import NamedTuple

import numpy as np

from .. import _engines
from .._keys.canonical import Canonical
from .._layout import Array, Keys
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
    first: int | None = None
    """The position of the parts' first row in the user's input. None for a single update."""

    @property
    def length(self) -> int:
        return len(self.keys.fingerprints)

    def source_rows(self, rows: Array) -> Array:
        return rows if self.rows is None else self.rows[rows]

    def canonical(self, rows: Array, noun: str = "key") -> list[Canonical]:
        """The keys or groups of some updates, which are given in rising order."""
        return self.parts[noun].take(self.source_rows(rows)).canonical()

    def take(self, rows: Array) -> Chunk:
        return self._moved(lambda column: column[rows], self.source_rows(rows))

    def _moved(self, move: Callable[[Array], Array], sources: Array | None) -> Chunk:
        keys, deltas, kinds, parts, _, groups, times, first = self
        return Chunk(
            keys.moved(move),
            move(deltas) if len(deltas) == len(keys.fingerprints) else deltas,
            kinds if isinstance(kinds, int) else move(kinds),
            parts,
            sources,
            None if groups is None else move(groups),
            None if times is None else move(times),
            first,
        )

    def split(self, labels: Array) -> tuple[Array, Iterator[Chunk]]:
        """The first row of each distinct label, in rising order, and each label's updates."""
        numbers, firsts, sizes = _engines.active.number_labels(labels)
        if len(sizes) <= 1:
            return firsts, iter([self] * len(sizes))
        order = functools.cache(
            lambda: _engines.active.spread(np.arange(len(labels)), numbers, sizes)
        )

        def move(column: Array) -> Array:
            words = column.itemsize == 8
            return _engines.active.spread(column, numbers, sizes) if words else column[order()]

        sources = self.source_rows(order()) if self.parts else None
        ordered = self._moved(move, sources)
        spans = itertools.starmap(slice, itertools.pairwise([0, *sizes.cumsum().tolist()]))
        takers = map(operator.itemgetter, spans)
        return firsts, (
            ordered._moved(take, None if sources is None else take(sources)) for take in takers
        )
