"""Pairing keys with deltas."""

from __future__ import annotations

import itertools
from collections.abc import Callable, Iterable, Iterator, Mapping, Set
from typing import Any, NamedTuple

import numpy as np

from ..layout import AnyLayout, Array, Keys
from .columns import as_column
from .deltas import plain_number, read_numbers
from .keys import read_keys

_ITERATOR_CHUNK = 2**14


class Batch(NamedTuple):
    """Columns of keys and deltas of one length, unchecked until they are read."""

    layout: AnyLayout
    real: bool
    keys: Any
    deltas: Any
    """A column, or one checked number for every key."""
    length: int
    first: int = 0
    """The position of the first row in the user's input."""

    def read(self, start: int, stop: int) -> tuple[Keys, Array]:
        keys = read_keys(self.layout, self.keys, start, stop, self.first + start)
        if isinstance(self.deltas, int | float):
            deltas, columns = np.array([self.deltas], "f8" if self.real else "i8"), [self.keys]
        else:
            deltas = read_numbers(self.deltas, start, stop, self.first + start, self.real)
            columns = [self.keys, self.deltas]
        short = len(keys.fingerprints) != stop - start
        if short or any(len(column) != self.length for column in columns):
            raise RuntimeError("the keys or deltas changed size during the update; none was added")
        return keys, deltas

    def rows(self, start: int, stop: int) -> Batch:
        deltas = self.deltas[start:stop] if isinstance(self.deltas, list) else self.deltas
        keys = self.keys[start:stop]
        return Batch(self.layout, self.real, keys, deltas, len(keys), self.first + start)


def feed(
    layout: AnyLayout, real: bool, keys: Any, deltas: Any, add: Callable[[Batch], None]
) -> None:
    """Pass the arguments of `update_many` to `add`, which takes all of a batch or none of it.

    Sized keys make one batch. An iterator makes many, and is added up to its first bad item.
    """
    if isinstance(keys, Mapping):
        if deltas is not None:
            raise TypeError("a mapping gives both keys and deltas: pass no deltas beside it")
        keys, deltas = list(keys), list(keys.values())
    keys = as_column(keys, "key")
    if isinstance(deltas, Mapping | Set):
        raise TypeError(f"deltas pair with keys by position, which a {type(deltas).__name__} lacks")
    if isinstance(deltas, Iterable) and getattr(deltas, "ndim", None) != 0:
        deltas = as_column(deltas, "delta")
    else:
        deltas = plain_number(1 if deltas is None else deltas, real, None)

    if isinstance(keys, Iterator):
        _feed_iterator(Batch(layout, real, keys, deltas, 0), add)
        return
    count = len(keys)
    if isinstance(deltas, Iterator):
        deltas = list(itertools.islice(deltas, count + 1))
        if len(deltas) > count:
            raise ValueError(f"unequal lengths: {count} keys but more than {count} deltas")
    if not isinstance(deltas, int | float) and len(deltas) != count:
        raise ValueError(f"unequal lengths: {count} keys but {len(deltas)} deltas")
    add(Batch(layout, real, keys, deltas, count))


def _feed_iterator(stream: Batch, add: Callable[[Batch], None]) -> None:
    supply = None if isinstance(stream.deltas, int | float) else iter(stream.deltas)
    if hasattr(stream.deltas, "__len__"):  # Refuse Arrow strings, which pyarrow reads unchecked.
        read_numbers(stream.deltas, 0, 1, 0, stream.real)
    for first in itertools.count(0, _ITERATOR_CHUNK):
        keys: list[Any] = []
        deltas: list[Any] = []
        try:
            if supply is None:
                keys.extend(itertools.islice(stream.keys, _ITERATOR_CHUNK))
            else:
                _pull_pairs(stream.keys, supply, keys, deltas, first)
        finally:  # What was read before an iterator failed cannot be read again, so it is added.
            chunk = stream._replace(keys=keys, length=len(keys), first=first)
            _add_up_to_error(chunk if supply is None else chunk._replace(deltas=deltas), add)
        if len(keys) < _ITERATOR_CHUNK:
            return


def _pull_pairs(
    key_supply: Iterator[Any],
    delta_supply: Iterator[Any],
    keys: list[Any],
    deltas: list[Any],
    first: int,
) -> None:
    end = object()
    pairs = itertools.zip_longest(key_supply, delta_supply, fillvalue=end)
    try:
        for key, delta in itertools.islice(pairs, _ITERATOR_CHUNK):
            if key is end or delta is end:
                raise ValueError(
                    f"unequal lengths: the {'keys' if key is end else 'deltas'} ran out at "
                    f"position {first + len(keys)}; the updates before it were added"
                )
            deltas.append(delta)
            keys.append(key)
    finally:
        del deltas[len(keys) :]  # Ctrl-C can fall between the two appends.


def _add_up_to_error(batch: Batch, add: Callable[[Batch], None]) -> None:
    """Add a batch of lists. If it is refused, halve it until the bad item stands alone."""
    try:
        return add(batch)
    except OverflowError as error:
        if batch.length == 1:
            raise OverflowError(f"the update at position {batch.first} failed: {error}") from None
    except Exception:
        if batch.length <= 1:
            raise
    _add_up_to_error(batch.rows(0, batch.length // 2), add)
    _add_up_to_error(batch.rows(batch.length // 2, batch.length), add)
