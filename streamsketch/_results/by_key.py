"""Finding a key by any spelling that a sketch takes, though Python may hash them apart."""

from __future__ import annotations

import dataclasses
from collections.abc import Iterable
from typing import TypeVar

import numpy as np

from .._keys.canonical import canonical
from .._keys.fingerprints import fingerprint
from .._layout import ANY_KEY

V = TypeVar("V")


@dataclasses.dataclass(frozen=True, eq=False)
class _Duration:
    value: object


def identity(key: object) -> int | None:
    """The same for all the spellings of a key, and None for what is no key."""
    try:
        return fingerprint(ANY_KEY.hashing, canonical(key))
    except (TypeError, ValueError):
        return None


def for_a_dict(key: object) -> object:
    """An old NumPy's duration would find the integer of its ticks, so it is wrapped."""
    return _Duration(key) if isinstance(key, np.timedelta64) else key


def by_identity(keys: Iterable[object]) -> dict[int | None, object]:
    return {code: key for key in keys if (code := identity(key)) is not None}


class ByKey(dict[object, V]):
    """A dict in which `[]`, `in` and `get` find each key that it was made with by any spelling."""

    _spellings: dict[int | None, object] | None = None

    def _known(self, key: object) -> object:
        try:
            if super().__contains__(for_a_dict(key)):
                return key
        except TypeError:  # A bytearray is a key, though it has no hash.
            pass
        if self._spellings is None:
            self._spellings = by_identity(self)
        return self._spellings.get(identity(key), for_a_dict(key))

    def __getitem__(self, key: object) -> V:
        return super().__getitem__(self._known(key))

    def __contains__(self, key: object) -> bool:
        return super().__contains__(self._known(key))

    def get(self, key: object, default: object = None) -> object:  # type: ignore[override]
        return super().get(self._known(key), default)
