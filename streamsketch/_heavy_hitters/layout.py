"""The locators of a `HeavyHitterSketch`, and their sizes, which benchmarks/accuracy.py measures."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np

from .._engines.numpy_engine import signs, slots
from .._layout import (
    CODE_BITS,
    INT_KEYS,
    KEY_TYPES,
    LENGTH_BYTES,
    MAX_KEY_BYTES,
    Array,
    Hashing,
    Keys,
    Layout,
    Locator,
    Table,
)
from .._parameters import (
    MAX_DEPTH,
    MAX_SCAN,
    checked_integer,
    counters_within_limit,
    fraction,
    one_of,
)
from .._set_query.layout import TABLE_DEPTH, median_depth, set_query_cells

BIT_ROWS = 3
# A smaller k gets the locator of this one.
_SMALLEST_K = 16
# A misread key passes only by sharing all of the true key's buckets. With fewer, some do.
_FEWEST_BUCKETS = 64


class RowLocator(Locator):
    """A Count-Sketch, for a universe that is small enough to scan."""

    CODE = 1

    def entries(self, keys: Keys) -> Iterator[tuple[Array, Array]]:
        places = slots(self.table, keys.fingerprints)
        yield places >> 1, signs(places)


class BitLocator(Locator):
    """Buckets with a counter for each bit of a key's code and, for strings, of its spelling."""

    CODE = 2

    def __init__(self, hashing: Hashing, width: int, rows: int, max_key_bytes: int) -> None:
        """Integers need no spelling, so for them `max_key_bytes` is 0."""
        super().__init__(hashing, width, rows)
        self.max_key_bytes = max_key_bytes
        self.spelling_bytes = LENGTH_BYTES + max_key_bytes if max_key_bytes else 0
        self.bucket_size = CODE_BITS + 8 * self.spelling_bytes

    def packed(self) -> tuple[object, ...]:
        return *super().packed(), self.max_key_bytes

    def codes(self, hashing: Hashing, fingerprints: Array, negative: Array) -> Array:
        """A code is the fingerprint of a key's low 64 bits, whatever its sign."""
        flips = negative.any()
        return fingerprints ^ negative * np.uint64(hashing.negative) if flips else fingerprints

    def entries(self, keys: Keys) -> Iterator[tuple[Array, Array]]:
        pattern = _bit_pattern(keys)
        for bucket in slots(self.table, keys.fingerprints).T[:, :, None]:
            first = (bucket >> 1).astype(np.intp) * self.bucket_size
            yield first + np.arange(pattern.shape[1]), signs(bucket) * pattern


def _bit_pattern(keys: Keys) -> Array:
    """+1 for each clear bit of code and spelling, -1 for each set bit, 0 past the key's end."""
    codes = keys.codes.astype("<u8").view(np.uint8).reshape(-1, 8)
    used, message = np.full((len(codes), 1), CODE_BITS), codes
    if keys.spellings.size:
        message = np.hstack([codes, keys.spellings])
        used += 8 * LENGTH_BYTES + 8 * keys.spellings[:, :LENGTH_BYTES].copy().view("<u2")
    bits = np.unpackbits(message, axis=1, bitorder="little")
    bits = bits[:, : used.max()]
    pattern: Array = signs(bits) * (np.arange(bits.shape[1]) < used)
    return pattern


def scan_shortlist(k: int) -> int:
    """How many candidates a scan of the universe passes to the set query."""
    return 3 * max(k, _SMALLEST_K)


def heavy_hitter_dimensions(k: int, eps: float, universe: int) -> tuple[int, int, int]:
    """The table's cells, and the locator's rows and width."""
    padded = max(k, _SMALLEST_K)
    if not universe:
        buckets = counters_within_limit(max(padded * max(0.4 / eps, 1.5), _FEWEST_BUCKETS))
        return max(set_query_cells(k, eps), 16 * buckets), BIT_ROWS, buckets
    width = counters_within_limit(padded * max(4 / eps, 16))
    # A light key is shortlisted by mistake when most of its cells hold a heavy key, one of about
    # 1.5 k, with the same sign. The shortlist has room for k such keys of each sign.
    rows = median_depth(4 * width // (3 * padded), padded / universe, least=3)
    assert rows is not None
    shortlist = scan_shortlist(k)
    return max(set_query_cells(shortlist, eps), 16 * shortlist), rows, width


def heavy_hitter_layout(hashing: Hashing, *fields: object) -> Layout[Locator]:
    k, eps, key_types, max_key_bytes, universe, cells, rows, width = fields
    checked_integer("k", k, 1, checked_integer("cells", cells, 0))
    fraction("eps", eps, up_to_one=True)
    max_key_bytes = checked_integer("max_key_bytes", max_key_bytes, 1, MAX_KEY_BYTES)
    key_types = one_of("key_type", key_types, tuple(KEY_TYPES.values()))
    integers = key_types == INT_KEYS
    if universe and not integers:
        raise ValueError("universe needs key_type=int")
    table = Table.of(hashing, checked_integer("cells", cells, TABLE_DEPTH), TABLE_DEPTH)
    width = checked_integer("locator_width", width)
    locator: Locator
    if keys := checked_integer("universe", universe, 0, MAX_SCAN):
        locator = RowLocator(hashing, width, checked_integer("locator_rows", rows, 1, MAX_DEPTH))
    else:
        rows = checked_integer("locator_rows", rows, BIT_ROWS, BIT_ROWS)
        locator = BitLocator(hashing, width, rows, 0 if integers else max_key_bytes)
    return Layout(hashing, table, locator, key_types, keys or None)
