"""The keys of a question: `estimate_many`, `query` and the like."""

from __future__ import annotations

import itertools
import operator
from collections.abc import Iterable, Iterator
from typing import NamedTuple

import numpy as np

from .. import _engines
from .._keys.values import key_array, value_of
from .._layout import AnyLayout, Array
from . import slices
from .arrays import Integers, as_words
from .columns import Once, as_column
from .objects import Objects, changed_size
from .parts import Hashed, Part, Reading
from .rules import missing, takes_any_key

CHUNK = 2**16


class One(list[object]):
    """The key of a single call, which has no position to be named by."""

    def __init__(self, key: object) -> None:
        super().__init__([key])


def _parts(source: object) -> Iterator[Part]:
    column = source[:] if isinstance(source, One) else as_column(source, "key")
    if isinstance(column, Once | Iterator):
        supply = iter(column)
        while items := list(itertools.islice(supply, CHUNK)):
            yield Objects(items)
        return
    length = len(column)
    for start in range(0, length, CHUNK):
        yield slices.read(column, start, min(start + CHUNK, length))
        if len(column) != length:
            raise changed_size()


def hashed_parts(layout: AnyLayout, source: object) -> Iterator[tuple[Part, Hashed]]:
    """Any collection of keys, checked and fingerprinted in bounded memory."""
    first = 0
    for part in _parts(source):
        reading = Reading(layout, None if isinstance(source, One) else first, partial=True)
        hashed = part.hash(reading)
        if hashed.nulls is not None and not takes_any_key(layout):
            row = int(hashed.nulls.argmax())
            raise missing(layout, reading.subject(row), part.show_null(row), None)
        yield part, hashed
        first += len(part)


def values_of(part: Part) -> Array:
    """The keys as a user knows them: an array of integers, or of objects."""
    if isinstance(part, Integers) and part.nulls is None:
        return as_words(part.values)
    keys = part.canonical()
    return key_array([value_of(key) if isinstance(key, tuple) else key for key in keys])


class KeySet(NamedTuple):
    values: Array
    fingerprints: Array
    kinds: Array


def _usual_set(layout: AnyLayout, source: object) -> KeySet | None:
    """An int64 array or a list of str, read at once. For a layout that takes any key."""
    if type(source) is np.ndarray and source.ndim == 1 and source.dtype == np.int64:
        words = source.copy()
        fingerprints = _engines.active.fingerprint_integers(layout.hashing, words)
        return KeySet(words, fingerprints, (words < 0).view(np.uint8))
    if type(source) is list and source and type(source[0]) is str:
        items = source.copy()
        if operator.countOf(map(type, items), str) == len(items):
            hashed = Objects(items).hash(Reading(layout))
            names = np.fromiter(items, object, len(items))
            return KeySet(names, hashed.keys.fingerprints, hashed.kind_column)
    return None


def read_set(layout: AnyLayout, source: Iterable[object]) -> KeySet:
    """The keys of a query. Later changes to `source` leave them alone."""
    if takes_any_key(layout) and (usual := _usual_set(layout, source)):
        return usual
    sets = [
        KeySet(values_of(part), hashed.keys.fingerprints, hashed.kind_column)
        for part, hashed in hashed_parts(layout, source)
    ] or [KeySet(np.empty(0, np.int64), np.empty(0, np.uint64), np.empty(0, np.uint8))]
    if len({each.values.dtype for each in sets}) > 1:
        sets = [each._replace(values=each.values.astype(object)) for each in sets]
    return KeySet(*map(np.concatenate, zip(*sets, strict=True)))
