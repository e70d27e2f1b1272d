"""Show how threads with a sketch each share the cores, on free-threaded Python.

python3.14t benchmarks/scaling_threads.py [--write]
"""

from __future__ import annotations

import argparse
import os
import platform
import sys
import time
from collections import Counter
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from threading import Barrier

import numpy as np
import report
from racing import Work, duration, each

from streamsketch import (
    CountSketch,
    DifferenceSketch,
    GroupedSketch,
    SlidingWindow,
    TopKSketch,
    engine,
)

COUNT, ROUNDS = 300_000, 15

Job = Callable[[list[str], list[float]], Work]
"""Takes keys and their times, and sets up the work of one thread."""


def counter(keys: list[str], times: list[float]) -> Work:
    counts: Counter[str] = Counter()

    def work() -> None:
        for key in keys:
            counts[key] += 1

    return work


def window_of(template: TopKSketch, size: int, reads: bool = False) -> Job:
    def job(keys: list[str], times: list[float]) -> Work:
        window = SlidingWindow(template, 60, pane_length=60)
        cuts = [slice(at, at + size) for at in range(0, COUNT * (size > 1), size)]
        batches = [(keys[cut], times[cut]) for cut in cuts]

        def singly() -> None:
            for key, at in zip(keys, times, strict=True):
                window.update(key, time=at)

        def in_batches() -> None:
            for some, when in batches:
                window.update_many(some, times=when)
                if reads:
                    window.top_k(10)

        return singly if size == 1 else in_batches

    return job


def groups(keys: list[str], times: list[float]) -> Work:
    sketches = GroupedSketch(TopKSketch())

    def work() -> None:
        for number, key in enumerate(keys):
            sketches.update(number % 20, key)

    return work


JOBS: dict[str, Job] = {
    "For comparison, `Counter[key] += 1`": counter,
    "`CountSketch.update`": lambda keys, _: each(CountSketch(2048).update, keys),
    "`TopKSketch.update`": lambda keys, _: each(TopKSketch().update, keys),
    "`DifferenceSketch.update`": lambda keys, _: each(DifferenceSketch().update, keys),
    "`GroupedSketch.update`": groups,
    "A window, 1 event a call": window_of(TopKSketch(), 1),
    "A window, 100 events a call": window_of(TopKSketch(), 100),
    "A window, 1,000 events and then the top 10": window_of(TopKSketch(), 1000, reads=True),
}


def seconds_for(job: Job, threads: int) -> float:
    """From the first thread's start to the last one's end. Each makes its own keys and sketch."""
    ready = Barrier(threads)

    def run(seed: int) -> tuple[float, float]:
        ranks = np.random.default_rng(seed).zipf(1.1, COUNT).tolist()
        work = job([f"/page/{rank}" for rank in ranks], np.linspace(0, 900, COUNT).tolist())
        ready.wait()
        start = time.perf_counter()
        work()
        end = time.perf_counter()
        ready.wait()
        return start, end

    with ThreadPoolExecutor(threads) as pool:
        starts, ends = zip(*pool.map(run, range(threads)), strict=True)
    return max(ends) - min(starts)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--write", action="store_true")
    write = parser.parse_args().write
    if getattr(sys, "_is_gil_enabled", lambda: True)():
        raise SystemExit("this needs free-threaded Python, with the GIL off")
    cores = os.cpu_count() or 1
    counts = sorted({2**power for power in range(cores.bit_length())} | {cores})
    rows = []
    for name, job in JOBS.items():
        times = np.array([[seconds_for(job, count) for count in counts] for _ in range(ROUNDS)])
        gains = np.median(times[:, :1] * counts / times, axis=0)[1:]
        rows.append([name, duration(np.median(times[:, 0]) / COUNT), *map("{:.2f}".format, gains)])
    header = ["Work", "One thread, an event", *(f"Speed of {n} threads" for n in counts[1:])]
    method = (
        f"Python {platform.python_version()}, free-threaded, on {cores} cores and the {engine()} "
        f"engine. Medians of {ROUNDS} rounds."
    )
    report.publish(
        "performance.md", "free-threads", f"{report.table(header, rows)}\n\n{method}", write
    )


if __name__ == "__main__":
    main()
