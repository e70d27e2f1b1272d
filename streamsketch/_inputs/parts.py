"""Some rows of a column, in a form that is fingerprinted at once: the base, and parts of parts."""

from __future__ import annotations

import abc
import contextlib
import functools
import itertools
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from .. import _engines
from .._keys.canonical import check_nesting
from .._keys.fingerprints import chain
from .._keys.tags import Canonical, Tag
from .._keys.values import value_of
from .._layout import NO_INTEGER, AnyLayout, Array, Keys
from ..errors import ShapeError
from .rules import checked_key, describe, key_rule, takes_any_key

if TYPE_CHECKING:
    from typing_extensions import Self


class Reading(NamedTuple):
    """Why rows are read, and where they lie in the user's input."""

    layout: AnyLayout
    first: int | None = 0
    """None for the one key of a single call."""
    noun: str = "key"
    partial: bool = False
    """A PartialKey stands for its key. Only the fingerprints are then of use."""
    pairs: bool = True
    """Whether a pair that ends in a number is a key."""
    count_nulls: bool = True
    """Whether a null needs the fingerprint of None."""
    depth: int = 0
    owners: Array | None = None
    """For the members of a column of lists: the row of that column that each lies in."""

    def of_members(self, owners: Array | None = None) -> Reading:
        inner = self._replace(depth=self.depth + 1, partial=False, pairs=True)
        if owners is None:
            return inner
        return inner._replace(owners=owners if self.owners is None else self.owners[owners])

    def position(self, row: int = 0) -> int:
        return (self.first or 0) + (row if self.owners is None else int(self.owners[row]))

    def subject(self, row: int = 0) -> str:
        subject = describe(self.noun, None if self.first is None else self.position(row))
        return f"a member of {subject}" if self.depth else subject


class Hashed(NamedTuple):
    keys: Keys
    nulls: Array | None
    """True for each key that is, or holds, a null. None if there is none."""
    kinds: Array | int = NO_INTEGER
    """NATURAL, NEGATIVE or NO_INTEGER for each key or for all, where the layout records that."""

    @property
    def kind_column(self) -> Array:
        return kind_column(self.kinds, len(self.keys.fingerprints))


def kind_column(kinds: Array | int, count: int) -> Array:
    return np.full(count, kinds, np.uint8) if isinstance(kinds, int) else kinds


def either(*masks: Array | None) -> Array | None:
    present = [mask for mask in masks if mask is not None]
    return functools.reduce(np.logical_or, present) if present else None


def any_of(mask: Array) -> Array | None:
    return mask if mask.any() else None


class Part(abc.ABC):
    """`nulls` marks the rows that the column itself calls null. What they hold is ignored."""

    nulls: Array | None = None

    @abc.abstractmethod
    def __len__(self) -> int: ...

    @abc.abstractmethod
    def _take(self, rows: Array) -> Part: ...

    @abc.abstractmethod
    def _hash(self, reading: Reading) -> Hashed: ...

    @abc.abstractmethod
    def _canonical(self) -> list[Canonical]: ...

    def with_nulls(self, nulls: Array | None) -> Self:
        self.nulls = either(self.nulls, nulls)
        return self

    def take(self, rows: Array) -> Part:
        return self._take(rows).with_nulls(None if self.nulls is None else any_of(self.nulls[rows]))

    def hash(self, reading: Reading) -> Hashed:
        """Check and fingerprint the rows."""
        if self.nulls is None:
            return self._hash(reading)
        if self.nulls.all():  # Then the column's type does not matter.
            hashed = Hashed(Keys.blank(reading.layout, len(self)), None)
        else:
            hashed = self._hash(reading)
        keys, nulls, kinds = hashed
        if reading.count_nulls:
            null = chain(reading.layout.hashing, Tag.NULL)
            _engines.active.fill(keys.fingerprints, self.nulls, null)
            if reading.layout.records_kinds:
                kinds = np.where(self.nulls, np.uint8(NO_INTEGER), np.asarray(kinds, np.uint8))
        return Hashed(keys, either(nulls, self.nulls), kinds)

    def canonical(self) -> list[Canonical]:
        """The keys of rows that have passed `hash`."""
        if self.nulls is None:
            return self._canonical()
        present = iter(self._take(np.flatnonzero(~self.nulls))._canonical())
        return [None if null else next(present) for null in self.nulls.tolist()]

    def tagged_words(self) -> tuple[Tag, Array] | None:
        """If the rows have passed `hash` and share a tag: that, and a row of words for each."""
        return None

    def resolved(self) -> Part:
        """The same rows, in a part that deltas and times are read from."""
        return self

    def refuse_numbers(self, first: int) -> None:
        """Raise if these rows, as the second members of pairs, could be deltas."""
        return

    def show_null(self, row: int) -> str:
        """What to call the null in a row."""
        return "null"

    def first_present(self) -> int:
        return 0 if self.nulls is None else int(self.nulls.argmin())

    def _require_any_key(self, reading: Reading) -> None:
        if not takes_any_key(reading.layout):
            row = self.first_present()
            (key,) = self.take(np.array([row])).canonical()
            checked_key(reading.layout, value_of(key), reading.subject(row))  # Raises.


