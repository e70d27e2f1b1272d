"""Naming partial keys from candidates: keys, and sketches that hold names."""

from __future__ import annotations

from collections.abc import Iterable, Iterator

import numpy as np

from .._inputs.blobs import is_binary_column, rows_of
from .._inputs.reading import hashed_parts, values_of
from .._inputs.rules import takes_any_key
from .._layout import INT_KEYS, KEY_TYPES, AnyLayout
from .._state.summable import Summable, parts_of, restore
from .._storage.header import MAGIC
from .._storage.records import DEFAULT_MAX_BYTES
from ..partial_key import PartialKey


def completed(
    layout: AnyLayout, keys: list[object], candidates: Iterable[object] | None
) -> list[object]:
    if candidates is None:
        return keys
    wanted = np.array([key.fingerprint for key in keys if isinstance(key, PartialKey)], np.uint64)
    full: dict[int, object] = {}
    for part, hashed in hashed_parts(layout, keys_in(layout, candidates, bool(len(wanted)))):
        fingerprints = hashed.keys.fingerprints
        rows = np.flatnonzero(np.isin(fingerprints, wanted))
        names = values_of(part.take(rows))
        full.update(zip(fingerprints[rows].tolist(), names.tolist(), strict=True))
    return [full.get(key.fingerprint, key) if isinstance(key, PartialKey) else key for key in keys]


def _holds_names(item: object) -> bool:
    if isinstance(item, bytes | bytearray | memoryview):
        return item[: len(MAGIC)] == MAGIC
    return isinstance(item, Summable)


def keys_in(layout: AnyLayout, candidates: Iterable[object], needed: bool) -> Iterable[object]:
    """A column that can hold no sketch stays a column."""
    if _holds_names(candidates):
        return _expanded(layout, [candidates], needed)
    if is_binary_column(candidates):
        return _expanded(layout, (item for _, item in rows_of(candidates)), needed)
    typed = any(
        hasattr(candidates, name)
        for name in ("dtype", "shape", "__arrow_c_stream__", "__arrow_c_array__")
    )
    if typed or isinstance(candidates, str | bytes | range) or not isinstance(candidates, Iterable):
        return candidates
    return _expanded(layout, candidates, needed)


def _expanded(layout: AnyLayout, candidates: Iterable[object], needed: bool) -> Iterator[object]:
    for item in candidates:
        if type(item) is str or not _holds_names(item):
            yield item
        elif needed:
            holder = item if isinstance(item, Summable) else restore(item, DEFAULT_MAX_BYTES)  # type: ignore[arg-type]
            _, state, lock = parts_of(holder)
            for key in lock.read(lambda state: list(state.named_keys()), state):
                if (
                    takes_any_key(layout)
                    or KEY_TYPES.get(type(key), 0) & layout.key_types & ~INT_KEYS
                ):
                    yield key
