"""The rules for keys."""

from __future__ import annotations

import itertools
import operator
import reprlib
from collections.abc import Iterable, Iterator
from typing import Any

import numpy as np

from .. import engines
from ..layout import (
    INT_KEYS,
    KEY_TYPES,
    STR_KEYS,
    AnyLayout,
    Array,
    BitLocator,
    BlockLocator,
    Hashing,
    Keys,
    Layout,
)
from ..partial_key import PartialKey
from .arrow import Strings
from .columns import as_column, describe, missing, pieces, unboxed

CHUNK = 2**16
FLOAT_CURE = (
    "keys are integers, strings or bytes. pandas turns an integer column with gaps into floats: "
    "drop the missing rows, then use .astype('int64')"
)


def key_rule(layout: AnyLayout) -> str:
    """The types of key that a sketch takes, for an error message."""
    if isinstance(layout.locator, BlockLocator):
        return "this sketch takes int indices"
    for kind, bit in KEY_TYPES.items():
        if bit == layout.key_types:
            return f"this sketch has key_type={kind.__name__}"
    return "keys are integers, strings or bytes"


def plain_key(layout: AnyLayout, key: Any, position: int | None) -> int | str | bytes:
    """`key` as exactly an int, str or bytes, or an error that says why the sketch refuses it."""
    key = unboxed(key, "key", position)
    subject = describe("key", position)
    plain: int | str | bytes
    if isinstance(key, str):
        plain = str.__str__(key)
    elif isinstance(key, bytes | bytearray | memoryview):
        plain = bytes(memoryview(key))
    elif isinstance(key, float | np.floating):
        if np.isnan(key):
            raise missing("key", position, f"NaN ({FLOAT_CURE})")
        raise TypeError(f"{subject} is the float {key}: {FLOAT_CURE}")
    elif isinstance(key, np.bool_):
        plain = int(key)
    elif hasattr(type(key), "__index__") and not isinstance(key, np.ndarray):
        plain = int(operator.index(key))
    else:
        shown = f"{reprlib.repr(key)}, of type {type(key).__name__}"
        raise TypeError(f"{subject} is {shown}, but {key_rule(layout)}")
    if not KEY_TYPES[type(plain)] & layout.key_types:
        raise TypeError(f"{subject} is of type {type(plain).__name__}, but {key_rule(layout)}")
    if isinstance(plain, int):
        shown = (
            str(plain) if plain.bit_length() <= 128 else f"an integer of {plain.bit_length()} bits"
        )
        if layout.universe and not 0 <= plain < layout.universe:
            name = "n" if isinstance(layout.locator, BlockLocator) else "universe"
            raise ValueError(
                f"{subject} is {shown}, outside 0..{layout.universe - 1} ({name}={layout.universe})"
            )
        if not -(2**63) <= plain < 2**64:
            raise ValueError(
                f"{subject} is {shown}, outside -2**63..2**64-1: pass it as a string or as bytes"
            )
    return plain


def read_keys(
    layout: AnyLayout, column: Any, start: int, stop: int, first: int, partial: bool = False
) -> Keys:
    """Check and fingerprint rows `start` to `stop` of a column. Errors count from `first`.

    With `partial`, a PartialKey stands for its key. Only the fingerprints are then of use.
    """
    if isinstance(column, list) and not _needs_codes(layout):
        # Slicing the list would cost a third as much as hashing it.
        keys = engines.active.fingerprint_objects(layout, column, start, stop)
        if keys is not None:
            return keys
    parts = [
        _from_piece(layout, piece, position, partial)
        for position, piece in pieces(column, start, stop, "key", first)
    ]
    if len(parts) == 1:
        return parts[0]
    return Keys(*map(np.concatenate, zip(Keys.blank(layout, 0), *parts, strict=True)))


def chunks(source: Any) -> Iterator[tuple[Any, int, int, int]]:
    """Any collection of keys, in bounded memory, as the last four arguments of `read_keys`."""
    column = as_column(source, "key")
    if not isinstance(column, Iterator):
        length = len(column)
        for start in range(0, length, CHUNK):
            yield column, start, min(start + CHUNK, length), start
            if len(column) != length:
                raise RuntimeError("the keys changed size while they were read")
        return
    first = 0
    while items := list(itertools.islice(column, CHUNK)):
        yield items, 0, len(items), first
        first += len(items)


def read_set(layout: AnyLayout, source: Iterable[Any], offset: int = 0) -> tuple[Array, Array]:
    """The keys of a query, as an array of integers or of plain objects, and their fingerprints."""
    names, fingerprints = [], [np.empty(0, np.uint64)]
    for column, start, stop, first in chunks(source):
        for position, piece in pieces(column, start, stop, "key", offset + first):
            fingerprints.append(_from_piece(layout, piece, position, partial=True).fingerprints)
            if isinstance(piece, np.ndarray) and len(piece):
                names.append(_as_words(piece))
            elif items := piece if isinstance(piece, list) else piece.tolist():
                names.append(key_array(_plain_keys(layout, items, position, partial=True)))
    if len({part.dtype for part in names}) > 1:
        names = [part.astype(object) for part in names]
    return np.concatenate(names or [np.empty(0, np.int64)]), np.concatenate(fingerprints)


