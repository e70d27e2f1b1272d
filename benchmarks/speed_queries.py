"""The rows of the speed benchmark on small set queries."""

from __future__ import annotations

from collections.abc import Iterator, Sequence

import datasketches
import numpy as np
from racing import COUNT, Data, Race, Work, each
from scipy.sparse.linalg import lsqr

from streamsketch import SetQuerySketch

CALLS = 10

Keys = np.ndarray | Sequence[object]


def filled(keys: Keys, deltas: np.ndarray | None = None, dtype: str = "int64") -> SetQuerySketch:
    sketch = SetQuerySketch(100, dtype=dtype)
    sketch.update_many(keys, deltas)
    return sketch


def querying(sketch: SetQuerySketch, keys: Keys, method: str = "refine") -> Work:
    return each(lambda asked: sketch.query(asked, method=method).estimate, [keys] * CALLS)


def beside_least_squares(data: Data) -> Iterator[Race]:
    """SciPy solves the same system, from the sketch's own counters and columns."""

    def solving(sketch: SetQuerySketch, keys: Keys) -> Work:
        cells = sketch.counters.astype(np.float64)
        return each(lambda asked: lsqr(sketch.matrix(asked).astype(float), cells), [keys] * CALLS)

    keys, zipf = np.arange(1, 101), filled(data.zipf)
    noise = np.random.default_rng(1000).normal(size=COUNT)
    for name, sketch, asked, method in (
        ("100 int64 keys", zipf, keys, "refine"),
        ("100 keys, peel", zipf, keys, "peel"),
        ("1 key", zipf, keys[:1], "refine"),
        ("100 keys, Gaussian tail", filled(np.arange(COUNT), noise, "float64"), keys, "refine"),
        ("100 keys, no tail", filled(keys, keys), keys, "refine"),
    ):
        rivals = {"SciPy lsqr": solving(sketch, asked)}
        yield Race(f"`query`, {name}", querying(sketch, asked, method), rivals, CALLS)


def beside_single_estimates(data: Data) -> Iterator[Race]:
    """A Count-Min sketch with as many counters reads each key by itself."""
    sketch, names = filled(data.strings), [f"{key:010}" for key in range(1, 101)]
    peer = datasketches.count_min_sketch(5, sketch.cells // 5)
    each(peer.update, data.strings)()
    values = querying(sketch, names)
    rivals = {"datasketches": each(peer.get_estimate, names * CALLS)}
    yield Race("`query`, 100 str keys", values, rivals, CALLS)
    intervals = each(lambda asked: sketch.query(asked).lower, [names] * CALLS)
    yield Race("The same, with intervals", intervals, {"values alone": values}, CALLS)


GROUPS = beside_least_squares, beside_single_estimates
