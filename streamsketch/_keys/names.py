"""A canonical key as a *form* and some bytes, which is how a sketch remembers and stores it."""

from __future__ import annotations

import contextlib
import math
import struct
from collections.abc import Iterator

from .._layout import MAX_NESTING, WORD_MASK
from .canonical import text_or_bytes
from .numeric import MAX_DIGITS
from .tags import DAY_NANOSECONDS, Canonical, Tag, Tagged

# These are repeated in _engines/c/key_names.h. The first two are the marks of integers.
NATURAL, NEGATIVE, TEXT, BYTES, TUPLE, TAGGED, CUT_TEXT, CUT_BYTES = range(8)
FORM_BITS = 7

_WORDS = {
    Tag.NULL: 0,
    **dict.fromkeys((Tag.FLOAT, Tag.DATE, Tag.DATETIME, Tag.INSTANT, Tag.IPV4), 1),
    **dict.fromkeys((Tag.FAR_DATETIME, Tag.FAR_INSTANT, Tag.UUID, Tag.IPV6), 2),
    **{Tag.DURATION: 1, Tag.FAR_DURATION: 2, Tag.TIME_OF_DAY: 1},
}
_LEAST_WORDS = {Tag.SCOPED_IPV6: 3, Tag.DECIMAL: 2}
_MOST_DECIMAL_WORDS = (10**MAX_DIGITS).bit_length() // 64 + 1
_MOST_PLACES = 2 * 10**18 - 3  # That of the smallest Decimal.


def name_of(key: Canonical) -> tuple[int, bytes]:
    if isinstance(key, str):
        return TEXT, key.encode("utf-8", "surrogatepass")
    if isinstance(key, bytes):
        return BYTES, key
    if isinstance(key, int):
        size = ~key if key < 0 else key
        return NEGATIVE * (key < 0), size.to_bytes(-(-size.bit_length() // 8), "little")
    if key is None:
        return TAGGED, bytes([Tag.NULL])
    if isinstance(key, Tagged):
        return TAGGED, struct.pack(f"<B{len(key.words)}Q", key.tag, *key.words)
    return TUPLE, b"".join(map(packed, key))


def packed(key: Canonical) -> bytes:
    """The name, after its length times 8 plus its form, in base 128."""
    form, name = name_of(key)
    head, digits = len(name) << 3 | form, bytearray()
    while head >= 128:
        digits.append(head & 127 | 128)
        head >>= 7
    return bytes([*digits, head]) + name


def _head(data: bytes | memoryview, at: int) -> tuple[int, int, int]:
    """The form of the packed key that starts `at`, and where its name starts and ends."""
    head = 0
    for count, digit in enumerate(data[at : at + 6]):
        head |= (digit & 127) << 7 * count
        if digit < 128 and (end := at + count + 1 + (head >> 3)) <= len(data):
            return head & FORM_BITS, at + count + 1, end
        if digit < 128:
            break
    raise ValueError("a name is cut short")


def unpacked(data: bytes | memoryview, at: int = 0, depth: int = 0) -> tuple[Canonical, int]:
    """The packed key that starts `at`, and where it ends."""
    form, start, end = _head(data, at)
    name = memoryview(data)[start:end] if form == TUPLE else data[start:end]  # Not a copy a level.
    return key_of(form, name, depth), end


def heads(keys: bytes) -> Iterator[tuple[int, int, int]]:
    """As `_head`, for each packed key and each member within it, up to any that is damaged."""
    at = 0
    with contextlib.suppress(ValueError):
        while at < len(keys):
            form, start, end = head = _head(keys, at)
            at = start if form == TUPLE else end
            yield head


def highest_tag(form: int, name: bytes) -> int:
    """The highest tag in a name, as far as it can be read, or 0 if it has none."""
    within = heads(name) if form == TUPLE else [(form, 0, len(name))]
    return max((name[at] for each, at, end in within if each == TAGGED and at < end), default=0)


def key_of(form: int, name: bytes | memoryview, depth: int = 0) -> Canonical:
    """The inverse of `name_of`. Raises ValueError for bytes that are no key's name."""
    if form in (TEXT, BYTES):
        return text_or_bytes(bytes(name)) if form == TEXT else bytes(name)
    if form in (NATURAL, NEGATIVE):
        size = int.from_bytes(name, "little")
        if size <= WORD_MASK >> form:
            return ~size if form == NEGATIVE else size
    elif form == TUPLE and depth < MAX_NESTING:
        members: list[Canonical] = []
        at = 0
        while at < len(name):
            member, at = unpacked(name, at, depth + 1)
            members.append(member)
        return tuple(members)
    elif form == TAGGED and len(name) % 8 == 1:
        tag, words = Tag(name[0]), struct.unpack_from(f"<{len(name) // 8}Q", name, 1)
        if len(words) == _WORDS.get(tag) or len(words) >= _LEAST_WORDS.get(tag, math.inf):
            return _sound(Tagged(tag, words)) if words else None
    raise ValueError("a name is damaged")


def _sound(key: Tagged) -> Tagged:
    """A key whose value can be made, and quickly."""
    tag, (first, *rest) = key
    if tag == Tag.DECIMAL and (len(rest) > _MOST_DECIMAL_WORDS or not 0 < first <= _MOST_PLACES):
        raise ValueError("a name is damaged")
    if tag == Tag.TIME_OF_DAY and first >= DAY_NANOSECONDS:
        raise ValueError("a name is damaged")
    return key
