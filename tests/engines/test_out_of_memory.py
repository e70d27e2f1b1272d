"""A native call for which memory runs out raises MemoryError, and leaves a sound object."""

import itertools

import pytest

from streamsketch import GroupedSketch, SlidingWindow, TopKSketch, from_bytes

from ..kinds import KINDS

testcapi = pytest.importorskip("_testcapi")

KEYS = [f"{number} {'e' * 300}" for number in range(89)] + ["é" * 200]
TIMES, GROUPS = [2, 0, 5, 3, 6] * 18, [1, "g", 2] * 30


def full():
    return KINDS["top-k-full"].filled(1)


def window_of(template, **columns):
    window = SlidingWindow(template, 4, pane_length=1, max_jump=9, keep_expired=True)
    window.update_many(KEYS[::-1], times=[0, 1, 2] * 30, **columns)
    return window


def merging():
    sketch = TopKSketch(10, budget=2**14)
    sketch.update_many(range(9))
    other = sketch.empty_like()
    other.update_many(range(900), range(900, 0, -1))
    # The one step of a merge, without the Python around it.
    return sketch, sketch._state.combine, (other._state, False, 0), {}


CASES = {
    "batch": lambda: (s := full(), s.update_many, (KEYS, 10**6), {}),
    "growth": lambda: (s := full().empty_like(), s.update_many, (KEYS,), {}),
    "merge": merging,
    "groups": lambda: (g := GroupedSketch(full()), g.update_many, (GROUPS, KEYS), {}),
    "window": lambda: (w := window_of(full()), w.update_many, (KEYS,), {"times": TIMES}),
    "dense": lambda: (
        w := window_of(KINDS["count"].make()),
        w.update_many,
        (KEYS,),
        {"times": TIMES},
    ),
    "window-of-groups": lambda: (
        w := window_of(GroupedSketch(full()), groups=GROUPS[::-1]),
        w.update_many,
        (KEYS,),
        {"times": TIMES, "groups": GROUPS},
    ),
}


@pytest.mark.parametrize("case", CASES.values(), ids=CASES)
@pytest.mark.thorough
def test_each_allocation_may_fail(native, case):
    failures = 0
    for moment in itertools.count():
        item, call, arguments, options = case()
        try:
            testcapi.set_nomemory(moment, moment + 1)
            try:
                call(*arguments, **options)
            finally:
                testcapi.remove_mem_hooks()
        except MemoryError:
            failures, last = failures + 1, moment
        else:
            if moment > 30 + (last if failures else 0):
                break
        assert from_bytes(item.to_bytes()) == item
        if isinstance(item, SlidingWindow):
            assert item.sketch == item.last(4)
    assert failures
