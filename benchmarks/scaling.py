"""Show how time and memory grow with the stream, the set, k and the budget.

python benchmarks/scaling.py [--write]
"""

from __future__ import annotations

import argparse
import time
import tracemalloc
from collections.abc import Callable
from functools import partial

import numpy as np
import report
import signals

from streamsketch import CountSketch, HeavyHitterSketch, SetQuerySketch, TopKSketch


def median_times(works: list[Callable[[], object]], rounds: int) -> np.ndarray:
    """Interleaved, so that a slow spell of the machine falls on all alike."""
    times = np.empty((rounds, len(works)))
    for row, column in np.ndindex(times.shape):
        start = time.perf_counter()
        works[column]()
        times[row, column] = time.perf_counter() - start
    return np.median(times, axis=0)


def peak_megabytes(work: Callable[[], object]) -> float:
    tracemalloc.start()
    work()
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    return peak / 1e6


def updates() -> str:
    keys, sketch = np.random.default_rng(0).integers(0, 2**63, 10**8), CountSketch(65_536)
    counts = (10**6, 10**7, 10**8)
    works = [partial(sketch.update_many, keys[:count]) for count in counts]
    rows = [
        [f"{count:,}", f"{seconds / count * 1e9:.1f}", f"{peak_megabytes(work):.1f}"]
        for count, work, seconds in zip(counts, works, median_times(works, 7), strict=True)
    ]
    return report.table(["Updates in one batch", "ns each", "Peak extra MB"], rows)


def zipf_filled(sketch: SetQuerySketch | HeavyHitterSketch, keys: int, exponent: float = 1.1):
    sketch.update_many(range(keys), signals.zipf(keys, exponent, np.random.default_rng(0)))
    return sketch


def crowded(k: int) -> HeavyHitterSketch:
    """A sketch near its limit, where keys come out a few at a time."""
    sketch = HeavyHitterSketch(k)
    sketch.update_many(range(18 * k), np.random.default_rng(0).integers(1, 1000, 18 * k))
    return sketch


def queries() -> str:
    cases = [(10**3, 10**6), (10**4, 10**5), (10**4, 10**6), (10**4, 10**7), (10**5, 10**6)]
    works = [
        partial(zipf_filled(SetQuerySketch(k, cells=32 * k), keys).query, range(k), method=method)
        for k, keys in cases
        for method in ("peel", "refine")
    ]
    rows = [
        [f"{k:,}", f"{keys:,}", *(f"{seconds / k * 1e6:.2f}" for seconds in pair)]
        for (k, keys), pair in zip(cases, median_times(works, 9).reshape(-1, 2), strict=True)
    ]
    return report.table(["k", "Keys in the stream", "`peel`, µs a key", "`refine`, µs a key"], rows)


def top_k() -> str:
    ks, exponents = (100, 1000, 10_000), (0.8, 1.1, 1.5)
    sketches = [
        sketch
        for k in ks
        for sketch in (
            *(zipf_filled(HeavyHitterSketch(k), 10**6, e) for e in exponents),
            crowded(k),
        )
    ]
    times = median_times([sketch.top_k for sketch in sketches], 5).reshape(len(ks), -1)
    rows = [
        [f"{k:,}", f"{sketch.nbytes / 1e6:.2f}", *(f"{seconds * 1e3:,.0f}" for seconds in row)]
        for k, sketch, row in zip(ks, sketches[:: times.shape[1]], times, strict=True)
    ]
    streams = [*(f"Zipf {exponent}" for exponent in exponents), "18k keys of 1..999"]
    return report.table(["k", "MB", *(f"`top_k` ms, {stream}" for stream in streams)], rows)


def budget_filled(budget: int, stream: str) -> TopKSketch:
    """The stream and k grow with the budget. Ids that differ have no names, and need a search."""
    k, random = budget // 2560, np.random.default_rng(0)
    sketch, ids = TopKSketch(k, budget=budget), np.arange(200 * k)
    if stream == "k ids that differ":
        theirs = sketch.empty_like()
        sketch.update_many(ids)
        theirs.update_many(ids[k:])
        return sketch - theirs
    if stream == "Equal keys, too many":
        sketch.update_many(ids)
    else:
        sketch.update_many(ids, signals.zipf(len(ids), 0.8, random)[::-1].copy())
    return sketch


def budgets(doublings: int = 7) -> str:
    sizes, rows = [2**18 << step for step in (0, 3, 5, doublings)], []
    for stream in ("Zipf 0.8, largest last", "k ids that differ", "Equal keys, too many"):
        times = median_times([budget_filled(size, stream).top_k for size in sizes], 3)
        growth = (times[-1] / times[0]) ** (1 / doublings)
        rows.append([stream, *(f"{seconds * 1e3:,.1f}" for seconds in times), f"{growth:.2f}"])
    header = [f"{size / 2**20:g} MiB" for size in sizes]
    return report.table(["`TopKSketch.top_k`, ms", *header, "For each doubling"], rows)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--write", action="store_true")
    write = parser.parse_args().write
    report.publish("performance.md", "scaling-budget", budgets(), write)
    report.publish("performance.md", "scaling", "\n\n".join([updates(), queries(), top_k()]), write)


if __name__ == "__main__":
    main()
