"""The paper's locators, which look at every key or block in turn, in bounded memory."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from contextlib import contextmanager

import numpy as np

from .. import engines
from ..layout import Array, BlockLocator, Layout, Locator, RowLocator

_SLOTS_AT_ONCE = 2**18


def largest_keys(
    layout: Layout[RowLocator], counters: Array, keep: int, progress: bool = False
) -> Array:
    """The keys of the universe with the largest Count-Sketch estimates, none of them zero."""
    cells = counters[: layout.locator_size]

    def score(fingerprints: Array) -> Array:
        return np.asarray(
            np.abs(engines.active.estimate(layout.locator.table, cells, fingerprints))
        )

    count = layout.integer_range[1] if cells.any() else 0
    with _bar(count, "keys", progress) as advance:
        return _largest(layout, count, keep, score, advance)[0]


def largest_blocks(
    layout: Layout[BlockLocator], counters: Array, keep: int, progress: bool = False
) -> tuple[Array, Array]:
    """The blocks whose projections have the largest median magnitude, and those medians, none of
    them zero."""
    cells = np.abs(counters[: layout.locator_size])

    def score(fingerprints: Array) -> Array:
        values = cells.take(engines.active.slots(layout.locator.table, fingerprints) >> 1)
        values.sort(axis=1)
        return values[:, layout.locator.table.rows // 2]

    count = -(-layout.integer_range[1] // layout.locator.block_size) if cells.any() else 0
    with _bar(count, "blocks", progress) as advance:
        return _largest(layout, count, keep, score, advance)


@contextmanager
def _bar(total: int, things: str, shown: bool) -> Iterator[Callable[[int], object]]:
    """A function to call with each number of things done. A scan of nothing shows no bar."""
    if shown:
        try:
            from tqdm.auto import tqdm
        except ImportError as error:
            raise ImportError("progress=True needs tqdm: pip install tqdm") from error
    if shown and total:
        with tqdm(total=total, desc="Scanning", unit=f" {things}", unit_scale=True) as bar:
            yield bar.update
    else:
        yield lambda done: None


def _largest(
    layout: Layout[Locator],
    count: int,
    keep: int,
    score: Callable[[Array], Array],
    advance: Callable[[int], object],
) -> tuple[Array, Array]:
    """The `keep` best of 0..count-1, best first, and their scores. Ties go to the lower number."""
    best, scores = np.empty(0, np.int64), np.empty(0)
    step = max(_SLOTS_AT_ONCE // layout.locator.table.rows, keep)
    for start in range(0, count, step):
        numbers = np.arange(start, min(start + step, count), dtype=np.int64)
        new = score(engines.active.fingerprint_integers(layout.hashing, numbers))
        if len(better := np.flatnonzero(new > (scores[-1] if len(best) == keep else 0))):
            best = np.concatenate([best, numbers[better]])
            scores = np.concatenate([scores, new[better]])
            order = np.argsort(-scores, kind="stable")[:keep]
            best, scores = best[order], scores[order]
        advance(len(numbers))
    return best, scores
