"""Checking a distributed frame's schema, so that a job that must fail never starts."""

from __future__ import annotations

from collections.abc import Callable, Hashable, Sequence
from typing import Any

from ..errors import MissingColumnError
from ..layout import KEY_TYPES, AnyLayout
from .keys import FLOAT_CURE, key_rule


def check_columns(
    layout: AnyLayout,
    names: Sequence[Hashable],
    key: Hashable,
    delta: Hashable | None,
    type_of: Callable[[Any], tuple[type | None, str]],
) -> None:
    """`type_of` gives a column's values as int, float, str, bytes, `object` (unknown until read)
    or None (anything else), and the name that the frame has for that type."""
    for name in (key,) if delta is None else (key, delta):
        if name not in names:
            raise MissingColumnError(f"the frame has no column {name!r}; it has {list(names)}")
        if list(names).count(name) > 1:
            raise ValueError(f"the frame has more than one column named {name!r}")
    kind, shown = type_of(key)
    if kind is float:
        raise TypeError(f"the key column {key!r} holds floats ({shown}): {FLOAT_CURE}")
    if kind is not object and not (kind and KEY_TYPES[kind] & layout.key_types):
        raise TypeError(f"the key column {key!r} is of type {shown}, but {key_rule(layout)}")
    if delta is not None:
        kind, shown = type_of(delta)
        if kind not in (int, float, object):
            raise TypeError(f"the delta column {delta!r} is of type {shown}, not numbers")
