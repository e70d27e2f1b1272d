"""Which keys a sketch takes, and the words in which input is refused."""

from __future__ import annotations

import numpy as np

from .._keys.canonical import Canonical, canonical, is_ratio
from .._keys.numeric import show_integer
from .._keys.scalars import is_integer, shown, unboxed
from .._layout import ANY_KEYS, KEY_TYPES, AnyLayout
from ..errors import MissingValueError, ShapeError

NULL_POLICIES = ("refuse", "skip", "count")
FLOAT_CURE = (
    "pandas turns an integer column with gaps into floats: use .astype('Int64'), "
    'and nulls="skip" for the gaps'
)


def describe(noun: str, position: int | None) -> str:
    """The start of an error message."""
    return f"the {noun}" if position is None else f"the {noun} at position {position}"


def missing(layout: AnyLayout, subject: str, null: str, policy: str | None) -> MissingValueError:
    """`policy` is that of an update, or None for a question."""
    cure = 'pass nulls="skip" to drop such rows'
    if takes_any_key(layout):
        cure += ', or nulls="count" to count them under None'
    elif policy != "refuse":
        cure = f"{key_rule(layout)}, so {cure if policy else 'leave it out'}"
    origin = ", as pandas writes a missing value" if null == "NaN" else ", a missing value"
    return MissingValueError(f"{subject} is {null}{origin}: {cure}")


def ambiguous(position: int) -> ShapeError:
    return ShapeError(
        f"{describe('key', position)} is a tuple of two that ends in a number, so it could be a "
        "key or a (key, delta) update: pass deltas=1 to count pairs as keys, or pass the keys and "
        "the deltas as one column each"
    )


def takes_any_key(layout: AnyLayout) -> bool:
    return layout.key_types == ANY_KEYS


def key_rule(layout: AnyLayout) -> str:
    """The one type of key that a sketch takes, for an error message."""
    kind = next(kind for kind, bit in KEY_TYPES.items() if bit == layout.key_types)
    return layout.key_rule or f"this sketch has key_type={kind.__name__}"


def checked_key(layout: AnyLayout, key: object, subject: str) -> Canonical:
    """The canonical form of `key`, or an error that says why the sketch refuses it."""
    if takes_any_key(layout):
        return canonical(key, subject)
    if (key := unboxed(key)) is None:
        return None
    if isinstance(key, float | np.floating):
        if np.isnan(key):
            return None
        raise TypeError(f"{subject} is the float {key}, but {key_rule(layout)}. {FLOAT_CURE}")
    if (
        isinstance(key, str | bytes | bytearray | memoryview | np.bool_)
        or is_integer(key)
        or is_ratio(key)
    ):
        if (checked := canonical(key, subject)) is None:
            return None
    else:
        checked = ()
    if type(checked) not in KEY_TYPES:
        raise TypeError(f"{subject} is {shown(key)}, but {key_rule(layout)}")
    if not KEY_TYPES[type(checked)] & layout.key_types:
        raise TypeError(f"{subject} is of type {type(checked).__name__}, but {key_rule(layout)}")
    if layout.universe and isinstance(checked, int) and not 0 <= checked < layout.universe:
        raise ValueError(
            f"{subject} is {show_integer(checked)}, outside 0..{layout.universe - 1} "
            f"({layout.universe_name}={layout.universe})"
        )
    return checked
