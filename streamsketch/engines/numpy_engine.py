"""The inner loops in NumPy: the executable specification, and the engine that needs no compiler.

The native engine has the same functions and gives the same results. Arrays are contiguous and
aligned. Integer arithmetic wraps: callers rule out overflow first.
"""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np

from ..layout import (
    CODE_BITS,
    KEY_TYPES,
    LARGEST_PROJECTION,
    LENGTH_BYTES,
    WORD_MASK,
    AnyLayout,
    Array,
    BitLocator,
    BlockLocator,
    Hashing,
    Keys,
    Table,
)

NAME = "numpy"

_MIX_STEPS = ((30, 0xBF58476D1CE4E5B9), (27, 0x94D049BB133111EB), (31, 1))
_ENTRIES_AT_ONCE = 2**19
_U64 = np.uint64


def fingerprint_integers(hashing: Hashing, words: Array) -> Array:
    """Fingerprint an int64 or uint64 array."""
    mixed: Array = words.view(_U64) ^ _U64(hashing.whitener)
    for shift, factor in _MIX_STEPS:
        mixed = (mixed ^ (mixed >> _U64(shift))) * _U64(factor)
    mixed[words < 0] ^= _U64(hashing.negative)
    return mixed


def unmix(hashing: Hashing, codes: Array) -> Array:
    """The uint64 keys that have these fingerprints. Both engines use this one."""
    for shift, factor in reversed(_MIX_STEPS):
        codes = codes * _U64(pow(factor, -1, 2**64))
        codes ^= (codes >> _U64(shift)) ^ (codes >> _U64(2 * shift))
    return codes ^ _U64(hashing.whitener)


def fingerprint_objects(layout: AnyLayout, items: list[Any], start: int, stop: int) -> Keys | None:
    """Fingerprint `items[start:stop]`. None unless all are ints, strs or bytes that are allowed."""
    items = items[start:stop]
    kinds = set(map(type, items))
    if len(items) < stop - start or not all(KEY_TYPES.get(t, 0) & layout.key_types for t in kinds):
        return None
    strings = [
        b""
        if type(key) is int
        else key.encode("utf-8", "surrogatepass")
        if type(key) is str
        else key
        for key in items
    ]
    keys = _fingerprint_strings(layout, strings)
    if int in kinds:
        places = [place for place, key in enumerate(items) if type(key) is int]
        numbers = [items[place] for place in places]
        low, high = layout.integer_range
        if min(numbers) < low or max(numbers) >= high:
            return None
        mixed = fingerprint_integers(
            layout.hashing, np.array([n & WORD_MASK for n in numbers], _U64)
        )
        mixed[[n < 0 for n in numbers]] ^= _U64(layout.hashing.negative)
        keys.fingerprints[places] = mixed
    return keys


def fingerprint_spans(layout: AnyLayout, data: Any, starts: Array, ends: Array) -> Keys | None:
    """Fingerprint the strings `data[start:end]`. None if one lies outside the buffer."""
    data = memoryview(data)
    if ((starts < 0) | (ends < starts) | (ends > np.int64(len(data)))).any():
        return None
    spans = zip(starts.tolist(), ends.tolist(), strict=True)
    return _fingerprint_strings(layout, [bytes(data[start:end]) for start, end in spans])


def fingerprint_views(layout: AnyLayout, views: Array, buffers: tuple[Any, ...]) -> Keys | None:
    """Fingerprint Arrow string views, four uint32 each. None if one points outside its buffer."""
    inline, sources = views.tobytes(), [memoryview(buffer) for buffer in buffers]
    strings = []
    for row, (length, _, buffer, offset) in enumerate(views.tolist()):
        if length <= 12:
            strings.append(inline[16 * row + 4 : 16 * row + 4 + length])
        elif buffer < len(sources) and offset + length <= len(sources[buffer]):
            strings.append(bytes(sources[buffer][offset : offset + length]))
        else:
            return None
    return _fingerprint_strings(layout, strings)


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


