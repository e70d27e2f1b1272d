"""Signal handlers, forks and shutdown find every sketch and window in a consistent state."""

import itertools
import os
import sys

import numpy as np
import pytest

from streamsketch import CountSketch, GroupedSketch, SlidingWindow, TopKSketch

from ..kinds import KINDS
from ..support import python

posix_only = pytest.mark.skipif(os.name != "posix", reason="needs POSIX signals and fork")


def at_each_pause(call, target, handler):
    """Run `handler` wherever Python may run a signal's: as a function starts, or a builtin ends."""
    sys.setprofile(lambda _, event, __: handler() if event in ("call", "c_return") else None)
    try:
        call(target)
    finally:
        sys.setprofile(None)


def assert_atomic(make, call, stride=1):
    target, seen = make(), []
    before = target.to_bytes()
    at_each_pause(call, target, lambda: seen.append(target.to_bytes()))
    after = target.to_bytes()
    assert set(seen) == {before, after}

    for moment in range(0, len(seen) - 1, stride):
        target, pauses = make(), itertools.count()

        def interrupt(moment=moment, pauses=pauses):
            if next(pauses) == moment:
                raise KeyboardInterrupt

        try:
            at_each_pause(call, target, interrupt)
        except KeyboardInterrupt:
            if target.to_bytes() == before:
                call(target)
        assert target.to_bytes() == after
        if isinstance(target, SlidingWindow):
            assert target.sketch == SlidingWindow.from_bytes(after).sketch


SKETCH_CALLS = {
    "update": lambda kind: lambda s: s.update(kind.key(1), np.float32(2)),
    "batch": lambda kind: lambda s: s.update_many(*kind.stream(2, 99)),
    "near-overflow": lambda kind: lambda s: s.update_many(kind.keys([1] * 3), [2**62, -(2**62), 1]),
    "merge": lambda kind: lambda s: s.merge(s),
    "scale": lambda kind: lambda s: s.__imul__(3),
    "clear": lambda kind: lambda s: s.clear(),
}


@pytest.mark.parametrize("name", SKETCH_CALLS)
@pytest.mark.parametrize("kind", ["count", "top-int", "top-k-full"])
@pytest.mark.thorough
def test_a_sketch_changes_atomically(engine, kind, name):
    assert_atomic(KINDS[kind].filled(1).copy, SKETCH_CALLS[name](KINDS[kind]), 3)


@pytest.mark.parametrize("dtype", ["int64", "float64"])
def test_a_long_batch_changes_atomically(native, dtype):
    def call(sketch):
        sketch.update_many(range(70_000))

    assert_atomic(CountSketch(9, dtype=dtype).copy, call)


@pytest.mark.parametrize("dtype", ["int64", "float64"])
@pytest.mark.parametrize(
    "call",
    [lambda w: w.advance(), lambda w: w.advance(2), lambda w: w.advance(9), lambda w: w.sketch],
)
def test_a_window_changes_atomically(engine, dtype, call):
    def make():
        window = SlidingWindow(CountSketch(9, dtype=dtype), 3)
        for step in range(3):
            window.advance()
            window.update(step, 10**step)
            assert window.sketch.estimate(step)
        return window

    assert_atomic(make, call)


CONTAINER_CALLS = {
    "event": lambda w: w.update("a", time=70, group=1),
    "new-pane": lambda w: w.update("a", time=130, group=3),
    "batch": lambda w: w.update_many(list("abc"), times=[5, 130, 5], groups=[1, 2, 1]),
    "merge": lambda w: w.merge(w),
    "advance": lambda w: w.advance_to(130),
}


@pytest.mark.parametrize("call", CONTAINER_CALLS.values(), ids=CONTAINER_CALLS)
@pytest.mark.parametrize("template", [CountSketch(9), TopKSketch()], ids=["dense", "named"])
@pytest.mark.thorough
def test_timed_panes_of_groups_change_atomically(engine, template, call):
    window = SlidingWindow(GroupedSketch(template), 2, pane_length=60, max_jump=99)
    window.update_many(list("aab"), times=[0, 61, 61], groups=[1, 1, 2])
    assert_atomic(window.copy, call, 17)


@pytest.mark.slow
@posix_only
def test_real_signals_never_see_the_open_pane_twice(engine):
    code = """
import signal
from streamsketch import CountSketch, GroupedSketch, SlidingWindow, TopKSketch, from_bytes
window, seen = SlidingWindow(CountSketch(9), 2), set()
def look(*_):
    seen.add(from_bytes(window.to_bytes()).sketch.estimate("a"))
    signal.setitimer(signal.ITIMER_REAL, 1e-4)
signal.signal(signal.SIGALRM, look)
look()
for _ in range(500):
    window.update("a")
    window.advance()
    window.advance()
signal.signal(signal.SIGALRM, signal.SIG_IGN)
print(*sorted(seen))
"""
    assert python("-c", code, STREAMSKETCH_ENGINE=engine).stdout.split() == ["0", "1"]


FORK = """
import os, signal, threading, numpy as np
from streamsketch import CountSketch
sketch, started = CountSketch(99, dtype="float64"), threading.Event()
class Stall:
    def __index__(self):
        started.set()
        threading.Event().wait()
def feed():
    while True:
        sketch.update_many({batch})
        started.set()
threading.Thread(target=feed, daemon=True).start()
started.wait()
for _ in range({forks}):
    if not (child := os.fork()):
        signal.alarm(60)
        try:
            sketch.update("child")
            print(sketch.estimate("child"), sketch.estimate(0) % 50_000, flush=True)
        except RuntimeError as error:
            print(error, flush=True)
        os._exit(0)
    assert os.waitpid(child, 0)[1] == 0
os._exit(0)
"""


@posix_only
@pytest.mark.thorough
def test_a_child_forked_during_another_threads_batch_can_use_the_sketch(native):
    lines = python("-c", FORK.format(batch="np.zeros(50_000, int)", forks=20)).stdout.splitlines()
    assert len(lines) == 20
    assert "1.0 0.0" in lines
    assert all(line == "1.0 0.0" or "was forked" in line for line in lines)


@posix_only
@pytest.mark.thorough
def test_a_child_forked_during_a_call_that_never_ends_gets_a_clear_error(native):
    printed = python("-c", FORK.format(batch="[Stall()] * 70_000", forks=1)).stdout
    assert "was forked while another thread was changing the sketch" in printed


@pytest.mark.parametrize(
    "late",
    [
        "atexit.register(work)",
        "threading.Thread(target=lambda: (threading.main_thread().join(), work())).start()",
    ],
)
@pytest.mark.thorough
def test_threads_work_at_shutdown(native, late):
    code = f"""
import atexit, threading, streamsketch
def work():
    sketch = streamsketch.CountSketch(9)
    sketch.update_many([7] * 300_000, threads=2)
    print(sketch.estimate(7))
{late}
"""
    assert python("-c", code).stdout == "300000\n"
