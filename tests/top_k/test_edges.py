"""Cases that release 1.1.0 got wrong."""

import re

import pytest

from streamsketch import TopKSketch


def test_the_limit_on_k_is_the_one_that_the_error_gives():
    with pytest.raises(ValueError, match=r"^k ") as refusal:
        TopKSketch(10**6)
    limit = max(
        n
        for text in re.findall(r"\d[\d,]*\d", str(refusal.value))
        if (n := int(text.replace(",", ""))) < 10**6
    )
    assert TopKSketch(limit).k == limit
    with pytest.raises(ValueError, match=r"^k "):
        TopKSketch(limit + 1)


@pytest.mark.thorough
def test_halves_that_add_up_to_whole_counters_become_integers(engine):
    halves, whole = TopKSketch(dtype="float64"), TopKSketch()
    for _ in range(2):
        halves.update_many(range(50_000), 0.5)
    whole.update_many(range(50_000))
    assert halves.astype("int64") == whole
    halves.update(1, 0.5)
    with pytest.raises(ValueError, match="int64"):
        halves.astype("int64")


@pytest.mark.parametrize("dtype", ["int64", "float64"])
@pytest.mark.parametrize("left", [0, 3])
def test_a_sketch_that_single_calls_empty_is_exact_again(native, dtype, left):
    singly, at_once = (TopKSketch(budget=2**14, dtype=dtype) for _ in "ab")
    keys = [f"key {number}" for number in range(3000)]
    for sketch in (singly, at_once):
        sketch.update_many(keys[:left], 10**4)
        sketch.update_many(keys[left:])
        assert not sketch.exact
    at_once.update_many(keys[left:], -1)
    for key in keys[left:]:
        singly.update(key, -1)
    assert singly.exact
    singly.update("new"), at_once.update("new")
    assert singly.to_bytes() == at_once.to_bytes()
    assert singly.top_k(left + 1) == dict.fromkeys(keys[:left], 10**4) | {"new": 1}
    assert singly.exact or left  # With large keys left, the empty table goes at a later review.
