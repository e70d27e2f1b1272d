"""Threads and Ctrl-C. No test here measures speed: timeouts only turn a hang into a failure."""

import os
import sys
import threading

import numpy as np
import pytest

from streamsketch import CountSketch, SlidingWindow, from_bytes

from ..support import holding, python
from .threads import concurrently

pytestmark = pytest.mark.usefixtures("frequent_switches")


@pytest.mark.thorough
def test_eight_threads_lose_no_update(kind, engine):
    sketch, key, times = kind.make(), kind.key(1), 10_000 if engine == "native" else 100
    concurrently(*[(lambda: sketch.update(key), times)] * 8)
    assert sketch == holding(kind.make(), [8 * times], [key])


@pytest.mark.parametrize("size", [2000, 70_000])
def test_every_call_at_once_loses_nothing_and_never_shows_half_a_batch(engine, size):
    sketch, other = CountSketch(500), holding(CountSketch(500), [1], ["merged"])
    batch, times = np.arange(size) % 2, 20 if engine == "native" else 4
    *_, stored, queried, estimated = concurrently(
        (lambda: sketch.update_many(batch), times),
        (lambda: sketch.update_many(batch, threads=2), times),
        (lambda: sketch.update(2), 100 * times),
        (lambda: sketch.merge(other), 10 * times),
        (lambda: from_bytes(sketch.to_bytes()).estimate_many([0, 1]).tolist(), 5 * times),
        (lambda: sketch.query([0, 1, 2, "merged"]).estimate[:2].tolist(), times),
        (lambda: [sketch.estimate(0)] * 2, 100 * times),
    )
    for first, second in stored + queried + estimated:
        assert first == second
        assert first % (size // 2) == 0
    totals = [times * size, times * size, 100 * times, 10 * times]
    assert sketch == holding(CountSketch(500), totals, [0, 1, 2, "merged"])


def test_merging_in_opposite_directions_does_not_deadlock(engine):
    a, b = CountSketch(5000), CountSketch(5000)
    *_, products = concurrently(
        (lambda: a.merge(b), 500),
        (lambda: b.subtract(a), 500),
        (lambda: a == b, 100),
        (lambda: b.dot(a), 100),
    )
    assert products == [0] * 100


def test_a_window_loses_no_update_to_advance(engine):
    window, times = SlidingWindow(CountSketch(50), 300), 20_000 if engine == "native" else 500
    concurrently(
        *[(lambda: window.update("a"), times)] * 2,
        (lambda: window.update_many(["a"] * 1000), 50),
        (window.advance, 299),
        (lambda: window.sketch, 50),
    )
    assert window.sketch.estimate("a") == 2 * times + 50_000


def test_other_threads_run_during_an_array_batch(native):
    """With switching all but off, this thread gets a turn only if the batch lets go of the GIL."""
    sys.setswitchinterval(1000)
    sketch, keys, finished = CountSketch(500), np.arange(60_000), []
    worker = threading.Thread(
        target=lambda: finished.extend(sketch.update_many(keys) for _ in range(300))
    )
    worker.start()
    seen = len(finished)
    worker.join()
    assert seen < len(finished) == 300


@pytest.mark.skipif(os.name != "posix", reason="needs POSIX signals")
@pytest.mark.parametrize(
    ("make", "endless", "after"),
    [
        ("CountSketch(999)", "s.update_many(range(10**13))", "s == before"),
        ("CountSketch(999)", "s.update_many(range(10**13), threads=2)", "s == before"),
        ("HeavyHitterSketch(9, dtype=float)", "s.update_many(range(10**13))", "s == before"),
        ("HeavyHitterSketch(9, universe=2**40)", "s.top_k()", "s == before"),
        ("BlockHeavyHitterSketch(2**42, 4, 1)", "s.recover()", "s == before"),
        ("CountSketch(999)", "s.update_many(itertools.repeat(1))", "s == before * s.estimate(1)"),
    ],
)
@pytest.mark.thorough
def test_ctrl_c_ends_a_call_that_would_take_hours(engine, make, endless, after):
    code = f"""
import itertools, signal
from streamsketch import *
s = {make}
s.update(1)
before = s.copy()
signal.signal(signal.SIGALRM, signal.default_int_handler)
signal.setitimer(signal.ITIMER_REAL, 0.1)
try:
    {endless}
except KeyboardInterrupt:
    print({after})
s.update(2, 5)
print(s.estimate(2))
"""
    printed = python("-c", code, STREAMSKETCH_ENGINE=engine).stdout.split()
    assert (printed[0], float(printed[1])) == ("True", 5)


@pytest.mark.skipif(os.name != "posix", reason="needs POSIX signals")
@pytest.mark.thorough
def test_a_signal_handler_can_store_a_sketch_in_the_middle_of_a_batch(engine):
    code = """
import signal, sys
from streamsketch import CountSketch
s = CountSketch(999)
before = s.to_bytes()
signal.signal(signal.SIGALRM, lambda *_: sys.exit(print(s.to_bytes() == before)))
signal.setitimer(signal.ITIMER_REAL, 0.1)
s.update_many(range(10**13))
"""
    assert python("-c", code, STREAMSKETCH_ENGINE=engine).stdout == "True\n"
