"""Eight threads on one object. These hold on any Python, but bite hardest without the GIL."""

import datetime
import itertools
import os
import pickle
import sys
import sysconfig
import threading
from collections import Counter
from functools import partial
from zoneinfo import ZoneInfo

import numpy as np
import pytest

from streamsketch import (
    DifferenceSketch,
    GroupedSketch,
    SlidingWindow,
    TopKSketch,
    from_bytes,
    merge_all,
)

from ..support import python
from .threads import concurrently

pytestmark = pytest.mark.usefixtures("frequent_switches")

PANES, GROUPS = 40, 5
SHAPES = {
    "sketch": lambda sketch: sketch,
    "groups": GroupedSketch,
    "window": partial(SlidingWindow, panes=PANES, pane_length=1),
    "window-of-groups": lambda sketch: SlidingWindow(GroupedSketch(sketch), PANES, pane_length=1),
    "groups-of-windows": lambda sketch: GroupedSketch(SlidingWindow(sketch, PANES, pane_length=1)),
}


@pytest.mark.skipif(not sysconfig.get_config_var("Py_GIL_DISABLED"), reason="there is a GIL")
def test_the_import_leaves_the_gil_off(engine):
    code = """
import sys, streamsketch
for name in ("xxh64", "murmur3"):
    sketch = streamsketch.TopKSketch(hash=name)
    sketch.update_many(["a", 1.5])
    streamsketch.from_bytes(sketch.to_bytes()).top_k()
print(streamsketch.engine(), sys._is_gil_enabled())
"""
    done = python("-W", "error", "-c", code, STREAMSKETCH_ENGINE=engine, PYTHON_GIL="")
    assert done.stdout.split() == [engine, "False"]
    assert not sys._is_gil_enabled(), "some other import has spoiled the tests in this file"


