"""A key that is small in every part, and among the largest of their sum, has its name."""

import numpy as np
import pyarrow as pa
import pytest

from streamsketch import SlidingWindow, TopKSketch, merge_all

PARTS, STEADY = 240, 20


def fresh_keys(random, count):
    return random.integers(ord("a"), ord("z") + 1, (count, 20), np.uint8).view("S20").ravel()


def thin_streams(seed):
    """The steady keys, and each part's events: 6,000 fresh keys four times, and those thrice."""
    random = np.random.default_rng(seed)
    steady = fresh_keys(random, STEADY)
    parts = (
        random.permutation(np.append(fresh_keys(random, 6000).repeat(4), steady.repeat(3)))
        for _ in range(PARTS)
    )
    return set(steady.tolist()), map(pa.array, parts)


def named_counts(seed):
    steady, streams = thin_streams(seed)
    window, parts = SlidingWindow(TopKSketch(seed=seed), PARTS), []
    for keys in streams:
        window.advance()
        window.update_many(keys)
        (part := TopKSketch(seed=seed)).update_many(keys)
        parts.append(part)
    sums = {
        "merge_all": merge_all(part.to_bytes() for part in parts),
        "sum": sum(parts),
        "window": window,
        "restored window": SlidingWindow.from_bytes(window.to_bytes()),
        "last": window.last(PARTS),
    }
    return {name: len(steady & set(total.top_k(STEADY))) for name, total in sums.items()}


@pytest.mark.parametrize(
    "seed",
    [
        pytest.param(seed, marks=pytest.mark.slow if seed else pytest.mark.thorough)
        for seed in range(4)
    ],
)
def test_thin_steady_keys_come_first_by_name(native, seed):
    counts = named_counts(seed)
    assert min(counts.values()) >= 18, counts


@pytest.mark.parametrize("dtype", ["int64", "float64"])
@pytest.mark.slow
def test_a_key_that_is_small_in_every_pane_keeps_its_name_as_the_window_slides(native, dtype):
    random, named = np.random.default_rng(7), []
    window = SlidingWindow(TopKSketch(dtype=dtype), 60, pane_length=1)
    steady = fresh_keys(random, 10)
    for time in range(150):
        keys = np.append(fresh_keys(random, 6000).repeat(4), steady.repeat(3))
        window.update_many(pa.array(random.permutation(keys)), times=time)
        if time >= 59 and time % 30 == 29:
            named.append(len(set(steady.tolist()) & set(window.top_k(10))))
    assert min(named) >= 9, named
