"""Timing our work beside its rivals, in turn, in one process."""

from __future__ import annotations

import time
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

COUNT = 10**6

Work = Callable[[], object]


class Prepared(NamedTuple):
    """Work that needs a fresh start each round, which is not timed."""

    set_up: Callable[[], Work]


class Race(NamedTuple):
    name: str
    ours: Work | Prepared
    rivals: dict[str, Work | Prepared]
    items: int = COUNT
    path: str | None = None


def each(call: Callable[[Any], object], keys: list[Any]) -> Work:
    def work() -> None:
        for key in keys:
            call(key)

    return work


def each_pair(call: Callable[[Any, Any], object], keys: list[Any], deltas: list[int]) -> Work:
    def work() -> None:
        for key, delta in zip(keys, deltas, strict=True):
            call(key, delta)

    return work


class Data:
    def __init__(self) -> None:
        random = np.random.default_rng(0)
        self.zipf = random.zipf(1.1, COUNT)
        self.uniform = random.integers(0, 2**63, COUNT)
        self.deltas = random.integers(1, 100, COUNT)
        self.strings = [f"{key % 10**10:010}" for key in self.zipf.tolist()]
        self.long_strings = [key * 10 for key in self.strings]
        self.urls = [f"https://shop.example.org/catalogue/{key}" for key in self.strings]
        self.words: list[str] = []
        """A stream of real words, if there is one."""


def _timings(runners: dict[str, Work | Prepared], items: int, rounds: int) -> dict[str, np.ndarray]:
    """Seconds for each item, in each round but a first that warms up."""
    times: dict[str, list[float]] = {name: [] for name in runners}
    for _ in range(rounds + 1):
        for name, runner in runners.items():
            work = runner.set_up() if isinstance(runner, Prepared) else runner
            start = time.perf_counter()
            work()
            times[name].append((time.perf_counter() - start) / items)
    return {name: np.array(seconds[1:]) for name, seconds in times.items()}


def medians(runners: dict[str, Work], items: int, rounds: int) -> dict[str, float]:
    return {name: np.median(times) for name, times in _timings(runners, items, rounds).items()}


def run(race: Race, rounds: int) -> tuple[float, str, float, float]:
    """Our median time, the fastest rival's name and median time, and the median of the ratios."""
    warm = _timings({"": race.ours, **race.rivals}, race.items, rounds)
    best = min(race.rivals, key=lambda name: np.median(warm[name]))
    return np.median(warm[""]), best, np.median(warm[best]), np.median(warm[best] / warm[""])


def duration(seconds: float) -> str:
    unit, size = next(u for u in (("ms", 1e-3), ("µs", 1e-6), ("ns", 0)) if seconds >= u[1])
    value = seconds / (size or 1e-9)
    return f"{value:.{1 if value < 100 else 0}f} {unit}"