def slots(table: Table, fingerprints: Array) -> Array:
    """Each key's slots, as a uint32 array of shape (keys, table.depth)."""
    salts = np.frombuffer(table.salts, _U64).reshape(table.rows, table.picks)
    products = fingerprints[:, None, None] * salts
    last = np.arange(table.width - table.picks, table.width, dtype=_U64)
    cells = (products >> _U64(32)) * (last + _U64(1)) >> _U64(32)
    # Floyd's sampling: a repeat takes the cell that no earlier pick could reach.
    for pick in range(1, table.picks):
        repeats = (cells[..., :pick] == cells[..., pick, None]).any(axis=-1)
        cells[repeats, pick] = last[pick]
    cells += np.arange(0, table.size, table.width, dtype=_U64)[:, None]
    packed: Array = cells << _U64(1) | (products >> _U64(31)) & _U64(1)
    return packed.astype(np.uint32).reshape(len(fingerprints), table.depth)


def signs(slots: Array) -> Array:
    """+1 or -1 for each slot. Both engines use this one."""
    return 1 - 2 * (slots & 1).astype(np.int8)


def add(layout: AnyLayout, counters: Array, keys: Keys, deltas: Array) -> None:
    """Add one delta for each key, or one for all, in stream order.

    The counters change in a single step, so an interrupt cannot leave half a batch. Without a
    locator, they may be int32.
    """
    count = len(keys.fingerprints)
    deltas = np.broadcast_to(deltas, count)
    step = max(1, _ENTRIES_AT_ONCE // layout.touched)
    target = counters if count <= step else counters.copy()
    for start in range(0, count, step):
        part = slice(start, start + step)
        entries = _entries(layout, Keys(*(column[part] for column in keys)))
        cells, weights = (np.hstack(columns) for columns in zip(*entries, strict=True))
        terms = (weights * deltas[part, None]).astype(counters.dtype, copy=False)
        np.add.at(target, cells.ravel(), terms.ravel())
    if target is not counters:
        counters[:] = target


def _entries(layout: AnyLayout, keys: Keys) -> Iterator[tuple[Array, Array]]:
    """The keys' columns of the matrix, as cells and weights: the table's, then the locator's."""
    in_table = slots(layout.table, keys.fingerprints)
    yield layout.locator_size + (in_table >> 1).astype(np.intp), signs(in_table)
    locator = layout.locator
    if isinstance(locator, BlockLocator):
        salts = np.frombuffer(locator.projection_salts, _U64)
        draws = (keys.fingerprints[:, None] * salts >> _U64(48)).astype(np.int32)
        weights = sum(draws >> shift & 15 for shift in (0, 4, 8, 12)) - LARGEST_PROJECTION
        yield slots(locator.table, keys.codes) >> 1, np.asarray(weights)
    elif isinstance(locator, BitLocator):
        pattern = _bit_pattern(keys)
        for bucket in slots(locator.table, keys.fingerprints).T[:, :, None]:
            cells = (bucket >> 1).astype(np.intp) * locator.bucket_size + np.arange(
                pattern.shape[1]
            )
            yield cells, signs(bucket) * pattern
    elif locator:
        in_locator = slots(locator.table, keys.fingerprints)
        yield in_locator >> 1, signs(in_locator)


def _bit_pattern(keys: Keys) -> Array:
    """+1 for each clear bit of code and spelling, -1 for each set bit, 0 past the key's end."""
    codes = keys.codes.astype("<u8").view(np.uint8).reshape(-1, 8)
    used = np.full((len(codes), 1), CODE_BITS)
    if keys.spellings.size:
        used += 8 * LENGTH_BYTES + 8 * keys.spellings[:, :LENGTH_BYTES].copy().view("<u2")
    bits = np.unpackbits(np.hstack([codes, keys.spellings]), axis=1, bitorder="little")
    bits = bits[:, : used.max()]
    pattern: Array = signs(bits) * (np.arange(bits.shape[1]) < used)
    return pattern


def estimate(table: Table, cells: Array, fingerprints: Array) -> Array:
    """The median of each key's signed cells."""
    return medians(slots(table, fingerprints), cells)


def medians(slots: Array, cells: Array) -> Array:
    """The median of each column's signed cells."""
    ordered = np.sort(cells[slots >> 1] * signs(slots), axis=1)
    half = slots.shape[1] // 2
    if slots.shape[1] % 2:
        return ordered[:, half].copy()
    return midpoint(ordered[:, half - 1], ordered[:, half])


def midpoint(a: Array, b: Array) -> Array:
    """(a + b) / 2 without overflow. Integers round toward zero. Both engines use this one."""
    if a.dtype.kind == "f":
        return np.asarray(a / 2 + b / 2)
    floor = (a & b) + ((a ^ b) >> 1)
    return np.asarray(floor + ((floor < 0) & (a ^ b)))


def scatter(slots: Array, values: Array, cells: Array) -> None:
    """cells += A @ values."""
    np.add.at(cells, (slots >> 1).ravel(), (signs(slots) * values[:, None]).ravel())


def gather(slots: Array, cells: Array) -> Array:
    """A.T @ cells, for float64 cells, summed in the order of the slots."""
    terms: Array = cells[slots >> 1] * signs(slots)
    return terms.cumsum(axis=1)[:, -1].copy()


def renumber(slots: Array, size: int) -> tuple[Array, Array]:
    """Number the touched cells, of `size` in all, in the order that `slots` first name them.

    Returns the renumbered slots, and the old number of each new cell.
    """
    cells, first, rank = np.unique(slots.ravel() >> 1, return_index=True, return_inverse=True)
    order = np.argsort(first)
    numbers = np.empty(len(cells), np.uint32)
    numbers[order] = np.arange(len(cells))
    return numbers[rank].reshape(slots.shape) << 1 | slots & 1, cells[order]


def peel(slots: Array, residual: Array, least: int) -> tuple[Array, Array]:
    """The paper's recovery procedure, which subtracts each key's value from `residual`.

    Take the key with the most cells to itself (of those, the one that got there last), give it
    the median of those cells, remove it, and repeat while some key has `least` such cells.
    Returns the values and how many cells each was read from; both are 0 for a key that is left.
    """
    count, depth = slots.shape
    cells = (slots >> 1).astype(np.intp)
    population = np.bincount(cells.ravel(), minlength=len(residual))
    levels = (population[cells] == 1).sum(axis=1)
    values, own_cells = np.zeros(count, residual.dtype), np.zeros(count, np.uint16)

    # Keys that share no cell affect no other, so they can go together.
    alone = levels == depth
    values[alone], own_cells[alone] = medians(slots[alone], residual), depth
    scatter(slots[alone], -values[alone], residual)

    others = np.flatnonzero(~alone).tolist()
    level = dict(zip(others, levels[others].tolist(), strict=True))
    columns = dict(zip(others, slots[others].tolist(), strict=True))
    stacks: list[dict[int, None]] = [{} for _ in range(depth + 1)]
    tenants: dict[int, set[int]] = {}
    for key in others:
        stacks[level[key]][key] = None
        for slot in columns[key]:
            tenants.setdefault(slot >> 1, set()).add(key)
    left = dict(zip(tenants, residual[list(tenants)].tolist(), strict=True))
    real = residual.dtype.kind == "f"

    def wrap(number: Any) -> Any:
        return number if real else (number + 2**63 & WORD_MASK) - 2**63

    while stack := next(filter(None, reversed(stacks[least:])), None):
        key, _ = stack.popitem()
        own = (slot for slot in columns[key] if len(tenants[slot >> 1]) == 1)
        readings = sorted(wrap(-left[s >> 1] if s & 1 else left[s >> 1]) for s in own)
        low, value = readings[(len(readings) - 1) // 2], readings[len(readings) // 2]
        if len(readings) % 2 == 0:
            value = low / 2 + value / 2 if real else (low + value + (low + value < 0)) // 2
        values[key], own_cells[key] = value, len(readings)
        for slot in columns[key]:
            left[slot >> 1] += value if slot & 1 else -value
            sharers = tenants[slot >> 1]
            sharers.remove(key)
            if len(sharers) == 1:
                (heir,) = sharers
                del stacks[level[heir]][heir]
                level[heir] += 1
                stacks[level[heir]][heir] = None
    residual[list(left)] = [wrap(number) for number in left.values()]
    return values, own_cells
