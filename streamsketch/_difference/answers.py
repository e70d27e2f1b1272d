"""From the keys that peeling found to a user's answers, which are exact."""

from __future__ import annotations

import contextlib
from collections.abc import Iterable

import numpy as np

from .._inputs.reading import hashed_parts, values_of
from .._keys.canonical import canonical
from .._keys.fingerprints import fingerprint
from .._keys.tags import Canonical
from .._keys.values import value_of
from .._layout import NATURAL, NEGATIVE, NO_INTEGER, Array
from ..errors import CorruptSketchError, RecoveryError
from ..estimates import Estimates
from ..partial_key import PartialKey, partial_key
from . import codes
from .layout import DifferenceLayout
from .peeling import FINGERPRINT, SORT, VALUE, WORD, Peeling, names_of

_SHORT_LIST = 500
"""Up to here, a list of keys costs less than the intervals (benchmarks/speed_difference.py)."""

_EMPTY_KEYS = ("", (), None)
"""Their names fit in no bytes."""


def too_full(keys: int, k: int) -> RecoveryError:
    """`keys` is an estimate, and `k` is that of the smaller sketch."""
    rounded = int(float(f"{keys:.2g}"))
    if keys > k:
        why = f"too many for k={k:,}: build the sketches with k={2 * rounded:_} or more"
    else:
        why = (
            f"but k={k:,} did not recover them all: a value has left int64, or they are more "
            "than that, or this is a rare unlucky seed. Try a larger k"
        )
    error = RecoveryError(f"about {rounded:,} keys differ from zero, {why}")
    error.differences = keys
    return error


def for_missing_names(layout: DifferenceLayout, keys: Array) -> str:
    """Advice, if some keys were too long to spell. Those that candidates named show how long."""
    if keys.dtype != object or PartialKey not in set(map(type, listed := keys.tolist())):
        return ""
    named = [key for key in listed if not isinstance(key, PartialKey)]
    sample = (canonical(key) for key in named[:_SHORT_LIST])
    longest = max(
        (len(codes.spelling(key)[1]) for key in sample if type(key) is not int), default=0
    )
    measure = (
        f"The keys that your candidates named take up to {longest:,} bytes."
        if longest > layout.max_key_bytes
        else "If you pass your own keys as candidates=, this advice says how long they are."
    )
    return (
        f"{len(listed) - len(named):,} of these keys do not fit in max_key_bytes="
        f"{layout.max_key_bytes}, so they have no names: build the sketches with more. {measure}"
    )


def _merged(found: Array) -> Array:
    """Each key once, in the order of the words, without those that were taken back."""
    order = found[:, WORD].copy().argsort()
    found = found.take(order, axis=0)
    if not len(repeats := (found[1:, WORD] == found[:-1, WORD]).nonzero()[0]):
        return found
    rows, values = np.union1d(repeats, repeats + 1), dict[tuple[int, ...], int]()
    for value, *key in found[rows].tolist():
        values[tuple(key)] = values.get(tuple(key), 0) + value
    if not all(-(2**63) <= value < 2**63 for value in values.values()):
        raise RecoveryError("a key's value has left int64, so it cannot be recovered")
    # In sorted order these have the words that the rows had, so the whole stays in order.
    keys = sorted(map(tuple, found[rows, 1:].tolist()))
    found[rows] = [[values.pop(key, 0), *key] for key in keys]
    return found.compress(found[:, VALUE] != 0, axis=0)


def exact(keys: Array, values: Array, cutoff: float | None, advice: str = "") -> Estimates:
    if cutoff == 0 and len(keys) <= _SHORT_LIST and not advice:
        return Estimates._exact(keys.tolist(), values, cutoff)
    margin, resolved = np.zeros(1), np.ones(len(values), bool)
    return Estimates._around(keys, values, margin, resolved, 0.0, cutoff, advice)