class Events:
    """Event n, for any shape. No event is ever late, so their order cannot change the sum."""

    def __init__(self, kind, shape):
        self.kind, self.timed, self.grouped = kind, "window" in shape, "groups" in shape

    def columns(self, numbers, plural):
        columns = {"key": self.kind.keys(n % 300 for n in numbers)}
        columns["delta"] = [n % 7 - 1 for n in numbers]
        if self.timed:
            columns["time"] = [n // 11 % PANES for n in numbers]
        if self.grouped:
            columns["group"] = [f"group {n % GROUPS}" for n in numbers]
        return {name + plural: column for name, column in columns.items()}

    def add_each(self, target, numbers):
        columns = self.columns(numbers, "")
        for row in zip(*columns.values(), strict=True):
            if len(row) == 2:
                target.update(*row)
            else:
                target.update(**dict(zip(columns, row, strict=True)))

    def add(self, target, numbers):
        target.update_many(**self.columns(numbers, "s"))
        return target

    def read(self, target):
        """Every sort of question, for the sake of what it might break."""
        keys, options = self.kind.keys(range(3)), {}
        assert target.nbytes >= 0
        if isinstance(target, GroupedSketch):
            assert len(target) <= len(list(target)) <= GROUPS
            if (target := target.get("group 1")) is None:
                return
        elif self.grouped:
            options = {"group": "group 1"}
        if self.timed:
            assert target.late == 0
            assert len(target.by_pane()) <= PANES
            target.last(2)
        if self.kind.is_modular:
            return target.recover(**options)
        target.estimate(keys[0], **options)
        target.query(keys, **options)
        if self.kind.holds_names:
            target.top_k(3, **options)


@pytest.mark.thorough
@pytest.mark.parametrize("shape", SHAPES)
def test_eight_threads_that_update_read_merge_and_store_lose_nothing(kind, engine, shape):
    shared, events = SHAPES[shape](kind.make()), Events(kind, shape)
    rounds, singles = (12, 150) if engine == "native" else (2, 10)
    batches = [range(at, at + size) for at, size in enumerate((3, 10, 100, 500))]
    long, part = range(4200), events.add(shared.empty_like(), range(50))

    def store():
        for copy in (pickle.loads(pickle.dumps(shared)), shared.copy(), merge_all([shared, part])):
            assert from_bytes(copy.to_bytes()) == copy

    concurrently(
        *[(partial(events.add_each, shared, range(at, at + singles)), rounds) for at in (0, 9, 99)],
        (lambda: [events.add(shared, batch) for batch in batches], rounds),
        (partial(events.add, shared, long), 2),
        (partial(shared.merge, part), rounds),
        (partial(events.read, shared), min(rounds, 4)),
        (store, min(rounds, 4)),
    )
    each_round = [*(range(at, at + singles) for at in (0, 9, 99)), *batches, range(50)]
    numbers = list(itertools.chain(*each_round * rounds, long, long))
    assert shared == events.add(shared.empty_like(), numbers)


@pytest.mark.parametrize("shape", ["sketch", "window"])
def test_threads_that_bring_new_names_leave_a_sound_top_k_sketch(engine, shape):
    shared = SHAPES[shape](TopKSketch(10, budget=2**14))
    count = 20_000 if engine == "native" else 150

    def feed(target, thread):
        for n in range(count):
            when = {"time": n * PANES // count} if shape == "window" else {}
            target.update(f"thread {thread}, key {n}" if n % 4 else f"heavy {thread}", **when)

    concurrently(*[(partial(feed, shared, thread), 1) for thread in range(8)])
    alone = shared.empty_like()
    for thread in range(8):
        feed(alone, thread)
    assert from_bytes(shared.to_bytes()) == alone
    assert shared.total == 8 * count
    assert set(shared.top_k(8)) == {f"heavy {thread}" for thread in range(8)}


def test_a_reader_sees_all_of_a_batch_that_spans_panes_or_none_of_it(engine):
    window = SlidingWindow(TopKSketch(), 2, pane_length=1)
    clock, times = itertools.count(0, 2), 3000 if engine == "native" else 30

    def write():
        now = next(clock)
        window.update_many(["a", "b"], times=[now, now + 1])

    _, lists, pairs, totals = concurrently(
        (write, times),
        (lambda: dict(window.top_k()), times),
        (lambda: window.estimate_many(["a", "b"]).tolist(), times),
        (lambda: window.total, times),
    )
    assert all(listed in ({}, {"a": 1, "b": 1}) for listed in lists)
    assert all(a == b for a, b in pairs)
    assert set(totals) <= {0, 2}


def test_a_reader_sees_all_of_a_batch_of_new_groups_or_none_of_it(engine):
    groups, fresh = GroupedSketch(TopKSketch()), itertools.count()
    times = 200 if engine == "native" else 20
    _, *counts = concurrently(
        (lambda: groups.update_many(list(itertools.islice(fresh, 10)), ["a"] * 10), times),
        (lambda: len(groups), 20 * times),
        (lambda: sum(1 for _ in groups), times // 4),
        (lambda: groups.total, times // 4),
    )
    assert {count % 10 for count in itertools.chain(*counts)} == {0}


@pytest.mark.parametrize("argument", ["candidates", "generator"])
def test_windows_that_are_asked_about_each_other_do_not_deadlock(engine, argument):
    a, b = (SlidingWindow(DifferenceSketch(), 2) for _ in range(2))
    both_inside = threading.Barrier(2, timeout=60)

    def after_meeting(other, items):
        both_inside.wait()
        assert other.total == 1
        yield from items

    def ask(window, other):
        if argument == "candidates":
            return dict(window.recover(candidates=after_meeting(other, [other, "a key"])))
        return dict(window.reconcile(after_meeting(other, DifferenceSketch().pieces())))

    a.update(key := "a key" if argument == "candidates" else 7)
    b.update(key)
    assert concurrently((partial(ask, a, b), 1), (partial(ask, b, a), 1)) == [[{key: 1}]] * 2


def test_each_closed_pane_is_popped_once_while_threads_write(engine):
    window = SlidingWindow(TopKSketch(), 3, pane_length=1, keep_expired=True)
    clock, times = itertools.count(), 4000 if engine == "native" else 60
    *_, first, second = concurrently(
        *[(lambda: window.update("a", time=next(clock) // 20), times)] * 6,
        *[(window.pop_expired, times // 10)] * 2,
    )
    panes = list(itertools.chain(*first, *second, window.pop_expired(), window.by_pane()))
    assert len({start for start, _ in panes}) == len(panes)
    assert sum(pane.total for _, pane in panes) + window.late == 6 * times


def test_threads_in_different_seasons_each_get_their_own_offset(engine):
    zone, times = ZoneInfo("America/New_York"), 3000 if engine == "native" else 30
    window = SlidingWindow(TopKSketch(), 400, pane_length="day", zone=zone)
    moments = [datetime.datetime(2024, 1, 5, 0, 30), datetime.datetime(2024, 7, 5, 23, 30)]
    concurrently(*[(partial(window.update, "a", time=moment), times) for moment in moments] * 4)
    days = {start.date(): pane.total for start, pane in window.by_pane()}
    assert days == {moment.date(): 4 * times for moment in moments}


@pytest.mark.parametrize("length", [50, 6000])
def test_a_list_whose_items_another_thread_replaces_is_read_safely(native, length):
    sketch, keys = TopKSketch(), [f"key {n % 50}" for n in range(length)]

    def replace():
        keys[:] = [f"key {n % 50}" for n in range(length)]

    concurrently((replace, 300), *[(partial(sketch.update_many, keys), 100)] * 3)
    assert dict(sketch.top_k()) == Counter(keys * 300)


def test_threads_that_start_together_build_sketches_that_merge(kind):
    seed = int(np.random.default_rng(kind.version).integers(2**60))
    keys, deltas = kind.stream(0, 30)

    def build():
        (sketch := kind.make(seed=seed)).update_many(keys, deltas)
        return from_bytes(sketch.to_bytes())

    built = [sketch for (sketch,) in concurrently(*[(build, 1)] * 8)]
    assert merge_all(built) == build() * 8


FORKS = """
import os, threading, warnings
from streamsketch import CountSketch
from streamsketch._state import lock
lock._FORK_PATIENCE = 600  # So that a slow machine cannot fail this, and a deadlock always does.
warnings.simplefilter("ignore", DeprecationWarning)
sketches, going = [CountSketch(99) for _ in range(2)], True
sketch, part = sorted(sketches, key=lambda each: id(each._lock), reverse={reverse})
part.update_many([1, 2])
def repeat(call, *arguments):
    while going:
        call(*arguments)
jobs = [(sketch.update_many, [1, 2])] * 2 + [(sketch.merge, part), (sketch.to_bytes,)]
threads = [threading.Thread(target=repeat, args=job) for job in jobs]
[thread.start() for thread in threads]
for _ in range(30):
    if not (child := os.fork()):
        try:
            sketch.update(3)
            os._exit(sketch.estimate(1) != sketch.estimate(2))
        finally:
            os._exit(2)
    print(os.waitstatus_to_exitcode(os.waitpid(child, 0)[1]))
going = False
"""


@pytest.mark.skipif(os.name != "posix", reason="needs fork")
@pytest.mark.thorough
@pytest.mark.parametrize("reverse", [False, True])
def test_a_child_forked_among_busy_threads_gets_a_whole_sketch(native, reverse):
    assert python("-c", FORKS.format(reverse=reverse)).stdout.split() == ["0"] * 30
