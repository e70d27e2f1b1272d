"""The vectors that accuracy is measured on: synthetic ones, and real ones read from a folder."""

from __future__ import annotations

import csv
import functools
from collections.abc import Callable
from pathlib import Path

import numpy as np

TAIL_KEYS = 50_000
Random = np.random.Generator
Tail = Callable[[int, Random], np.ndarray]
"""Given k, an integer vector whose first k entries are the set S."""


def zipf(count: int, exponent: float, random: Random) -> np.ndarray:
    """Falling magnitudes, with random signs."""
    magnitudes = (1e12 / np.arange(1, count + 1) ** exponent).astype(np.int64)
    return magnitudes * random.choice([-1, 1], count)


def _gaussians(random: Random, *groups: tuple[int, float]) -> np.ndarray:
    parts = [random.normal(0, size, count) for count, size in groups]
    return np.concatenate(parts).round().astype(np.int64)


def few_equal_keys(k: int, random: Random) -> np.ndarray:
    """A tail that is sparse but not negligible, which is the hardest kind in l1."""
    return np.r_[random.integers(0, 10**6, k), np.full(2 * k, 1000)]


def tails(folder: Path | None) -> dict[str, Tail]:
    found: dict[str, Tail] = {
        "Gaussian": lambda k, random: _gaussians(random, (k, 1e6), (TAIL_KEYS, 1e3)),
        "Zipf 1.1": lambda k, random: zipf(k + TAIL_KEYS, 1.1, random),
        "Large keys missing": lambda k, random: _gaussians(
            random, (k + max(1, k // 20), 1e6), (TAIL_KEYS, 1e3)
        ),
    }
    if folder:
        found["Word counts"] = lambda k, random: np.array(list(words(folder, 2018).values()))
    return found


@functools.cache
def words(folder: Path, year: int) -> dict[str, int]:
    """Lines of "word count", most frequent first."""
    lines = (folder / f"words_en_{year}_50k.txt").read_text("utf-8-sig").splitlines()
    return {word: int(count) for word, count in map(str.split, lines)}


@functools.cache
def word_changes(folder: Path) -> dict[str, int]:
    new, old = words(folder, 2018), words(folder, 2016)
    changes = {word: new.get(word, 0) - old.get(word, 0) for word in new | old}
    return dict(sorted(changes.items(), key=lambda item: -abs(item[1])))


@functools.cache
def cases_by_country_and_day(folder: Path) -> np.ndarray:
    with open(folder / "covid_country_by_day.csv", encoding="utf-8-sig", newline="") as file:
        return np.array([row[1:] for row in list(csv.reader(file))[1:]], np.int64)


def planted_blocks(random: Random, size: int, share: float, noise: float = 10) -> np.ndarray:
    """About 10**7 entries, a row for each block. Ten blocks each hold `share` of the noise's
    energy: a third of them Gaussian, a third summing to zero, a third a single spike."""
    signal = random.normal(0, noise, (10**7 // size, size))
    for number, row in enumerate(random.choice(len(signal), 10, replace=False)):
        shape = random.normal(size=size)
        if number % 3 == 1:
            shape -= shape.mean()
        elif number % 3 == 2:
            shape = np.eye(1, size, random.integers(size))[0]
        signal[row] += shape / np.linalg.norm(shape) * (share * 1e9) ** 0.5
    return signal.round().astype(np.int64)
