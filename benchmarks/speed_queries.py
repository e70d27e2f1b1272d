"""The rows of the speed benchmark on small set queries, beside release 1.0.0."""

from __future__ import annotations

from collections.abc import Iterator
from operator import attrgetter
from typing import Any

import numpy as np
import released
from racing import COUNT, Data, Race, Work, each

CALLS = 10
READINGS = {"values": "estimate", "with intervals": "lower"}


def querying(sketch: Any, keys: Any, column: str, method: str = "refine") -> Work:
    read = attrgetter(column)
    return each(lambda asked: read(sketch.query(asked, method=method)), [keys] * CALLS)


def filled(data: Data, keys: Any, deltas: Any = None, dtype: str = "int64") -> list[Any]:
    """Our sketch of a stream, and that of release 1.0.0."""
    libraries = data.library, released.library("1.0.0")
    sketches = [library.SetQuerySketch(100, dtype=dtype) for library in libraries]
    for sketch in sketches:
        sketch.update_many(keys, deltas)
    return sketches


def races(name: str, sketches: list[Any], keys: Any, method: str = "refine") -> Iterator[Race]:
    for reading, column in READINGS.items():
        ours, before = (querying(sketch, keys, column, method) for sketch in sketches)
        rivals = {"1.0.0": before}
        yield Race(f"`query`, {name}, {reading}", ours, rivals, CALLS)


def small_queries(data: Data) -> Iterator[Race]:
    keys, zipf = np.arange(1, 101), filled(data, data.zipf)
    names = [f"{key:010}" for key in keys]
    yield from races("100 keys, int64 array", zipf, keys)
    yield from races("100 keys, list of str", filled(data, data.strings), names)
    yield from races("100 keys, peel", zipf, keys, "peel")
    yield from races("1 key", zipf, keys[:1])


def other_tails(data: Data) -> Iterator[Race]:
    keys, everyone = np.arange(1, 101), np.arange(1, COUNT + 1)
    power_law = (1e9 / everyone**1.1).astype(np.int64)
    gaussian = np.random.default_rng(1000).normal(size=COUNT)
    yield from races("100 keys, Zipf values", filled(data, everyone, power_law), keys)
    yield from races("100 keys, Gaussian tail", filled(data, everyone, gaussian, "float64"), keys)
    yield from races("100 keys, no tail", filled(data, keys, keys), keys)


GROUPS = small_queries, other_tails
