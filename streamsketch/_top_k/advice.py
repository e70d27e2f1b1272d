"""What to change when a list is short, or lacks names."""

from __future__ import annotations

from .._keys.canonical import canonical
from .._keys.names import name_of
from ..partial_key import PartialKey
from .capacity import budget_for
from .layout import LARGEST_BUDGET, PrefixLayout
from .retention import budget_for_names, space_for


def for_missing_names(layout: PrefixLayout, keys: list[object]) -> str:
    """Nothing, unless the listed keys' length is why some have no name."""
    if PartialKey not in set(map(type, keys)):
        return ""
    partial = [key for key in keys if isinstance(key, PartialKey)]
    named = (key for key in keys if not isinstance(key, PartialKey))
    lengths = [len(name_of(key if type(key) is int else canonical(key))[1]) for key in named]
    length = sum(lengths) / max(len(lengths), 1)
    size = f"take about {length:,.0f} bytes each"
    if any(key.prefix for key in partial):  # Only the start of a very long name is kept.
        longest = space_for(layout, False).longest
        length, size = (
            max(length, 2 * longest * len(partial) / len(keys)),
            f"exceed {longest:,} bytes",
        )
        size += ", so that even more may be needed"
    if (budget := budget_for_names(layout, len(keys), length)) == layout.budget:
        return ""
    cure = (
        f"Build the sketch with budget={budget:_}, or pass" if budget <= LARGEST_BUDGET else "Pass"
    )
    return (
        f"The budget has no room for the names of {len(partial):,} of these keys. "
        f"{cure} candidates=. The keys {size}."
    )


def for_short_list(layout: PrefixLayout, keys: float) -> str:
    """`keys` is about how many the table holds."""
    if not keys:
        return 'That is as small as the rounding of float sums: dtype="int64" has none.'
    budget = budget_for(keys)
    if budget and budget <= layout.budget:
        return (
            "The list may be short, because a few keys hide each other in this sketch's "
            "cells: build it with another seed, or use DifferenceSketch."
        )
    if budget:
        cure = f"budget={budget:_} lists them all (up to about {keys:,.0f} keys)."
    else:
        cure = "each doubling shows about twice as many of the keys that stand out."
    return (
        "The list may be short, because the rest are too many and too alike to tell from "
        f"noise. Build the sketch with a larger budget: {cure} DifferenceSketch lists every "
        "key that differs between two streams, in far fewer bytes."
    )
