"""From a summary's exact entries and its decoded table to a ranked list."""

from __future__ import annotations

import contextlib
import math
from typing import Any, NamedTuple

import numpy as np

from .._engines import extension, twin
from .._engines.numpy_keys import unmix
from .._keys import names
from .._keys.fingerprints import fingerprint
from .._keys.values import value_of
from .._layout import NEGATIVE, NO_INTEGER, Array, Hashing
from ..partial_key import partial_key
from .entries import Entries


class Candidates(NamedTuple):
    fingerprints: Array
    kinds: Array
    values: Array
    margins: Array


def _native_choice(
    found: Candidates, k: int, level: float | None, sign: int, noise: float
) -> tuple[Array, float]:
    fingerprints, _, values, margins = found
    if real := values.dtype.kind == "f":
        least = np.float64(max(math.nextafter(noise, math.inf), level or 0)).view(np.uint64).item()
    else:
        least = max(math.floor(noise) + 1, math.ceil(min(level or 0, 2**63 + 1)))
    rows = np.empty(len(values) if level is not None else min(k, len(values)), np.int64)
    count, most = extension.choose_largest(fingerprints, values, margins, least, sign, real, rows)
    return rows[:count], _rounded_up(most)


@twin(_native_choice)
def choose(
    found: Candidates, k: int, level: float | None, sign: int, noise: float
) -> tuple[Array, float]:
    """The rows to list, largest first, and the most that one of the others may be."""
    sizes = np.abs(found.values)
    wanted = np.sign(found.values) == sign if sign else sizes != 0
    listed = wanted & (sizes > noise) if noise else wanted
    if level is not None:
        listed = listed & _at_least(sizes, level)
    rows = np.flatnonzero(listed)
    if level is None and len(rows) > k:
        rows = rows[sizes[rows] >= np.partition(sizes[rows], -k)[-k]] if k else rows[:0]
    rows = rows[np.lexsort((found.fingerprints[rows], -sizes[rows]))]
    rows = rows if level is not None else rows[:k]
    with np.errstate(over="ignore"):
        reach = (found.values * float(sign) if sign else sizes) + found.margins
    reach[rows] = 0
    return rows, _rounded_up(float(reach.max(initial=0)))


def _rounded_up(bound: float) -> float:
    return bound if bound < 2**53 else math.nextafter(bound, math.inf)


def _at_least(sizes: Array, level: float) -> Array:
    """Integers are compared as integers, which floats would round."""
    if sizes.dtype.kind == "f":
        return np.asarray(sizes >= level)
    return np.asarray(sizes >= math.ceil(level) if level < 2**63 else np.zeros(len(sizes), bool))


def keys_of(hashing: Hashing, fingerprints: Array, kinds: Array, entries: Entries) -> list[object]:
    """Each key as a user knows it."""
    negative = kinds == NEGATIVE
    words = unmix(hashing, fingerprints ^ negative * np.uint64(hashing.negative))
    rows = zip(
        fingerprints.tolist(),
        kinds.tolist(),
        words.tolist(),
        entries.rows_of(fingerprints).tolist(),
        strict=True,
    )
    return [
        word - (kind << 64)
        if kind != NO_INTEGER
        else named_key(
            hashing, code, *(entries.name(place) if place >= 0 else (names.CUT_TEXT, b""))
        )
        for code, kind, word, place in rows
    ]


def named_key(hashing: Hashing, code: int, form: int, name: bytes) -> Any:
    """A name counts only if it has the key's fingerprint."""
    if form >= names.CUT_TEXT:
        return partial_key(hashing, code, name, form == names.CUT_TEXT)
    with contextlib.suppress(ValueError, OverflowError, ImportError):
        if fingerprint(hashing, key := names.key_of(form, name)) == code:
            return value_of(key)
    return partial_key(hashing, code, b"", True)
