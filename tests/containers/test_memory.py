"""What groups and windows really take in memory, beside what they say and what they store."""

import gc
import json
import os
import sys
import tracemalloc

import numpy as np
import pytest

from streamsketch import CountSketch, SlidingWindow, TopKSketch, from_bytes

from ..support import python

MANY_GROUPS = """
import json, re, sys
from streamsketch import GroupedSketch, TopKSketch
def status(field):
    with open("/proc/self/status") as file:
        return 1024 * int(re.search(field + r":\\s+(\\d+)", file.read())[1])
spell = int if sys.argv[1] == "integers" else "name number {:08}".format
def fill(grouped, count, step):
    for start in range(0, 3 * count, step):
        rows = range(start, min(start + step, 3 * count))
        grouped.update_many([spell(row // 3) for row in rows], [spell(row) for row in rows])
    return grouped
fill(GroupedSketch(TopKSketch()), 9, 9).to_bytes()
before = status("VmRSS")
grouped = fill(GroupedSketch(TopKSketch()), 100_000, int(sys.argv[2]))
held = status("VmRSS")
stored = grouped.to_bytes()
print(json.dumps([held - before, grouped.nbytes, len(stored), status("VmHWM") - held]))
"""

plain_allocator = pytest.mark.skipif(
    sys.platform != "linux" or "PYTHONMALLOC" in os.environ,
    reason="reads /proc, and needs the usual allocator",
)


@plain_allocator
@pytest.mark.parametrize(("keys", "step"), [("integers", 1000), ("text", 30_000)])
@pytest.mark.thorough
def test_100_000_small_groups_take_under_70_mb(native, keys, step):
    growth, nbytes, stored, storing = json.loads(python("-c", MANY_GROUPS, keys, step).stdout)
    assert growth < 70e6
    assert growth / 2 < nbytes < 2 * growth
    assert storing < stored + 60 * 100_000  # The groups are sorted first.


def held_by(build):
    gc.collect()
    tracemalloc.start()
    try:
        built = build()
        gc.collect()
        return built, tracemalloc.get_traced_memory()[0]
    finally:
        tracemalloc.stop()


@pytest.mark.parametrize(
    "template",
    [TopKSketch(), TopKSketch(dtype="float64"), CountSketch(5000)],
    ids=["named", "floats", "dense"],
)
@pytest.mark.parametrize(
    ("spell", "late"), [(int, 0), ("key {}".format, 0.1)], ids=["integers", "late-text"]
)
@pytest.mark.slow
def test_60_full_panes_take_little_more_than_their_stored_size(native, template, spell, late):
    random = np.random.default_rng(0)
    names = np.array(list(map(spell, range(10**5))), int if spell is int else object)

    def read(window):
        window.estimate(1)
        return window

    def build():
        window = SlidingWindow(template, 60, pane_length=1)
        for time in range(70):
            keys = names[random.zipf(1.05, 40_000) % len(names)]
            ages = random.integers(60, size=len(keys)) * (random.random(len(keys)) < late)
            for rows in np.split(np.arange(len(keys)), 10):
                window.update_many(
                    keys[rows] if spell is int else keys[rows].tolist(), times=time - ages[rows]
                )
        return read(window)

    window, held = held_by(build)
    stored = window.to_bytes()
    restored = held_by(lambda: read(from_bytes(stored)))[1]
    assert max(held, window.nbytes, restored) <= 1.5 * len(stored)
    assert window.nbytes > 0.9 * held