def require_tuples(reading: Reading) -> None:
    if not takes_any_key(reading.layout):
        raise ShapeError(
            f"{reading.subject()} is a tuple, but {key_rule(reading.layout)}: pass one column"
        )
    check_nesting(reading.depth, reading.subject())


class Tuples(Part):
    """A frame or a struct: one tuple a row."""

    def __init__(self, members: list[Part], length: int) -> None:
        self.members, self._length = members, length

    def __len__(self) -> int:
        return self._length

    def show_null(self, row: int) -> str:
        return "null" if self.nulls is not None and self.nulls[row] else "a tuple with a null"

    def _take(self, rows: Array) -> Part:
        return Tuples([member.take(rows) for member in self.members], len(rows))

    def _canonical(self) -> list[Canonical]:
        columns = [member.canonical() for member in self.members]
        return list(zip(*columns, strict=True)) if columns else [()] * len(self)

    def _hash(self, reading: Reading) -> Hashed:
        require_tuples(reading)
        if not reading.pairs and len(self.members) == 2:
            self.members[1].refuse_numbers(reading.position())
        inner = reading.of_members()
        state, nulls = chain(reading.layout.hashing, Tag.TUPLE, len(self.members)), None
        states = np.full(1 if self.members else len(self), state, np.uint64)
        for member in self.members:
            hashed = member.hash(inner)
            states = _engines.active.mix(states, hashed.keys.fingerprints)
            nulls = either(nulls, hashed.nulls)
        return Hashed(Keys.of(states), nulls)


class Lookup(Part):
    """A categorical: each row is a place in a dictionary."""

    def __init__(self, dictionary: Part, places: Array) -> None:
        self._dictionary, self._places = dictionary, places

    def __len__(self) -> int:
        return len(self._places)

    def expanded(self) -> Part:
        return self._dictionary.take(self._places).with_nulls(self.nulls)

    def resolved(self) -> Part:
        return self.expanded().resolved()

    def refuse_numbers(self, first: int) -> None:
        self.expanded().refuse_numbers(first)

    def _take(self, rows: Array) -> Part:
        return Lookup(self._dictionary, self._places[rows])

    def _canonical(self) -> list[Canonical]:
        return self._dictionary.take(self._places).canonical()

    def _hash(self, reading: Reading) -> Hashed:
        if len(self._dictionary) < len(self):
            with contextlib.suppress(TypeError, ValueError):  # A bad entry may be unused.
                keys, nulls, kinds = self._dictionary.hash(reading)
                places = self._places.astype(np.intp)
                nulls = None if nulls is None else any_of(nulls[places])
                kinds = kinds if isinstance(kinds, int) else kinds[places]
                return Hashed(keys.take(places), nulls, kinds)
        return self.expanded().hash(reading)


class Joined(Part):
    """Rows that lie in several chunks. `take` wants them in rising order."""

    def __init__(self, chunks: list[Part]) -> None:
        self.chunks = chunks
        self.starts = [0, *itertools.accumulate(map(len, chunks))]

    def __len__(self) -> int:
        return self.starts[-1]

    def refuse_numbers(self, first: int) -> None:
        for chunk, start in zip(self.chunks, self.starts, strict=False):
            chunk.refuse_numbers(first + start)

    def _take(self, rows: Array) -> Part:
        shares = np.split(rows, np.searchsorted(rows, self.starts[1:-1]))
        by_chunk = zip(self.chunks, shares, self.starts, strict=False)
        return Joined([chunk.take(share - start) for chunk, share, start in by_chunk if len(share)])

    def _canonical(self) -> list[Canonical]:
        return [key for chunk in self.chunks for key in chunk.canonical()]

    def _hash(self, reading: Reading) -> Hashed:
        hashed = [
            chunk.hash(reading._replace(first=reading.position(start)))
            for chunk, start in zip(self.chunks, self.starts, strict=False)
        ]

        def joined(columns: list[Array | int | None], dtype: type) -> Array:
            filled = (0 if column is None else column for column in columns)
            sized = map(np.broadcast_to, filled, map(len, self.chunks))
            return np.concatenate([np.empty(0, dtype), *sized], dtype=dtype, casting="unsafe")

        return Hashed(
            Keys.joined([each.keys for each in hashed]),
            any_of(joined([each.nulls for each in hashed], np.bool_)),
            joined([each.kinds for each in hashed], np.uint8),
        )
