"""The paper's locators, which look at every key or block in turn, in bounded memory."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from contextlib import contextmanager

import numpy as np

from .. import _engines
from .._layout import Array, Layout, Locator

_SLOTS_AT_ONCE = 2**18  # It bounds memory, and changes no answer.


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


def largest(
    layout: Layout[Locator],
    count: int,
    keep: int,
    score: Callable[[Array], Array],
    things: str,
    progress: bool,
) -> tuple[Array, Array]:
    """The `keep` best of 0..count-1, best first, and their scores. Ties go to the lower number.

    `score` takes fingerprints, and `things` says on the progress bar what they are.
    """
    best, scores = np.empty(0, np.int64), np.empty(0)
    step = max(_SLOTS_AT_ONCE // layout.locator.table.rows, keep)
    with _bar(count, things, progress) as advance:
        for start in range(0, count, step):
            numbers = np.arange(start, min(start + step, count), dtype=np.int64)
            new = score(_engines.active.fingerprint_integers(layout.hashing, numbers))
            if len(better := np.flatnonzero(new > (scores[-1] if len(best) == keep else 0))):
                best = np.concatenate([best, numbers[better]])
                scores = np.concatenate([scores, new[better]])
                order = np.argsort(-scores, kind="stable")[:keep]
                best, scores = best[order], scores[order]
            advance(len(numbers))
    return best, scores
