"""The keys that a `TopKSketch` holds by name, as columns."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from .._inputs.naming import Spans
from .._keys import names
from .._keys.canonical import Canonical
from .._keys.names import FORM_BITS
from .._layout import NO_INTEGER, Array

EXACT = 8
"""A flag beside the form: no part of this key's value lies in the table."""

ENTRY_BYTES = 29
"""What an entry takes of the room, besides its name."""

_PREFIX_BYTES = 32
_KINDS = np.minimum(np.arange(256, dtype=np.uint8) & FORM_BITS, NO_INTEGER)
"""By an entry's flags."""


class Entries(NamedTuple):
    """Row i's name is `lengths[i]` bytes of `text`, from `starts[i]`.

    An integer needs none, since its fingerprint can be turned back.
    """

    fingerprints: Array
    counts: Array
    flags: Array
    starts: Array
    lengths: Array
    text: bytes

    @classmethod
    def of(
        cls, fingerprints: Array, counts: Array, flags: Array, ends: Array, text: bytes
    ) -> Entries:
        """With names that follow one another."""
        edges = np.zeros(len(ends) + 1, np.int64)
        edges[1:] = ends
        return cls(fingerprints, counts, flags, edges[:-1], edges[1:] - edges[:-1], text)

    @classmethod
    def nameless(cls, fingerprints: Array, counts: Array, flags: Array) -> Entries:
        starts, lengths = np.zeros(len(flags), np.int64), np.zeros(len(flags), np.int64)
        return cls(fingerprints, counts, flags, starts, lengths, b"")

    @property
    def kinds(self) -> Array:
        kinds: Array = _KINDS.take(self.flags)
        return kinds

    @property
    def exact(self) -> Array:
        return self.flags >= EXACT

    @property
    def size(self) -> int:
        return ENTRY_BYTES * len(self.flags) + int(self.lengths.sum())

    def rows_of(self, fingerprints: Array) -> Array:
        """Each fingerprint's row, or -1."""
        if not len(known := self.fingerprints):
            return np.full(len(fingerprints), -1)
        order = np.argsort(known)
        rows = order[np.searchsorted(known[order], fingerprints) % len(known)]
        return np.where(known[rows] == fingerprints, rows, -1)

    def where(self, chosen: Array) -> Entries:
        return self.take(chosen.nonzero()[0])

    def take(self, rows: Array) -> Entries:
        fingerprints, counts, flags, starts, lengths, text = self
        return Entries(
            fingerprints[rows], counts[rows], flags[rows], starts[rows], lengths[rows], text
        )

    def in_order(self) -> Entries:
        return self.take(np.argsort(self.fingerprints))

    def followed_by(self, other: Entries) -> Entries:
        if not len(self.flags):
            return other
        other = other._replace(starts=other.starts + len(self.text))
        columns = [np.concatenate(pair) for pair in zip(self[:-1], other[:-1], strict=True)]
        return Entries._make([*columns, self.text + other.text])

    def names(self) -> bytes:
        """One after another, with nothing else."""
        spans = zip(self.starts.tolist(), self.lengths.tolist(), strict=True)
        return b"".join([self.text[start : start + length] for start, length in spans])

    def compacted(self) -> Entries:
        """An entry then takes just `ENTRY_BYTES` and its name."""
        starts = self.lengths.cumsum(dtype=np.int64) - self.lengths
        return self._replace(
            starts=starts, lengths=self.lengths.astype(np.int32), text=self.names()
        )

    def name(self, row: int) -> tuple[int, bytes]:
        start = self.starts.item(row)
        return self.flags.item(row) & FORM_BITS, self.text[start : start + self.lengths.item(row)]

    def cut(self, longest: int) -> Entries:
        """Of each name above `longest`, keep just the start."""
        if self.lengths.max(initial=0) <= longest:
            return self
        forms, long = self.flags & FORM_BITS, self.lengths > longest
        is_text = (forms == names.TEXT) | (forms == names.CUT_TEXT)
        is_bytes = (forms == names.BYTES) | (forms == names.CUT_BYTES)
        cut = self.flags & EXACT | np.where(is_bytes, names.CUT_BYTES, names.CUT_TEXT)
        return self._replace(
            flags=np.where(long, cut, self.flags).astype(np.uint8),
            lengths=np.where(long, _PREFIX_BYTES * (is_text | is_bytes), self.lengths),
        )


class Pace(NamedTuple):
    """When names are admitted, and when they are reviewed."""

    tick: int = 0
    """Counts the updates. It starts from a salt in its high bits, taken from the entries."""
    due: int = 0
    threshold: float = 0.0
    """An update admits its key with the chance |delta| / threshold."""
    certain: float = 0.0
    """A larger delta than this always does."""
    allowance: float = 0.0
    """A review comes once the deltas have used this up, and the tick that is `due` has passed or
    the total is zero."""


def entries_of(keys: Entries, names: list[Canonical]) -> Entries:
    """`keys` with these names, which only those that are no integers need."""
    text, forms, starts, ends = Spans.of(names)
    lengths = np.where(forms < NO_INTEGER, 0, ends - starts)
    flags = keys.flags & EXACT | forms
    return keys._replace(flags=flags, starts=starts, lengths=lengths, text=bytes(text))
