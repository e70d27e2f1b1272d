"""The fingerprint of one canonical key, as docs/format.md defines it. Columns give the same."""

from __future__ import annotations

import functools

from .._layout import MIX_STEPS, WORD_MASK, Hashing
from .tags import Canonical, Tag, Tagged

_FIRST_TAG_SALT = 2**32


def mix(word: int) -> int:
    for shift, factor in MIX_STEPS:
        word = (word ^ word >> shift) * factor & WORD_MASK
    return word


@functools.lru_cache(256)
def _tag_salt(hashing: Hashing, tag: Tag) -> int:
    return hashing.salt(_FIRST_TAG_SALT + tag)


def chain(hashing: Hashing, tag: Tag, *words: int) -> int:
    state = _tag_salt(hashing, tag)
    for word in words:
        state = mix(state ^ word)
    return state


def fingerprint(hashing: Hashing, key: Canonical) -> int:
    if isinstance(key, str):
        return hashing.fingerprint(key.encode("utf-8", "surrogatepass"))
    if isinstance(key, bytes):
        return hashing.fingerprint(key)
    if isinstance(key, int):
        return mix(key & WORD_MASK ^ hashing.whitener) ^ (hashing.negative if key < 0 else 0)
    if isinstance(key, Tagged):
        return chain(hashing, key.tag, *key.words)
    if key is None:
        return chain(hashing, Tag.NULL)
    return chain(hashing, Tag.TUPLE, len(key), *(fingerprint(hashing, member) for member in key))
