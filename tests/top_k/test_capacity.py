"""A short list comes with the number of keys that are missing, and a budget that lists them."""

import math
import re

import numpy as np
import pytest

from streamsketch import TopKSketch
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


def difference(count, **options):
    ids, ours, theirs = np.arange(200 * count), TopKSketch(**options), TopKSketch(**options)
    ours.update_many(ids)
    theirs.update_many(ids[count:])
    assert not ours.exact
    return ours - theirs


@pytest.mark.parametrize("count", [500, pytest.param(5000, marks=pytest.mark.slow)])
def test_the_advised_budget_lists_every_difference(count):
    advice = difference(count).top_k().advice
    assert "DifferenceSketch" in advice
    budget = int(re.search(r"budget=(\w+)", advice)[1])
    assert budget < 3000 * count
    found = difference(count, budget=budget).above(1)
    assert (dict(found), found.cutoff, found.advice) == (dict.fromkeys(range(count), 1), 0, "")


def test_no_budget_is_promised_for_keys_that_cannot_be_counted():
    sketch = TopKSketch()
    sketch.update_many(np.arange(100_000), zipf(100_000))
    advice = sketch.top_k(50_000).advice
    assert "larger budget" in advice
    assert "budget=" not in advice
