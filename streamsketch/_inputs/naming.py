"""The names of a chunk's keys and groups, in the forms that c/state.c and c/containers/ read."""

from __future__ import annotations

from typing import TYPE_CHECKING, NamedTuple, cast

import numpy as np

from .. import _engines
from .._keys import names
from .._keys.tags import Canonical, Tag
from .._layout import NO_INTEGER, Array
from .arrow import Strings
from .chunks import Chunk
from .objects import Objects
from .parts import Joined, Part, kind_column

if TYPE_CHECKING:
    from typing_extensions import Buffer


class Spans(NamedTuple):
    """Name i has the form `forms[i]`, and the bytes `text[starts[i]:ends[i]]`."""

    text: Buffer
    forms: Array
    starts: Array
    ends: Array

    @classmethod
    def of(cls, keys: list[Canonical]) -> Spans:
        if set(map(type, keys)) <= {str} and (text := "".join(cast("list[str]", keys))).isascii():
            forms, encoded, joined = [names.TEXT] * len(keys), keys, text.encode()
        else:
            named = list(map(names.name_of, keys))
            forms, encoded = [form for form, _ in named], [name for _, name in named]
            joined = b"".join(cast("list[bytes]", encoded))
        lengths = np.fromiter(map(len, cast("list[bytes]", encoded)), np.int64, len(keys))
        ends = lengths.cumsum()
        return cls(joined, np.array(forms, np.uint8), ends - lengths, ends)

    @classmethod
    def of_words(cls, tag: Tag, words: Array) -> Spans:
        text = np.empty(len(words), [("tag", "u1"), ("words", "<u8", words.shape[1:])])
        text["tag"], text["words"] = tag, words
        starts, forms = (
            np.arange(len(text)) * text.itemsize,
            np.full(len(text), names.TAGGED, np.uint8),
        )
        return cls(text.view(np.uint8).data, forms, starts, starts + text.itemsize)


def _strings(part: Part) -> list[Strings] | None:
    chunks = part.chunks if isinstance(part, Joined) else [part]
    strings = [chunk for chunk in chunks if isinstance(chunk, Strings) and chunk.nulls is None]
    return strings if len(strings) == len(chunks) and part.nulls is None else None


def are_at_hand(chunk: Chunk) -> bool:
    """Whether any key's name can be had at no cost to speak of."""
    part = chunk.parts["key"]
    return isinstance(part, Objects) or _strings(part) is not None


def _spans_of(strings: list[Strings]) -> Spans | None:
    columns, texts, used = [], [], 0
    for part in strings:
        if (found := part.spans()) is None:
            return None
        text, starts, ends = found
        low, high = (int(starts.min()), int(ends.max())) if len(starts) else (0, 0)
        forms = np.full(len(starts), names.TEXT if part.key_type is str else names.BYTES, np.uint8)
        columns.append((forms, starts + (used - low), ends + (used - low)))
        texts.append(text[low:high])
        used += high - low
    joined = texts[0] if len(texts) == 1 else b"".join(texts)
    return Spans(joined, *map(np.concatenate, zip(*columns, strict=True)))


def key_names(chunk: Chunk) -> tuple[object, ...]:
    """A list of keys or else `Spans`, and then each update's row in that."""
    part = chunk.parts["key"]
    rows = np.arange(chunk.length) if chunk.rows is None else chunk.rows.astype(np.int64)
    if isinstance(part, Objects) and part.read_by_engine and part.nulls is None:
        items, start = part.in_place()
        return items, rows + start
    if (strings := _strings(part)) and (spans := _spans_of(strings)):
        return *spans, rows
    if part.nulls is None and (tagged := part.tagged_words()):
        return *Spans.of_words(*tagged), rows
    numbers, firsts, _ = _engines.active.number_labels(chunk.keys.fingerprints)
    return *Spans.of(chunk.canonical(firsts)), numbers.astype(np.int64)


def no_names(chunk: Chunk) -> tuple[object, ...]:
    """What stands in for `key_names` where none will be used."""
    forms, edges = np.array([names.CUT_TEXT], np.uint8), np.zeros(1, np.int64)
    return b"", forms, edges, edges, np.zeros(chunk.length, np.int64)


def needs_names(chunk: Chunk) -> bool:
    return bool(kind_column(chunk.kinds, 1).max(initial=0) == NO_INTEGER)


def group_names(chunk: Chunk) -> tuple[object, ...] | None:
    """The groups' labels, each update's number among them, and they as objects or packed keys."""
    if chunk.groups is None:
        return None
    numbers, firsts, _ = _engines.active.number_labels(chunk.groups)
    groups = chunk.canonical(firsts, "group")
    packed = not set(map(type, groups)) <= {str, int, bytes}
    return (
        chunk.groups[firsts],
        numbers,
        list(map(names.packed, groups)) if packed else groups,
        packed,
    )
