"""A short list comes with the number of keys that are missing, and a budget that lists them."""

import math

import numpy as np
import pytest

from streamsketch._top_k.capacity import budget_for

from .test_decoder import Stream, flat, signs, zipf


@pytest.mark.parametrize(
    "values",
    [signs(500), signs(50_000), 7 * signs(3000), 0.1 * signs(3000), flat(2000), flat(2000) / 7],
)
def test_keys_that_cannot_be_found_are_counted(values):
    found, rows = Stream(values).find(k=len(values))
    assert found.unexplained == pytest.approx(len(values) - len(rows), rel=0.1)


def test_unlike_keys_that_fill_every_cell_are_too_many_to_count():
    assert Stream(flat(50_000)).find(k=10)[0].unexplained == math.inf
    assert budget_for(math.inf) is None


def test_a_full_list_counts_nothing():
    assert Stream(zipf(5000)).find(slice(400), k=10)[0].unexplained is None
    assert Stream(signs(50)).find(level=1)[0].unexplained is None


@pytest.mark.parametrize("count", [17, 40, 92, 500])
@pytest.mark.thorough
def test_the_budget_for_a_count_lists_that_many_equal_keys(count):
    for seed in range(5):
        Stream(np.ones(count, np.int64), budget_for(count) * 3 // 1024, seed).assert_whole()
