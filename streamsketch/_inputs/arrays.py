"""Parts that are NumPy arrays: integers, floats, times and UUIDs."""

from __future__ import annotations

import copy

import numpy as np

from .. import _engines
from .._keys.canonical import canonical
from .._keys.fingerprints import chain
from .._keys.numeric import exact_bits
from .._keys.tags import (
    DAY_NANOSECONDS,
    FAR,
    NANOSECONDS,
    NOT_A_TIME,
    Canonical,
    Tag,
    Tagged,
    day_key,
    time_key,
)
from .._layout import HOLDS_NULL, INT_KEYS, KIND_BITS, NATURAL, UNREAD, Array, Keys
from ..errors import MissingValueError
from .parts import Hashed, Part, Reading
from .rules import FLOAT_CURE, ambiguous, checked_key, takes_any_key


def as_words(array: Array) -> Array:
    return np.require(array, np.uint64 if array.dtype.str[1:] == "u8" else np.int64, ("C", "A"))


def chain_of(reading: Reading, tag: Tag, *columns: Array) -> Array:
    states = np.full(1, chain(reading.layout.hashing, tag), np.uint64)
    for words in columns:
        states = _engines.active.mix(states, as_words(words).view(np.uint64))
    return states


class Values(Part):
    def __init__(self, values: Array) -> None:
        self.values = values

    def __len__(self) -> int:
        return len(self.values)

    def _take(self, rows: Array) -> Part:
        taken = copy.copy(self)
        taken.values, taken.nulls = self.values[rows], None
        return taken

    def filled(self) -> Array:
        """The values, with zero for each null."""
        if self.nulls is None:
            return self.values
        if self.values.dtype.itemsize != 8:
            return np.where(self.nulls, self.values.dtype.type(0), self.values)
        values = self.values.copy()
        _engines.active.fill(values.view(np.uint64), self.nulls, 0)
        return values


class Numbers(Values):
    def refuse_numbers(self, first: int) -> None:
        raise ambiguous(first)


class Integers(Numbers):
    def _canonical(self) -> list[Canonical]:
        return list(as_words(self.values).tolist())

    def _hash(self, reading: Reading) -> Hashed:
        layout, engine = reading.layout, _engines.active
        if not layout.key_types & INT_KEYS:
            self._require_any_key(reading)
        words = as_words(self.filled() if layout.universe else self.values)
        unsigned = words.view(np.uint64)
        if layout.universe and unsigned.max() >= np.uint64(layout.universe):
            row = int((unsigned >= np.uint64(layout.universe)).argmax())
            checked_key(layout, words[row], reading.subject(row))  # Raises.
        keys = Keys.of(engine.fingerprint_integers(layout.hashing, words))
        if layout.locator:
            codes = layout.locator.codes(layout.hashing, keys.fingerprints, words < 0)
            keys = keys._replace(codes=codes)
        return Hashed(keys, None, (words < 0).view(np.uint8) if layout.records_kinds else NATURAL)


class Floats(Numbers):
    def show_null(self, row: int) -> str:
        return "null" if self.nulls is not None and self.nulls[row] else "NaN"

    def _canonical(self) -> list[Canonical]:
        return [canonical(value) for value in self.values.tolist()]

    def _hash(self, reading: Reading) -> Hashed:
        if not takes_any_key(reading.layout):
            return self._only_gaps(reading)
        with np.errstate(invalid="ignore"):  # A signalling NaN is a null like any other.
            values = np.require(self.values, np.float64, ("C", "A"))
        hashing, limit = reading.layout.hashing, 2.0 ** exact_bits(self.values.dtype)
        fingerprints, marks, seen = _engines.active.fingerprint_floats(hashing, values, limit)
        if seen & UNREAD:
            bad = marks >= UNREAD
            for row in np.flatnonzero(bad if self.nulls is None else bad & ~self.nulls)[:1]:
                canonical(self.values[row], reading.subject(int(row)))  # Raises.
        nulls = marks & HOLDS_NULL != 0 if seen & HOLDS_NULL else None
        kinds = marks & KIND_BITS if reading.layout.records_kinds else NATURAL
        return Hashed(Keys.of(fingerprints), nulls, kinds)

    def _only_gaps(self, reading: Reading) -> Hashed:
        """A sketch with a key type takes no float, but may skip NaN."""
        gaps = np.isnan(self.values) | (False if self.nulls is None else self.nulls)
        if gaps.all():
            return Hashed(Keys.blank(reading.layout, len(self)), gaps)
        row = int(gaps.argmin())
        if not gaps.any():
            checked_key(reading.layout, self.values[row], reading.subject(row))  # Raises.
        raise MissingValueError(
            f"{reading.subject(row)} is a float, and the one at position "
            f"{reading.position(int(gaps.argmax()))} is NaN. {FLOAT_CURE}"
        )


class Times(Values):
    """Dates in the unit "D", or datetimes, instants, durations or times of day in another."""

    def __init__(self, values: Array, unit: str, tag: Tag) -> None:
        self.values, self.unit, self.tag = values, unit, Tag.DATE if unit == "D" else tag

    def _canonical(self) -> list[Canonical]:
        if self.tag == Tag.DATE:
            return [day_key(days) for days in self.values.tolist()]
        scale = NANOSECONDS[self.unit]
        return [time_key(self.tag, ticks * scale) for ticks in self.values.tolist()]

    def _hash(self, reading: Reading) -> Hashed:
        self._require_any_key(reading)
        if (scale := NANOSECONDS.get(self.unit, 1)) == 1:
            return Hashed(Keys.of(chain_of(reading, self.tag, self.values)), None)
        ticks, most = as_words(self.filled()), (2**63 - 1) // scale
        fingerprints = chain_of(reading, self.tag, ticks * scale)
        if ticks.min() < -most or ticks.max() > most:
            far = (ticks < -most) | (ticks > most)
            seconds, rest = np.divmod(ticks[far], 10**9 // scale)
            fingerprints[far] = chain_of(reading, FAR[self.tag], seconds, rest * scale)
        return Hashed(Keys.of(fingerprints), None)

    def tagged_words(self) -> tuple[Tag, Array] | None:
        ticks, scale = as_words(self.values), NANOSECONDS.get(self.unit, 1)
        is_near = max(-int(ticks.min()), int(ticks.max())) * scale < 2**63
        return (self.tag, (ticks * scale)[:, None]) if is_near else None

    def is_sound(self) -> bool:
        """Whether each count is a time. Arrow and Polars can store some that are not."""
        if self.tag == Tag.TIME_OF_DAY:
            ticks = self.filled()
            return bool(
                ticks.min() >= 0 and ticks.max() < DAY_NANOSECONDS // NANOSECONDS[self.unit]
            )
        return int(self.values.min()) != NOT_A_TIME or int(self.filled().min()) != NOT_A_TIME


class Uuids(Values):
    """A row of two words for each."""

    def _canonical(self) -> list[Canonical]:
        return [Tagged(Tag.UUID, tuple(words)) for words in self.values.tolist()]

    def tagged_words(self) -> tuple[Tag, Array]:
        return Tag.UUID, self.values

    def _hash(self, reading: Reading) -> Hashed:
        self._require_any_key(reading)
        return Hashed(Keys.of(chain_of(reading, Tag.UUID, *self.values.T)), None)