def key_array(keys: list[Any]) -> Array:
    """Plain keys as an array that changes none of them: int64 or uint64 if they fit, or objects."""
    dtype: type = object
    if all(type(key) is int for key in keys):
        low, high = min(keys, default=0), max(keys, default=0)
        dtype = np.int64 if high < 2**63 else np.uint64 if low >= 0 else object
    return np.array(keys, dtype)


def _needs_codes(layout: AnyLayout) -> bool:
    reads_integers = isinstance(layout.locator, BitLocator) and layout.key_types == INT_KEYS
    return reads_integers or isinstance(layout.locator, BlockLocator)


def _as_words(array: Array) -> Array:
    return np.require(array, np.uint64 if array.dtype.str[1:] == "u8" else np.int64, ("C", "A"))


def _from_piece(layout: AnyLayout, piece: Any, first: int, partial: bool) -> Keys:
    if isinstance(piece, list):
        return _from_objects(layout, piece, first, partial)
    if isinstance(piece, Strings):
        if not KEY_TYPES[piece.key_type] & layout.key_types:
            plain_key(layout, piece.key_type(), first)  # Raises.
        keys = piece.fingerprint(layout)
        if keys is None:
            raise ValueError(f"the Arrow array from position {first} points outside its buffers")
        return keys
    if not len(piece):
        return Keys.blank(layout, 0)
    if piece.dtype.kind == "f" and (gaps := np.isnan(piece))[1:].any() and not gaps[0]:
        shown = f"a float, and the one at position {first + gaps.argmax()} is NaN ({FLOAT_CURE})"
        raise missing("key", first, shown)
    if piece.dtype.kind == "f" or not layout.key_types & INT_KEYS:
        plain_key(layout, piece[0], first)  # Raises.
    return _from_integers(layout, _as_words(piece), first)


def _from_integers(layout: AnyLayout, words: Array, first: int) -> Keys:
    engine, unsigned = engines.active, words.view(np.uint64)
    if layout.universe and unsigned.max() >= np.uint64(layout.universe):
        row = int((unsigned >= np.uint64(layout.universe)).argmax())
        plain_key(layout, words[row], first + row)  # Raises.
    codes = fingerprints = engine.fingerprint_integers(layout.hashing, words)
    if isinstance(layout.locator, BlockLocator):
        blocks = unsigned // np.uint64(layout.locator.block_size)
        codes = engine.fingerprint_integers(layout.hashing, blocks)
    elif _needs_codes(layout) and words.min() < 0:
        codes = engine.fingerprint_integers(layout.hashing, unsigned)
    return Keys(fingerprints, codes, np.empty((len(words), 0), np.uint8))


def _from_objects(layout: AnyLayout, items: list[Any], first: int, partial: bool) -> Keys:
    engine, count = engines.active, len(items)
    keys = engine.fingerprint_objects(layout, items, 0, count)
    if keys is None:
        items = _plain_keys(layout, items, first, partial)
        known = {row: key for row, key in enumerate(items) if isinstance(key, PartialKey)}
        for row in known:
            items[row] = "" if layout.key_types & STR_KEYS else b""
        keys = engine.fingerprint_objects(layout, items, 0, count)
        assert keys is not None
        keys.fingerprints[list(known)] = [key.fingerprint for key in known.values()]
    if isinstance(layout.locator, BlockLocator) and count:
        return _from_integers(layout, np.fromiter(map(operator.index, items), np.int64), first)
    if _needs_codes(layout):
        # A code is the fingerprint of a key's low 64 bits, whatever its sign.
        signless = Layout(layout.hashing._replace(negative=0), layout.table, None)
        codes = engine.fingerprint_objects(signless, items, 0, count)
        assert codes is not None
        return keys._replace(codes=codes.fingerprints)
    return keys


def _plain_keys(layout: AnyLayout, items: list[Any], first: int, partial: bool) -> list[Any]:
    """`plain_key` of each item, skipping it for those that need nothing."""
    strings = {kind for kind in (str, bytes) if KEY_TYPES[kind] & layout.key_types}
    low, high = layout.integer_range
    if not layout.key_types & INT_KEYS:
        high = low
    return [
        key
        if type(key) in strings or (type(key) is int and low <= key < high)
        else _own_partial_key(layout, key, position)
        if partial and strings and isinstance(key, PartialKey)
        else plain_key(layout, key, position)
        for position, key in enumerate(items, first)
    ]


def _own_partial_key(layout: AnyLayout, key: PartialKey, position: int) -> PartialKey:
    if Hashing.of(key.seed, key.hash) != layout.hashing:
        raise ValueError(
            f"{describe('key', position)} is a PartialKey from a sketch with another seed or hash"
        )
    return key
