"""A key's hash, code and cells, as docs/format.md defines them.

A key's *sort* is its kind if it is not spelled, and otherwise `NAMED` plus its tag. What takes
`Words` takes one int or a uint64 array.
"""

from __future__ import annotations

from typing import TypeVar

from .._keys import names
from .._keys.fingerprints import mix as mix_word
from .._keys.tags import Canonical, Tag
from .._layout import WORD_MASK, Array
from .layout import HEAD_BITS, ROWS, TAG_BITS, WORD_BITS, DifferenceLayout

Words = TypeVar("Words", int, Array)

NAMED, STRING_TAG = 3, 63
_NAME_START = HEAD_BITS + TAG_BITS


def mix(words: Words) -> Words:
    return mix_word(words)  # type: ignore[arg-type, return-value]


def key_hash(layout: DifferenceLayout, fingerprint: Words, sort: Words) -> Words:
    salted: Words = fingerprint ^ (sort + 1) * layout.salt & WORD_MASK
    return mix(salted)


def head_of(hash: Words, kind: Words) -> Words:
    """The lowest bits of a code."""
    head: Words = kind | hash >> 1 & 0x7C
    return head


def cells_of(hash: Words, cells: int) -> list[Words]:
    """A key's cell in each row of a table of `cells`."""
    second = mix(first := mix(hash))
    span, rows = 1 << (cells - 1).bit_length(), (first, first >> 32, second, second >> 32)
    places = [(bits & 0xFFFFFFFF) * ROWS + row & span - 1 for row, bits in enumerate(rows)]
    return [place - place // cells * (span // 2) for place in places]


def spelling(key: Canonical) -> tuple[int, bytes]:
    """The tag of a key that is no integer, and the name that must fit in `max_key_bytes`."""
    form, name = names.name_of(key)
    if form == names.TAGGED:
        return name[0], name[1:]
    return (Tag.TUPLE, _without_types(name)) if form == names.TUPLE else (STRING_TAG, name)


def spelled(layout: DifferenceLayout, key: Canonical) -> tuple[int, list[int]] | None:
    """The hash and the words of a key that is no integer, if its name fits."""
    tag, name = spelling(key)
    if len(name) > layout.max_key_bytes:
        return None
    hash = key_hash(layout, layout.hashing.fingerprint(name), NAMED + tag)
    ended = int.from_bytes(name + b"\1", "little")
    code = head_of(hash, NAMED) | tag << HEAD_BITS | ended << _NAME_START
    return hash, [code >> WORD_BITS * word & 2**WORD_BITS - 1 for word in range(layout.words)]


def _without_types(name: bytes) -> bytes:
    """A string and its bytes are one key, so a tuple's name must not tell them apart."""
    out, at = bytearray(name), 0
    while at < len(out):
        first, head = at, 0
        while out[at] >= 128:
            at += 1
        for digit in reversed(out[first : at + 1]):
            head = head << 7 | digit & 127
        length, form = divmod(head, 8)
        out[first] -= form == names.BYTES
        at += 1 if form == names.TUPLE else 1 + length  # The members of a tuple come next.
    return bytes(out)


def name_in(words: list[int]) -> bytes | None:
    """The name in the code of a spelled key. None if it is not ended as a name is."""
    ended = sum(word << WORD_BITS * place for place, word in enumerate(words)) >> _NAME_START
    length, rest = divmod(ended.bit_length(), 8)
    return ended.to_bytes(length + 1, "little")[:-1] if rest == 1 else None


def identity(layout: DifferenceLayout, words: list[int]) -> tuple[int, int] | None:
    """The fingerprint and the sort of the key that has this code, if there can be one."""
    (rest, head), kind = divmod(words[0], 2**HEAD_BITS), words[0] % 4
    if max(words) >> WORD_BITS or (kind != NAMED and any(words[1:])):
        return None
    found = rest, kind
    if kind == NAMED:
        name = name_in(words)
        if name is None or not layout.max_key_bytes or len(name) > layout.max_key_bytes:
            return None
        found = layout.hashing.fingerprint(name), NAMED + rest % 2**TAG_BITS
    return found if head == head_of(key_hash(layout, *found), kind) else None


def key_of(tag: int, name: bytes) -> Canonical:
    """The spelled key that is no string. Raises ValueError if there is none."""
    if tag == Tag.TUPLE:
        return names.key_of(names.TUPLE, name)
    return names.key_of(names.TAGGED, bytes([tag]) + name)
