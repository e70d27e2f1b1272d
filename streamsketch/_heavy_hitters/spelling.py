"""Turning the keys that a bit locator found into integers, strings or bytes.

A string's length and first bytes lie in the same buckets as its code. Its three copies are
averaged, trusting the quiet buckets, and a spelling counts only if it has the key's fingerprint.
benchmarks/accuracy_heavy.py measures the recall of strings that the constants give.
"""

from __future__ import annotations

import itertools

import numpy as np

from .. import _engines
from .._decode.system import unit_of
from .._engines.numpy_engine import signs, unmix
from .._keys.canonical import text_or_bytes
from .._layout import CODE_BITS, KEY_TYPES, LENGTH_BYTES, STR_KEYS, Array, Keys, Layout
from ..partial_key import PartialKey, partial_key
from .buckets import Found
from .layout import BitLocator

Name = str | bytes | PartialKey

_LENGTH_BITS = 8 * LENGTH_BYTES
_FLIPPED_BITS = 9
_MAX_ROUNDS = 20
_BITS_AT_ONCE = 2**14  # Few enough to stay in the cache.
# No fingerprint can check a prefix, so it ends where the chance of a wrong bit passes this.
_PREFIX_DOUBT = 1e-4


def name_integers(layout: Layout[BitLocator], found: Found, wanted: Array) -> list[object]:
    codes = found.codes[wanted]
    negative = (codes != found.fingerprints[wanted]).tolist()
    words = unmix(layout.hashing, codes).tolist()
    return [word - 2**64 * is_negative for word, is_negative in zip(words, negative, strict=True)]


def name_strings(
    layout: Layout[BitLocator], counters: Array, found: Found, wanted: Array
) -> list[object]:
    """The `wanted` keys. The others are spelled as well, to get them out of the way."""
    residual, pending = counters.copy(), np.arange(len(found.values))
    shown = set(wanted.tolist())
    names: dict[int, Name] = {}
    for rounds_left in reversed(range(_MAX_ROUNDS)):
        evidence = _weigh_bits(layout, residual, found, pending)
        spellings, sure_bytes = _harden(layout, evidence)
        done = np.zeros(len(pending), bool)
        for row, key in enumerate(pending.tolist()):
            fingerprint, spelling = int(found.fingerprints[key]), spellings[row].tobytes()
            verified = _check(layout, spelling, fingerprint)
            prefix = spelling[LENGTH_BYTES:][: min(sure_bytes[row], _length(spelling))]
            if key in shown:
                names[key] = _partial(layout, prefix, fingerprint) if verified is None else verified
            done[row] = verified is not None or len(prefix) == layout.locator.max_key_bytes
        if not (done.any() and rounds_left) or done[np.isin(pending, wanted)].all():
            break
        spelled = Keys(
            found.fingerprints[pending[done]], found.codes[pending[done]], spellings[done]
        )
        _engines.active.add(layout, residual, spelled, -found.values[pending[done]])
        pending = pending[~done]
    for row in np.flatnonzero(~done & np.isin(pending, wanted)).tolist():
        key = int(pending[row])
        verified = _repair(layout, spellings[row], evidence[row], int(found.fingerprints[key]))
        names[key] = names[key] if verified is None else verified
    return [names[key] for key in wanted.tolist()]


def _weigh_bits(layout: Layout[BitLocator], residual: Array, found: Found, pending: Array) -> Array:
    """For each pending key and each bit, the log of the odds that the bit is clear."""
    unit = unit_of(found.values)
    values = found.values[pending, None] / unit
    slots = _engines.active.slots(layout.locator.table, found.fingerprints[pending])
    homes = (slots >> 1).astype(np.intp)
    squares = np.broadcast_to(values**2, homes.shape)
    unspelled = np.bincount(homes.ravel(), squares.ravel(), layout.locator.table.size)[homes]
    noise = (found.bucket_noise[homes] / unit) ** 2 + unspelled * (1 + 1e-9) - squares
    weights = 2 * signs(slots) * values / noise
    buckets = residual[: layout.locator_size].reshape(-1, layout.locator.bucket_size)[:, CODE_BITS:]
    evidence = np.empty((len(pending), buckets.shape[1]))
    step = max(1, _BITS_AT_ONCE // buckets.shape[1])
    for part in (slice(start, start + step) for start in range(0, len(pending), step)):
        np.einsum("kr,krb->kb", weights[part], buckets[homes[part]] / unit, out=evidence[part])
    return evidence


def _harden(layout: Layout[BitLocator], evidence: Array) -> tuple[Array, list[int]]:
    """The likeliest spellings, and how many of each key's bytes are beyond doubt."""
    bits = evidence < 0
    bits[:, (layout.locator.max_key_bytes + 1).bit_length() : _LENGTH_BITS] = False
    odds = np.minimum(np.abs(evidence[:, _LENGTH_BITS:]), 50).astype(np.float32)
    doubt = np.exp(-odds).reshape(len(odds), -1, 8).sum(axis=2).cumsum(axis=1)
    sure_bytes = (doubt < _PREFIX_DOUBT).sum(axis=1)
    return np.packbits(bits, axis=1, bitorder="little"), sure_bytes.tolist()


def _length(spelling: bytes) -> int:
    return int.from_bytes(spelling[:LENGTH_BYTES], "little")


def _check(layout: Layout[BitLocator], spelling: bytes, fingerprint: int) -> Name | None:
    """The key, if it has the fingerprint. A string column's bytes may not be UTF-8."""
    data = spelling[LENGTH_BYTES:][: _length(spelling)]
    if layout.hashing.fingerprint(data) != fingerprint:
        return None
    key = text_or_bytes(data) if layout.key_types == STR_KEYS else data
    return key if KEY_TYPES[type(key)] == layout.key_types else _partial(layout, data, fingerprint)


def _repair(
    layout: Layout[BitLocator], spelling: Array, evidence: Array, fingerprint: int
) -> Name | None:
    """Try every setting of the weakest bits, unless the key is too long to be checked."""
    if (length := _length(spelling.tobytes())) == layout.locator.max_key_bytes + 1:
        return None
    used = evidence[: _LENGTH_BITS + 8 * length]
    weakest = [1 << bit for bit in np.argsort(np.abs(used))[:_FLIPPED_BITS].tolist()]
    likeliest = int.from_bytes(spelling.tobytes(), "little")
    for flips in itertools.product(*((0, bit) for bit in weakest)):
        guess = (likeliest ^ sum(flips)).to_bytes(len(spelling), "little")
        if (verified := _check(layout, guess, fingerprint)) is not None:
            return verified
    return None


def _partial(layout: Layout[BitLocator], prefix: bytes, fingerprint: int) -> PartialKey:
    return partial_key(layout.hashing, fingerprint, prefix, layout.key_types == STR_KEYS)
