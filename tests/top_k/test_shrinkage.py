"""Keys that were named early are listed with less error than the table alone would give."""

import numpy as np
import pytest

from streamsketch import TopKSketch
from streamsketch._top_k.shrinkage import shifts


def error_ratio(parts, random):
    """The squared error with the shifts over that without, where the table reads 10 off."""
    counts = random.integers(1000, 2000, len(parts)) * random.choice([-1, 1], len(parts))
    truth = counts + parts * np.sign(counts)
    values = truth + random.normal(0, 10, len(parts))
    shrunk = values + shifts(values, counts, 10)
    return np.square(shrunk - truth).sum() / np.square(values - truth).sum()


@pytest.mark.parametrize(("spread", "most"), [(0, 0.2), (5, 0.5), (20, 1.1), (500, 1.01)])
def test_shrinking_helps_where_parts_are_small_and_does_no_harm_elsewhere(spread, most):
    random = np.random.default_rng(0)
    assert error_ratio(random.exponential(spread, 2000), random) < most


@pytest.mark.parametrize("dtype", ["int64", "float64"])
def test_keys_that_come_after_the_sketch_is_full_are_close_and_inside_their_intervals(
    engine, dtype
):
    sketch, large = TopKSketch(dtype=dtype), np.arange(100)
    sketch.update_many(-1 - np.arange(10_000), 50)
    sketch.update_many(large, 5000 + large)
    top = sketch.top_k()
    truth = 5000 + top.index.astype(int)
    assert (
        np.abs(top.estimate - truth).mean()
        < np.abs(sketch.query(top.index).estimate - truth).mean() / 2
    )
    assert ((top.lower <= top.estimate) & (top.estimate <= top.upper)).all()
    assert np.mean((top.lower <= truth) & (truth <= top.upper)) >= 0.95
