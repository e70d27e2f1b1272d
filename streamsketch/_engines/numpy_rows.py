"""Filling, dropping, dividing and narrowing the rows of a column, in NumPy."""

from __future__ import annotations

import numpy as np

from .._layout import Array


def fill(words: Array, mask: Array, word: int) -> None:
    words[mask] = word


def drop(words: Array, mask: Array) -> Array:
    """The eight-byte items where `mask` is false."""
    return np.asarray(words[~mask])


def narrow(counters: Array) -> bytes:
    """The counters as they are stored: integers in the fewest bytes, and floats without -0.0."""
    if counters.dtype.kind == "f":
        return bytes((counters + 0.0).astype("<f8").tobytes())
    largest = max(~int(counters.min(initial=0)), int(counters.max(initial=0)))
    width = next(width for width in (1, 2, 4, 8) if largest < 1 << (8 * width - 1))
    return counters.astype(f"<i{width}").tobytes()


def number_labels(labels: Array) -> tuple[Array, Array, Array]:
    """Each row's number, by the first appearance of its label; each number's first row and size."""
    _, firsts, inverse, sizes = np.unique(labels, True, True, True)
    order = np.argsort(firsts)
    return np.argsort(order)[inverse].astype(np.uint32), firsts[order], sizes[order]


def spread(words: Array, numbers: Array, sizes: Array) -> Array:
    """The eight-byte items, sorted stably by their numbers."""
    return np.asarray(words[np.argsort(numbers, kind="stable")])
