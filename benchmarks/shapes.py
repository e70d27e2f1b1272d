"""The shapes of vector that the sweeps try: mostly those least like a Zipf stream."""

from __future__ import annotations

from collections.abc import Callable
from functools import partial
from pathlib import Path

import numpy as np
import signals

Shape = Callable[[int, np.random.Generator], np.ndarray]
"""Makes an int64 vector of that many values, none of them zero, in no promised order."""

SKEWED = frozenset({"Zipf", "Word counts", "Daily cases"})
"""The shapes whose magnitudes keep falling, so that the largest stand out at any length."""


def _signs(count: int, random: np.random.Generator) -> np.ndarray:
    return random.choice([-1, 1], count)


def _flat(count: int, random: np.random.Generator) -> np.ndarray:
    return random.integers(1, 1000, count)


def _all_equal(count: int, random: np.random.Generator) -> np.ndarray:
    """Ones, where rounding to integers matters, or thousands, where it does not."""
    return np.full(count, random.choice([1, 1000]), np.int64)


def _two_levels(count: int, random: np.random.Generator) -> np.ndarray:
    """Ten keys of 50 (fewer in a short vector) among keys of 1."""
    values = np.ones(count, np.int64)
    values[: min(10, -(-count // 4))] = 50
    return values


def _exactly_sparse(count: int, random: np.random.Generator) -> np.ndarray:
    """Large values of one order of magnitude, with no tail of small ones."""
    return random.integers(2**39, 2**40, count) * _signs(count, random)


def _one_giant(count: int, random: np.random.Generator) -> np.ndarray:
    values = random.integers(1, 10, count)
    values[:1] = 10**15
    return values


def _mixed_signs(count: int, random: np.random.Generator) -> np.ndarray:
    """About Gaussian."""
    return (np.abs(random.normal(0, 1000, count)).astype(np.int64) + 1) * _signs(count, random)


def _zipf(count: int, random: np.random.Generator) -> np.ndarray:
    return signals.zipf(count, 1.1, random)


def _sample(values: np.ndarray, count: int, random: np.random.Generator) -> np.ndarray:
    return random.choice(values[values != 0], count, replace=count > np.count_nonzero(values))


def shapes(folder: Path | None) -> dict[str, Shape]:
    """Each shape by name. The real counts, sampled from files in `folder`, need that folder."""
    found: dict[str, Shape] = {
        "Flat": _flat,
        "All equal": _all_equal,
        "Two levels": _two_levels,
        "Exactly sparse": _exactly_sparse,
        "One giant key": _one_giant,
        "Mixed signs": _mixed_signs,
        "Zipf": _zipf,
    }
    if folder:
        words = np.array(list(signals.words(folder, 2018).values()), np.int64)
        found["Word counts"] = partial(_sample, words)
        found["Daily cases"] = partial(_sample, signals.cases_by_country_and_day(folder).ravel())
    return found
