"""When keys are so long that few names fit."""

import re

import numpy as np
import pytest

from streamsketch import PartialKey, TopKSketch
from streamsketch._top_k.advice import for_missing_names


def listed(length, budget=None, k=100):
    sketch, ranks = TopKSketch(budget=budget), np.random.default_rng(0).zipf(1.3, 20_000).tolist()
    spelled = {rank: str(rank).ljust(length, "x") for rank in set(ranks)}
    sketch.update_many([spelled[rank] for rank in ranks])
    return sketch.top_k(k)


def nameless(top):
    return sum(isinstance(key, PartialKey) for key in top)


@pytest.mark.parametrize(("length", "k"), [(1000, 100), (4000, 100), (20_000, 10)])
def test_the_advice_names_a_budget_that_holds_the_names(native, length, k):
    top = listed(length, k=k)
    assert f"names of {nameless(top)} of these keys" in str(top)
    again = listed(length, int(re.search(r"budget=(\w+), or", top.advice)[1]), k)
    assert (len(again), nameless(again), again.advice) == (k, 0, "")


def test_nearly_all_the_room_goes_to_the_largest_keys(engine):
    assert nameless(listed(500, k=80)) == 0


def test_both_engines_keep_the_same_long_names(native):
    keys = [str(rank).ljust(700, "x") for rank in np.random.default_rng(1).zipf(1.3, 5000)]
    sketch = TopKSketch()
    twin = sketch._state.as_twin()
    sketch.update_many(keys)
    other = TopKSketch._on(sketch._blueprint, twin)
    other.update_many(keys)
    assert other.to_bytes() == sketch.to_bytes()


def test_the_advice_takes_an_integer_that_only_a_forged_sketch_can_list():
    (sketch := TopKSketch(budget=2**14)).update("x" * 10_000)
    advice = for_missing_names(sketch._layout, [*sketch.top_k(), 5 - 2**64])
    assert "no room for the names of 1 of these keys" in advice
