"""From columns of keys to fingerprints, in NumPy."""

from __future__ import annotations

from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

import numpy as np

from .._keys import names
from .._keys.fingerprints import chain
from .._keys.tags import Tag
from .._layout import (
    HOLDS_NULL,
    INT_KEYS,
    KEY_TYPES,
    LENGTH_BYTES,
    MAX_KEY_SIZE,
    MIX_STEPS,
    NO_INTEGER,
    UNREAD,
    WORD_MASK,
    AnyLayout,
    Array,
    Hashing,
    Keys,
)

if TYPE_CHECKING:
    from typing_extensions import Buffer

_U64 = np.uint64
_UNMIX_STEPS = [(shift, _U64(pow(factor, -1, 2**64))) for shift, factor in reversed(MIX_STEPS)]


def mix(states: Array, words: Array) -> Array:
    """The next link of each chain, from one state for all or one for each."""
    mixed: Array = states ^ words
    for shift, factor in MIX_STEPS:
        mixed = (mixed ^ (mixed >> _U64(shift))) * _U64(factor)
    return mixed


def chain_lists(state: int, words: Array, lengths: Array) -> Array:
    """Continue a chain with a list's length and then its words, for each list in turn."""
    states, starts = mix(np.full(1, state, _U64), lengths.view(_U64)), lengths.cumsum() - lengths
    rows = np.arange(len(lengths))
    for place in range(lengths.max(initial=0)):
        rows = rows[lengths[rows] > place]
        states[rows] = mix(states[rows], words[starts[rows] + place])
    return states


def fingerprint_integers(hashing: Hashing, words: Array) -> Array:
    """Fingerprint an int64 or uint64 array."""
    mixed = mix(np.full(1, hashing.whitener, _U64), words.view(_U64))
    mixed[words < 0] ^= _U64(hashing.negative)
    return mixed


def fingerprint_floats(hashing: Hashing, values: Array, limit: float) -> tuple[Array, Array, int]:
    """Fingerprints, marks and the marks' union. A finite value from `limit` up is UNREAD."""
    with np.errstate(invalid="ignore"):
        nulls, integral = np.isnan(values), (np.trunc(values) == values) & np.isfinite(values)
        unread = integral & (np.abs(values) >= limit)
    integral &= ~unread
    fingerprints = mix(np.full(1, chain(hashing, Tag.FLOAT), _U64), values.view(_U64))
    fingerprints[integral] = fingerprint_integers(hashing, values[integral].astype(np.int64))
    fingerprints[nulls] = chain(hashing, Tag.NULL)
    marks = np.full(len(values), NO_INTEGER, np.uint8)
    marks[integral] = values[integral] < 0
    marks[nulls], marks[unread] = NO_INTEGER | HOLDS_NULL, UNREAD
    return fingerprints, marks, int(np.bitwise_or.reduce(marks))


def highest_tag(keys: bytes) -> int:
    """Among some packed keys, one after another."""
    return names.highest_tag(names.TUPLE, keys)


def unmix(hashing: Hashing, codes: Array) -> Array:
    """The uint64 keys that have these fingerprints. Both engines use this one."""
    for shift, inverse in _UNMIX_STEPS:
        codes = codes * inverse
        codes ^= (codes >> _U64(shift)) ^ (codes >> _U64(2 * shift))
    return codes ^ _U64(hashing.whitener)


def fingerprint_objects(
    layout: AnyLayout, items: list[Any], start: int, stop: int, depth: int
) -> tuple[Keys, Array, int]:
    """The keys `items[start:stop]`, which lie in `depth` tuples, their marks and the marks' union.

    An int, str or bytes that the layout takes is read. Anything else may be marked UNREAD.
    """
    items = items[start:stop]
    items += [None] * (stop - start - len(items))
    allowed = {kind for kind in (str, bytes) if KEY_TYPES[kind] & layout.key_types}
    texts = [key if type(key) in allowed else b"" for key in items]
    strings = [
        key.encode("utf-8", "surrogatepass") if isinstance(key, str) else key for key in texts
    ]
    keys = _fingerprint_strings(layout, strings)
    marks = np.array([NO_INTEGER if type(key) in allowed else UNREAD for key in items], np.uint8)
    marks[np.fromiter(map(len, strings), np.int64) > MAX_KEY_SIZE] = UNREAD
    low, high = layout.integer_range if layout.key_types & INT_KEYS else (0, 0)
    if rows := [row for row, key in enumerate(items) if type(key) is int and low <= key < high]:
        words = np.array([items[row] & WORD_MASK for row in rows], _U64)
        marks[rows] = negative = np.array([items[row] < 0 for row in rows])
        flips = negative * _U64(layout.hashing.negative)
        keys.fingerprints[rows] = fingerprint_integers(layout.hashing, words) ^ flips
    return keys, marks, int(np.bitwise_or.reduce(marks))


def span_strings(data: Buffer, starts: Array, ends: Array) -> list[bytes] | None:
    """The strings `data[start:end]`. None if one is too long, or lies outside `data`."""
    view = memoryview(data)
    outside = (starts < 0) | (ends < starts) | (ends > np.int64(len(view)))
    if outside.any() or (ends - starts > MAX_KEY_SIZE).any():
        return None
    return [
        bytes(view[start:end]) for start, end in zip(starts.tolist(), ends.tolist(), strict=True)
    ]


def view_strings(views: Array, buffers: tuple[Buffer, ...]) -> list[bytes] | None:
    """The strings of Arrow's views, which are four uint32 each. None as for `span_strings`."""
    inline, sources = views.tobytes(), [memoryview(buffer) for buffer in buffers]
    strings = []
    for row, (length, _, buffer, offset) in enumerate(views.tolist()):
        if length <= 12:
            strings.append(inline[16 * row + 4 : 16 * row + 4 + length])
        elif buffer < len(sources) and length <= min(len(sources[buffer]) - offset, MAX_KEY_SIZE):
            strings.append(bytes(sources[buffer][offset : offset + length]))
        else:
            return None
    return strings


def fingerprint_spans(layout: AnyLayout, data: Buffer, starts: Array, ends: Array) -> Keys | None:
    strings = span_strings(data, starts, ends)
    return None if strings is None else _fingerprint_strings(layout, strings)


def fingerprint_views(layout: AnyLayout, views: Array, buffers: tuple[Buffer, ...]) -> Keys | None:
    strings = view_strings(views, buffers)
    return None if strings is None else _fingerprint_strings(layout, strings)


def _fingerprint_strings(layout: AnyLayout, strings: Sequence[bytes]) -> Keys:
    keys = Keys.blank(layout, len(strings))
    keys.fingerprints[:] = np.fromiter(map(layout.hashing.fingerprint, strings), _U64)
    if layout.spelling_bytes:
        most = layout.spelling_bytes - LENGTH_BYTES
        rows = b"".join(
            min(len(key), most + 1).to_bytes(LENGTH_BYTES, "little") + key[:most].ljust(most, b"\0")
            for key in strings
        )
        keys.spellings.ravel()[:] = np.frombuffer(rows, np.uint8)
    return keys
