"""Naming partial keys from a list of candidates."""

from __future__ import annotations

from collections.abc import Iterable
from typing import Any

import numpy as np

from .._layout import AnyLayout
from ..partial_key import PartialKey
from .reading import hashed_parts, values_of


def completed(layout: AnyLayout, keys: list[Any], candidates: Iterable[Any] | None) -> list[Any]:
    if candidates is None:
        return keys
    wanted = np.array([key.fingerprint for key in keys if isinstance(key, PartialKey)], np.uint64)
    full: dict[int, Any] = {}
    for part, hashed in hashed_parts(layout, candidates):
        fingerprints = hashed.keys.fingerprints
        rows = np.flatnonzero(np.isin(fingerprints, wanted))
        names = values_of(part.take(rows))
        full.update(zip(fingerprints[rows].tolist(), names.tolist(), strict=True))
    return [full.get(key.fingerprint, key) if isinstance(key, PartialKey) else key for key in keys]
