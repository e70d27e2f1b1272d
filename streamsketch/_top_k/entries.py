"""The keys that a `TopKSketch` holds by name, as columns."""

from __future__ import annotations

from typing import Any, NamedTuple

import numpy as np

from .._keys import names
from .._keys.canonical import Canonical
from .._keys.names import FORM_BITS
from .._layout import NO_INTEGER, Array
from . import summary_loops

EXACT = 8
"""A flag beside the form: no part of this key's value lies in the table."""

_PREFIX_BYTES = 32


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
        return cls.of(fingerprints, counts, flags, np.zeros(len(flags), np.int64), b"")

    @property
    def kinds(self) -> Array:
        return np.asarray(np.minimum(self.flags & FORM_BITS, NO_INTEGER))

    @property
    def exact(self) -> Array:
        return self.flags >= EXACT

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
        return summary_loops.join_spans(self.text, self.starts, self.lengths)

    def compacted(self) -> Entries:
        return self._replace(starts=self.lengths.cumsum() - self.lengths, text=self.names())

    def name(self, row: int) -> tuple[int, bytes]:
        start = self.starts.item(row)
        return self.flags.item(row) & FORM_BITS, self.text[start : start + self.lengths.item(row)]

    def with_names(self, rows: Array, keys: list[Canonical], longest: int) -> Entries:
        """Give `rows` the names of `keys`."""
        forms, lengths, text = _encode(keys)
        named = self.flags[rows] & EXACT | forms
        new = Entries.of(self.fingerprints[rows], self.counts[rows], named, lengths.cumsum(), text)
        new = new if (short := new.cut(longest)) is new else short.compacted()
        flags, starts, lengths = self.flags.copy(), self.starts.copy(), self.lengths.copy()
        flags[rows], starts[rows], lengths[rows] = (
            new.flags,
            len(self.text) + new.starts,
            new.lengths,
        )
        return self._replace(flags=flags, starts=starts, lengths=lengths, text=self.text + new.text)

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


def _encode(keys: list[Any]) -> tuple[Array | int, Array, bytes]:
    """Forms, lengths and joined names."""
    if set(map(type, keys)) == {str} and (text := "".join(keys)).isascii():
        return names.TEXT, np.fromiter(map(len, keys), np.int64, len(keys)), text.encode()
    forms, encoded = zip(*map(names.name_of, keys), strict=True)
    return np.array(forms, np.uint8), np.fromiter(map(len, encoded), np.int64), b"".join(encoded)


class Pace(NamedTuple):
    """When names are admitted, and when they are reviewed."""

    tick: int = 0
    """How many updates there have been since the sketch was last exact."""
    due: int = 0
    threshold: float = 0.0
    """An update admits its key with the chance |delta| / threshold."""
    certain: float = 0.0
    """A larger delta than this always does."""
    allowance: float = 0.0
    """A review comes once the deltas have used this up, and the tick that is `due` has passed."""
