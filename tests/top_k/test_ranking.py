"""The C that picks and adjusts the listed keys gives just what its NumPy twins give."""

import itertools

import numpy as np
import pytest

from streamsketch._top_k.listing import Candidates, choose
from streamsketch._top_k.shrinkage import shifts

pytestmark = pytest.mark.parametrize("dtype", ["int64", "float64"])


@pytest.mark.parametrize("count", [0, 1, 20, 33, 500])
def test_the_same_rows_are_listed_with_the_same_bound_on_the_rest(on_both, dtype, count):
    random = np.random.default_rng(count)
    values = (random.integers(-9, 10, count) << random.choice([0, 0, 0, 58], count)).astype(dtype)
    fingerprints = random.integers(0, 2**64, count, dtype=np.uint64)
    found = Candidates(fingerprints, np.zeros(count, np.uint8), values, random.random(count))
    questions = [*((k, None) for k in (0, 1, 7, 100, 10**6)), *((0, n) for n in (0, 2.5, 3, 1e19))]
    for (k, level), sign, noise in itertools.product(questions, (0, 1, -1), (0.0, 2.0)):
        ours, theirs = on_both(lambda: choose(found, k, level, sign, noise))  # noqa: B023
        assert (ours[0].tolist(), ours[1]) == (theirs[0].tolist(), theirs[1])


@pytest.mark.parametrize("count", [12, 48, 49, 130, 1000])
@pytest.mark.parametrize("spread", [1, 12, 30])
def test_values_are_shrunk_by_the_same_amounts(on_both, dtype, count, spread):
    random = np.random.default_rng(count)
    counts = random.integers(-400, 400, count).astype(dtype)
    values = counts + random.normal(0, spread, count).astype(dtype)
    ours, theirs = on_both(lambda: shifts(values, counts, 10.0))
    assert ours.tolist() == theirs.tolist()
    assert ours.any() or count == 12
