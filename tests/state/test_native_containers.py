"""The promises on threads, signals, refusals and references, on the native paths of containers."""

import contextlib
import datetime as dt
import gc
import sys
import tracemalloc
import uuid
from functools import partial

import numpy as np
import pyarrow as pa
import pytest

from streamsketch import (
    CountSketch,
    GroupedSketch,
    SlidingWindow,
    TopKSketch,
    from_bytes,
    merge_all,
)

from ..support import python
from .test_interruptions import assert_atomic, at_each_pause, posix_only
from .threads import concurrently

pytestmark = pytest.mark.usefixtures("frequent_switches")

SHAPES = {
    "groups": (GroupedSketch, ("group",)),
    "window": (lambda s: SlidingWindow(s, 9, pane_length=1, keep_expired=True), ("time",)),
    "window-of-groups": (
        lambda s: SlidingWindow(GroupedSketch(s), 9, pane_length=1),
        ("time", "group"),
    ),
    "groups-of-windows": (
        lambda s: GroupedSketch(SlidingWindow(s, 9, pane_length=1)),
        ("time", "group"),
    ),
}
TEMPLATES = {
    "dense": CountSketch(9, 3),
    "named": TopKSketch(budget=2**14),
    "floats": TopKSketch(budget=2**14, dtype="float64"),
}
each_shape = pytest.mark.parametrize("shape", SHAPES)
each_template = pytest.mark.parametrize("template", TEMPLATES.values(), ids=TEMPLATES)


class Fed:
    """A container with some packed panes, and calls that leave out the columns that it lacks."""

    def __init__(self, shape, template):
        wrap, self.columns = SHAPES[shape]
        self.item = wrap(template)
        self.many(self.item, ["old"] * 8, 1, times=list(range(8)), groups=[0, 1] * 4)

    def one(self, item, key, delta=1, time=7, group=0):
        beside = {"time": time, "group": group}
        if isinstance(item, GroupedSketch):
            item.update(group, key, delta, **{"time": time} if "time" in self.columns else {})
        else:
            item.update(key, delta, **{name: beside[name] for name in self.columns})

    def many(self, item, keys, deltas, times, groups):
        beside = {"time": times, "group": groups}
        beside = {f"{name}s": beside[name] for name in self.columns}
        if isinstance(item, GroupedSketch):
            item.update_many(beside.pop("groups"), keys, deltas, **beside)
        else:
            item.update_many(keys, deltas, **beside)

    def estimates(self, keys, group=0):
        if isinstance(self.item, GroupedSketch):
            return self.item[group].estimate_many(keys).tolist()
        beside = {"group": group} if "group" in self.columns else {}
        return self.item.estimate_many(keys, **beside).tolist()