class Vector:
    """The keys that are not zero, the largest in magnitude first."""

    def __init__(self, layout: DifferenceLayout, found: Array) -> None:
        found = _merged(found)
        sizes = np.abs(found[:, VALUE]).view(np.uint64)
        if np.count_nonzero(sizes[1:] > sizes[:-1]):
            found = found.take((~sizes).argsort(kind="stable"), axis=0)
        self._layout, self._found, self.values = layout, found, found[:, VALUE]

    @classmethod
    def of(cls, layout: DifferenceLayout, lanes: Array) -> Vector:
        """All that is in `lanes`, which are used up."""
        if not (peeling := Peeling(layout, lanes, True)).extend(layout.cells):
            raise too_full(peeling.keys_in_all(), layout.k)
        return cls(layout, peeling.found)

    def _spelled(self, rows: Array) -> list[Canonical]:
        found, string = self._found[rows], codes.NAMED + codes.STRING_TAG
        keys = list[Canonical](names_of(self._layout, found))
        for place in np.flatnonzero(found[:, SORT] != string).tolist():
            keys[place] = _checked_key(int(found[place, SORT]) - codes.NAMED, keys[place])
        return keys

    def _fingerprints(self) -> Array:
        """Those of the library. A table goes by the hash of a spelled key's name instead."""
        fingerprints, sorts = self._found[:, FINGERPRINT].astype(np.uint64), self._found[:, SORT]
        rows = np.flatnonzero((sorts >= codes.NAMED) & (sorts < codes.NAMED + codes.STRING_TAG))
        fingerprints[rows] = [fingerprint(self._layout.hashing, key) for key in self._spelled(rows)]
        return fingerprints

    def keys(self, candidates: Iterable[object] | None) -> Array:
        words, sorts = self._found[:, WORD].copy(), self._found[:, SORT]
        given = {} if candidates is None else self._among(candidates)
        if not np.count_nonzero((words < 0) != sorts):  # The sort of an integer is its sign.
            return words
        if not sorts.any():
            return words.view(np.uint64)
        keys, hashing = np.empty(len(words), object), self._layout.hashing
        for sort, integers in ((NATURAL, words.view(np.uint64)), (NEGATIVE, words)):
            keys[sorts == sort] = integers[sorts == sort]
        spelled = self._spelled(rows := np.flatnonzero(sorts >= codes.NAMED))
        values = (value_of(key) if isinstance(key, tuple) else key for key in spelled)
        keys[rows] = np.fromiter(values, object, len(rows))
        empty = {fingerprint(hashing, key): key for key in _EMPTY_KEYS}
        rows = np.flatnonzero(sorts == NO_INTEGER)
        for row, word in zip(rows.tolist(), words.view(np.uint64)[rows].tolist(), strict=True):
            if row not in given:
                keys[row] = empty[word] if word in empty else partial_key(hashing, word, b"", True)
        for row, key in given.items():
            keys[row] = key
        return keys

    def _among(self, candidates: Iterable[object]) -> dict[int, object]:
        """The candidate for each row that has one. It also settles if a key is str or bytes."""
        given: dict[int, object] = {}
        index = _Index(self)
        for part, hashed in hashed_parts(self._layout, candidates):
            rows = index.rows_of(hashed.keys.fingerprints, hashed.kind_column)
            if len(chosen := np.flatnonzero((rows >= 0) & (hashed.kind_column == NO_INTEGER))):
                keys = values_of(part.take(chosen)).tolist()
                given.update(zip(rows[chosen].tolist(), keys, strict=True))
        return given

    def identities(self) -> tuple[Array, Array]:
        """The fingerprint and the kind of each key."""
        return self._fingerprints(), np.minimum(self._found[:, SORT], NO_INTEGER)

    def values_at(self, fingerprints: Array, kinds: Array) -> Array:
        values: Array = np.append(self.values, 0)[_Index(self).rows_of(fingerprints, kinds)]
        return values

    def product(self, other: Vector) -> float:
        pairs = zip(
            self.values_at(*other.identities()).tolist(), other.values.tolist(), strict=True
        )
        return float(sum(mine * theirs for mine, theirs in pairs))


class _Index:
    """Finds a vector's keys by their fingerprints and kinds."""

    def __init__(self, vector: Vector) -> None:
        self._layout = vector._layout
        fingerprints, kinds = vector.identities()
        hashes = codes.key_hash(self._layout, fingerprints, kinds.astype(np.uint64))
        self._order = hashes.argsort()
        self._hashes = hashes[self._order]

    def rows_of(self, fingerprints: Array, kinds: Array) -> Array:
        """-1 for a key that is zero."""
        if not len(self._hashes):
            return np.full(len(fingerprints), -1)
        hashes = codes.key_hash(self._layout, fingerprints, kinds.astype(np.uint64))
        places = self._hashes[:-1].searchsorted(hashes)
        return np.where(self._hashes[places] == hashes, self._order[places], -1)


def _checked_key(tag: int, name: object) -> Canonical:
    """Only stored bytes that were made by hand can spell what is no key."""
    assert isinstance(name, bytes)
    with contextlib.suppress(TypeError, ValueError, OverflowError):
        if canonical(value_of(key := codes.key_of(tag, name))) == key:
            return key
    raise CorruptSketchError("the sketch is damaged: it spells a name that is no key's")
