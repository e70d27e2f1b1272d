"""The keys that are a tag and some words, as docs/format.md defines them."""

from __future__ import annotations

import datetime
import enum
from typing import NamedTuple, TypeAlias

from .._layout import WORD_MASK

NANOSECONDS = {"s": 10**9, "ms": 10**6, "us": 10**3, "ns": 1}
DAY_NANOSECONDS = 86_400 * 10**9
EPOCH = datetime.datetime(1970, 1, 1)
NOT_A_TIME = -(2**63)
"""What NumPy and pandas store for NaT."""


class Tag(enum.IntEnum):
    """The types whose fingerprint is a chain of words. _engines/c/engine.h repeats them."""

    NULL = 0
    TUPLE = 1
    FLOAT = 2
    DATE = 3
    DATETIME = 4
    INSTANT = 5
    FAR_DATETIME = 6
    FAR_INSTANT = 7
    UUID = 8
    IPV4 = 9
    IPV6 = 10
    SCOPED_IPV6 = 11
    DECIMAL = 12
    DURATION = 13
    FAR_DURATION = 14
    TIME_OF_DAY = 15


LAST_TAG_OF_FORMAT_2, LAST_TAG = Tag.SCOPED_IPV6, max(Tag)

FAR = {
    Tag.DATETIME: Tag.FAR_DATETIME,
    Tag.INSTANT: Tag.FAR_INSTANT,
    Tag.DURATION: Tag.FAR_DURATION,
}
"""The tag for nanoseconds that do not fit one word."""


class Tagged(NamedTuple):
    """A key as unsigned 64-bit words."""

    tag: Tag
    words: tuple[int, ...]


Canonical: TypeAlias = "int | str | bytes | Tagged | tuple[Canonical, ...] | None"


def signed(word: int) -> int:
    return word - (word >> 63 << 64)


def day_key(days: int) -> Tagged:
    return Tagged(Tag.DATE, (days & WORD_MASK,))


def time_key(tag: Tag, nanoseconds: int) -> Tagged:
    """A datetime, an instant, a duration or a time of day."""
    if -(2**63) <= nanoseconds < 2**63:
        return Tagged(tag, (nanoseconds & WORD_MASK,))
    seconds, rest = divmod(nanoseconds, 10**9)
    return Tagged(FAR[tag], (seconds & WORD_MASK, rest))


def nanoseconds_of(time: Tagged) -> int:
    first = signed(time.words[0])
    if time.tag == Tag.DATE:
        return first * DAY_NANOSECONDS
    return first if len(time.words) == 1 else first * 10**9 + time.words[1]


def decimal_key(coefficient: int, places: int) -> Tagged:
    """`coefficient / 10**places`, where `places` is positive and as small as it can be."""
    count = (coefficient if coefficient >= 0 else ~coefficient).bit_length() // 64 + 1
    words = (coefficient >> 64 * place & WORD_MASK for place in range(count))
    return Tagged(Tag.DECIMAL, (places, *words))


def coefficient_of(decimal: Tagged) -> int:
    _, *lower, top = decimal.words
    return sum(word << 64 * place for place, word in enumerate([*lower, signed(top)]))