@each_shape
@each_template
@pytest.mark.parametrize("count", [9, 300, 5000, pytest.param(70_000, marks=pytest.mark.slow)])
def test_a_batch_whose_last_row_is_bad_changes_nothing(native, shape, template, count):
    fed, rows = Fed(shape, template), np.arange(count - 1)
    good = {"keys": rows, "deltas": rows % 5, "times": rows * 30 // count, "groups": rows % 3}
    huge = 2**63 - 1 if template.dtype == "int64" else float("inf")
    bad = [("keys", [1]), ("keys", None), ("deltas", "1"), ("deltas", huge)]
    bad += [(f"{name}s", value) for name in fed.columns for value in (None, [1], float("nan"))]
    before, answers = fed.item.to_bytes(), fed.estimates(["old", 1])
    for name, value in bad:
        columns = {each: [*column.tolist(), 0] for each, column in good.items()}
        columns["times"][-2:], columns["groups"][-2:], columns["keys"][-2:] = [[29] * 2] * 3
        columns["deltas"][-2], columns[name][-1] = 2**40, value  # No noise undoes that.
        with pytest.raises((TypeError, ValueError, OverflowError)):
            fed.many(fed.item, **columns)
        assert (fed.item.to_bytes(), fed.estimates(["old", 1])) == (before, answers)


CHANGES = {
    "late": lambda fed, item: fed.one(item, uuid.UUID(int=1), time=2, group=dt.date.min),
    "move": lambda fed, item: fed.one(item, "a", time=np.datetime64(12, "s")),
    "arrow": lambda fed, item: fed.many(
        item, pa.array(list("abc")), 1, times=pa.array([1, 12, 5]), groups=pa.array([0, 2, 1])
    ),
    "near-overflow": lambda fed, item: fed.many(
        item, list("aab"), [2**62, -(2**62), 1], times=[3, 3, 11], groups=[1, 1, 2]
    ),
}


@each_shape
@pytest.mark.parametrize("change", CHANGES.values(), ids=CHANGES)
@pytest.mark.thorough
def test_a_handler_sees_a_change_whole_or_not_at_all(native, shape, change):
    fed = Fed(shape, TEMPLATES["named"])
    pauses = []
    at_each_pause(partial(change, fed), fed.item.copy(), lambda: pauses.append(1))
    assert_atomic(fed.item.copy, partial(change, fed), 1 + len(pauses) // 30)


@posix_only
@each_shape
@pytest.mark.slow
def test_ctrl_c_leaves_no_part_of_a_long_batch(native, shape):
    code = f"""
import signal, sys
sys.path.insert(0, "..")
from tests.state.test_native_containers import TEMPLATES, Fed
fed, endless = Fed({shape!r}, TEMPLATES["named"]), range(10**11)
before = fed.item.to_bytes(), fed.estimates(["old"])
import numpy as np
zeros = np.broadcast_to(0, len(endless))
signal.signal(signal.SIGALRM, signal.default_int_handler)
signal.setitimer(signal.ITIMER_REAL, 0.1)
try:
    fed.many(fed.item, endless, 1, times=endless, groups=zeros)
except KeyboardInterrupt:
    print((fed.item.to_bytes(), fed.estimates(["old"])) == before)
fed.one(fed.item, "new", 5)
print(*fed.estimates(["new"]))
"""
    assert python("-c", code).stdout.split() == ["True", "5"]


@each_shape
@pytest.mark.parametrize("dtype", ["int64", "float64"])
def test_threads_lose_no_update_and_see_no_half_of_a_batch(native, shape, dtype):
    fed = Fed(shape, TopKSketch(dtype=dtype))
    item, other = fed.item, fed.item.empty_like()
    fed.one(other, "merged", time=3)

    def batch(count, column):
        rows = np.arange(count)
        keys, times, groups = (column(each) for each in (rows % 2, rows % 7, 0 * rows))
        return lambda: fed.many(item, keys, 1, times, groups)

    *_, seen = concurrently(
        (lambda: fed.one(item, "open"), 3000),
        (lambda: fed.one(item, "late", time=1), 3000),
        (batch(14, np.ndarray.tolist), 200),
        (batch(1400, pa.array), 20),
        (batch(70_000, np.asarray), 2),
        (lambda: item.merge(other), 30),
        (lambda: from_bytes(item.to_bytes()), 20),
        (lambda: merge_all([item, item]), 20),
        (lambda: fed.estimates([0, 1]), 200),
    )
    assert all(first == second and first % 7 == 0 for first, second in seen)
    assert fed.estimates(["open", "late", "merged", 0]) == [3000, 3000, 30, 85_400]
    fed.item = from_bytes(item.to_bytes())
    assert fed.estimates(["open", "late", "merged", 0]) == [3000, 3000, 30, 85_400]


def test_each_expired_pane_is_popped_once_while_others_write(native):
    window = SlidingWindow(TopKSketch(), 4, pane_length=1, keep_expired=True)
    clock = iter(range(10**9))
    *_, popped, _ = concurrently(
        *[(lambda: window.update("a", time=next(clock) // 50), 5000)] * 2,
        (window.pop_expired, 300),
        (window.top_k, 300),
    )
    panes = [pane for some in (*popped, window.pop_expired(), window.by_pane()) for pane in some]
    assert len({start for start, _ in panes}) == len(panes)
    assert sum(sketch.total for _, sketch in panes) + window.late == 10_000


def test_items_are_a_snapshot_while_another_thread_pops(engine):
    grouped = GroupedSketch(TopKSketch())
    grouped.update_many(range(400), range(400))
    doomed = iter(range(400))
    _, seen = concurrently(
        (lambda: grouped.pop(next(doomed)), 400), (lambda: list(grouped.items()), 40)
    )
    for items in seen:
        assert sorted(group for group, _ in items) == list(range(400 - len(items), 400))
    grouped.update_many(["a", "b"], [1, 2])
    items = iter(grouped.items())
    grouped.clear()
    assert [(group, dict(sketch.top_k())) for group, sketch in items] == [
        ("a", {1: 1}),
        ("b", {2: 1}),
    ]


class Meddling(dt.tzinfo):
    """A zone that runs `action` while a time is read."""

    def __init__(self, action):
        self.action = action

    def utcoffset(self, _):
        action, self.action = self.action, lambda: None
        action()
        return dt.timedelta(0)


@each_template
@pytest.mark.parametrize("shape", list(SHAPES)[1:])
@pytest.mark.parametrize("batch", [False, True])
def test_code_that_runs_while_a_time_is_read_may_change_the_container(
    native, shape, template, batch
):
    fed, expected, keys = Fed(shape, template), Fed(shape, template), ["a" * 99 + "b"[:batch]]
    key = keys[0]

    def meddle(fed):
        fed.one(fed.item, "meddler", time=14)
        keys.clear()

    time = dt.datetime(1970, 1, 1, 0, 0, 7, tzinfo=Meddling(lambda: meddle(fed)))
    if batch and shape != "groups-of-windows":
        fed.many(fed.item, keys, 1, [time], [0])
    else:
        fed.one(fed.item, key, time=time)
    meddle(expected)
    expected.one(expected.item, key)
    assert fed.item.to_bytes() == expected.item.to_bytes()


def every_call(fed, template, key, group, time):
    item = fed.item.copy()
    for each in (key, (key, 1), uuid.UUID(int=3), np.int64(4)):
        fed.one(item, each, time=time, group=group)
        fed.one(item, each, 2**40, time=2, group=each)
    for keys in ([key] * 200, pa.array([key] * 200), np.arange(200) + 1000):
        fed.many(item, keys, 1, [3, time] * 100, [group, 1000] * 100)
    for bad in ({"key": [key]}, {"key": key, "delta": key}, {"key": key, "group": [group]}):
        with contextlib.suppress(TypeError):
            fed.one(item, **bad)
    fed.one(item, key, time=14)
    total = merge_all([item, item.to_bytes()])
    if isinstance(total, SlidingWindow):
        total.estimate(key, **{"group": group} if "group" in fed.columns else {})
        total.by_pane(), total.last(3), total.advance(3)
    sketch = merge_all([template, template.to_bytes()])
    sketch.update_many([key, (key,)])
    return from_bytes(sketch.to_bytes()).top_k() if hasattr(sketch, "top_k") else None


@each_shape
@each_template
@pytest.mark.thorough
def test_calls_leak_neither_references_nor_memory(native, shape, template):
    fed, arguments = Fed(shape, template), ("é" * 300, "".join(["gr", "oup"]), float("7.5"))
    watched = *arguments, template._blueprint.matrix, type(template._state)

    def counts(times):
        for _ in range(times):
            every_call(fed, template, *arguments)
        gc.collect()
        # The cache keeps the names of attributes that C looked up.
        (sys._clear_internal_caches if sys.version_info >= (3, 13) else sys._clear_type_cache)()
        return np.array([tracemalloc.get_traced_memory()[0], *map(sys.getrefcount, watched)])

    tracemalloc.start()
    try:
        rounds = [counts(times) for times in (2, 1, 8)]
    finally:
        tracemalloc.stop()
    memory, *references = rounds[2] - rounds[1]
    assert not any(references)
    if sys.version_info >= (3, 11):  # Before, a function gets a cache at its 1,024th call.
        assert memory < 8 * 28 + sys.getsizeof(rounds[0])  # The smallest object, once a round.


def test_a_group_stores_its_own_k_whatever_it_was_given(engine):
    grouped = GroupedSketch(TopKSketch(5, budget=2**14))
    grouped["a"] = TopKSketch(3, budget=2**14)
    assert from_bytes(grouped["a"].to_bytes()).k == grouped["a"].k == 5
