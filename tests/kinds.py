"""One small sketch of every kind, so that a law is written once and run on all."""

from collections.abc import Callable
from functools import partial
from typing import NamedTuple

import numpy as np
import pytest

from streamsketch import (
    BlockHeavyHitterSketch,
    CountSketch,
    DifferenceSketch,
    HeavyHitterSketch,
    SetQuerySketch,
    TopKSketch,
)

UNIVERSE = 10_000


class Kind(NamedTuple):
    make: Callable
    """Takes seed, dtype and hash."""
    key: Callable
    """From a number below UNIVERSE to a key that this kind takes."""
    gain: int = 1
    """The most that a delta of 1 moves a counter."""

    @property
    def takes_any_key(self):
        return self.key in (any_key, long_key)

    @property
    def holds_names(self):
        return self.make.func is TopKSketch

    @property
    def is_modular(self):
        """Its cells wrap and take no floats, and its answers are exact or raise."""
        return self.make.func is difference

    @property
    def version(self):
        return 3 if self.is_modular else 1 + self.holds_names

    def keys(self, numbers):
        return [self.key(int(number)) for number in numbers]

    def stream(self, seed, count=300):
        random = np.random.default_rng(seed)
        numbers = random.zipf(1.3, count) % UNIVERSE
        return self.keys(numbers), random.integers(-50, 100, count).tolist()

    def filled(self, stream_seed, **options):
        sketch = self.make(**options)
        sketch.update_many(*self.stream(stream_seed))
        return sketch


def any_key(number):
    return (number - 50, f"kéy {number}", b"\0%d" % number, 2**64 - number)[number % 4]


def long_key(number):
    """So long that a few dozen fill the smallest budget."""
    return any_key(number) if number % 4 == 0 else f"{number} {'é' * 150}"


def difference(k, dtype="int64", **options):
    if np.dtype(dtype) != np.int64:
        pytest.skip("a DifferenceSketch holds whole numbers only")
    return DifferenceSketch(k, **options)


KINDS = {
    "count": Kind(partial(CountSketch, 300), any_key),
    "set-query": Kind(partial(SetQuerySketch, 10, 0.25, repetitions=2), any_key),
    "top-int": Kind(partial(HeavyHitterSketch, 10, 0.25), lambda n: -n if n % 2 else 2**64 - n - 1),
    "top-str": Kind(
        partial(HeavyHitterSketch, 10, 0.25, key_type=str, max_key_bytes=7), lambda n: f"kéy {n}"
    ),
    "top-universe": Kind(partial(HeavyHitterSketch, 10, 0.25, universe=UNIVERSE), int),
    "top-k": Kind(partial(TopKSketch, 10), any_key),
    "top-k-full": Kind(partial(TopKSketch, 10, budget=2**14), long_key),
    "blocks": Kind(partial(BlockHeavyHitterSketch, UNIVERSE, 16, 3), int, gain=30),
    "difference": Kind(partial(difference, 1000, max_key_bytes=7), any_key),
}
