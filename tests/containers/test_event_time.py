"""A window with a pane length is the sketch of the events in its span, in whatever order."""

import datetime as dt
import tracemalloc
from zoneinfo import ZoneInfo

import numpy as np
import pandas as pd
import pyarrow as pa
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from streamsketch import (
    CountSketch,
    GroupedSketch,
    HeavyHitterSketch,
    IncompatibleSketchError,
    SlidingWindow,
    TopKSketch,
    from_bytes,
)

from ..support import examples, holding, if_installed, seeded

pl = if_installed("polars")

UTC, NEW_YORK = dt.timezone.utc, ZoneInfo("America/New_York")
CLOCKS_GO_BACK = int(dt.datetime(2013, 11, 3, 6, tzinfo=UTC).timestamp())
HOUR = 3600


def at(seconds, zone=UTC):
    return (dt.datetime(1970, 1, 1, tzinfo=UTC) + dt.timedelta(seconds=seconds)).astimezone(zone)


def minutes(panes=3, template=None, **options):
    return SlidingWindow(
        TopKSketch() if template is None else template, panes, pane_length=60, **options
    )


# On an edge, a second to either side of one, and far away.
OFFSETS = st.builds(
    lambda pane, off: pane * HOUR + off,
    st.integers(-4, 4) | st.just(99),
    st.sampled_from([0, -1, 1, 1800]),
)
EVENTS = st.lists(st.tuples(OFFSETS, st.integers(0, 200), st.integers(-40, 40)), max_size=9)
STEPS = st.lists(
    st.tuples(st.integers(0, 2), st.sampled_from(["singly", "batch", "stored"]), EVENTS), max_size=5
)


@pytest.mark.parametrize("dtype", ["int64", "float64"])
@settings(seeded, max_examples=examples(8, 80))
@given(
    steps=STEPS,
    origin=st.sampled_from([0, -(10**5) * HOUR, CLOCKS_GO_BACK]),
    span=st.sampled_from([1, 3]),
)
def test_the_merged_window_equals_a_sketch_of_the_events_in_its_span(
    kind, dtype, steps, origin, span
):
    template = kind.make(dtype=dtype)
    workers = [SlidingWindow(template, span, pane_length=dt.timedelta(hours=1)) for _ in range(3)]
    events, newest, late = [], {}, 0
    for worker, how, batch in steps:
        times = [origin + offset for offset, _, _ in batch]
        keys = kind.keys(number for _, number, _ in batch)
        deltas = [delta / 8 if dtype == "float64" else delta for *_, delta in batch]
        if how == "singly":
            for time, key, delta in zip(times, keys, deltas, strict=True):
                workers[worker].update(key, delta, time=at(time, NEW_YORK))
        else:
            workers[worker].update_many(keys, deltas, times=np.array(times, np.int64))
        if how == "stored":
            workers[worker] = from_bytes(workers[worker].to_bytes())
        for time in times:
            newest[worker] = max(newest.get(worker, time), time)
            late += newest[worker] // HOUR - time // HOUR >= span
        events += zip(times, keys, deltas, strict=True)
    merged, end = sum(workers), (max(newest.values(), default=0) // HOUR + 1) * HOUR
    inside = [event for event in events if event[0] >= end - span * HOUR]
    assert merged.sketch == holding(template.copy(), [e[2] for e in inside], [e[1] for e in inside])
    assert (merged.late, merged) == (late, sum(workers[::-1]))
    assert (merged.start, merged.end) == (
        (at(end - span * HOUR), at(end)) if events else (None, None)
    )


SECONDS = [-121, -61, -60, -1, 0, 59, -200]
NAIVE = np.array(SECONDS, "M8[s]")


@pytest.mark.parametrize(
    "times",
    [
        *(SECONDS, np.array(SECONDS, "i2"), np.array(SECONDS) + 0.9999999, pd.array(SECONDS)),
        *(NAIVE.astype(f"M8[{unit}]") for unit in ("s", "ms", "us")),
        NAIVE + np.timedelta64(10**9 - 1, "ns"),
        *(
            NAIVE.tolist(),
            list(NAIVE),
            pd.Series(NAIVE).astype("category"),
            pd.Series(NAIVE).tolist(),
        ),
        pd.Series(NAIVE).dt.tz_localize("UTC").dt.tz_convert("Asia/Kathmandu"),
        pa.chunked_array([NAIVE[:2], NAIVE[2:]]),
        *(
            [
                pl.Series(NAIVE.astype("M8[ms]"))
                .cast(pl.Datetime("ms", "UTC"))
                .dt.convert_time_zone("Asia/Tokyo")
            ]
            if pl
            else []
        ),
    ],
    ids=lambda times: type(times).__name__,
)
@pytest.mark.parametrize("keys", [list, iter])
def test_every_form_of_the_times_gives_the_same_window(engine, times, keys):
    window = minutes(2)
    window.update_many(keys("abcdefg"), times=times)
    assert (sorted(window.sketch.top_k()), window.late, window.end) == (list("cdef"), 1, at(60))


def test_fractions_of_a_second_fall_where_they_were_meant_to():
    for origin in (0, 1_700_000_000):
        times = [origin + tenth / 10 for tenth in range(10)]
        singly, batched = (SlidingWindow(TopKSketch(), 1, pane_length=0.1) for _ in range(2))
        for time in times:
            singly.update(time, time=time)
            batched.update_many([time], times=np.array([time]))
            assert singly.sketch.total == batched.sketch.total == 1


def test_the_window_moves_forward_only(engine):
    window = minutes()
    window.update_many(["a", "b"], times=dt.datetime(1970, 1, 1, 0, 1))
    window.advance_to(0)
    window.advance_to(dt.date(1969, 1, 1))
    window.advance()
    window.advance_to(239)
    assert (window.sketch.total, window.start, window.end) == (2, at(60), at(240))
    window.advance_to(240)
    assert (window.sketch.total, window.nbytes, window.late) == (0, 0, 0)


@pytest.mark.parametrize("stored", [False, True])
def test_max_jump_refuses_a_wrong_clock_and_changes_nothing(engine, stored):
    window = minutes(max_jump=dt.timedelta(seconds=100))
    for time in (1000, 1010):
        window.update("a", time=time)
    window = from_bytes(window.to_bytes()) if stored else window
    before = window.to_bytes()
    with pytest.raises(ValueError, match=r"the time is .*max_jump \(100 s\).*advance_to"):
        window.update("a", time=1110.5)
    with pytest.raises(ValueError, match=r"position 3.*max_jump"):
        window.update_many(["a", None, "a", "a"], times=[1110, 9999, 1210, 1311], nulls="skip")
    assert window.to_bytes() == before
    window.update_many(["a"] * 9, times=range(1110, 2000, 100))
    window.advance_to(10**6)
    assert window.end == at(1_000_020)


@pytest.mark.parametrize("template", [CountSketch(9), TopKSketch()], ids=["dense", "named"])
@pytest.mark.parametrize("count", [3, 1_100_000])
def test_a_batch_is_all_or_nothing(native, template, count):
    window, keys, times = minutes(3, template), np.zeros(count), np.arange(count) % 3 * 60
    window.update(0, 2**63 - 2, time=60)
    before = window.to_bytes()
    with pytest.raises(OverflowError):
        window.update_many(keys, 2, times=times)
    keys[-1] = np.nan
    with pytest.raises(ValueError, match=f"position {count - 1}"):
        window.update_many(keys, -1, times=times + 600)
    assert window.to_bytes() == before


def test_a_long_batch_in_time_order_takes_flat_memory_and_is_never_late(native):
    window, times = minutes(5, CountSketch(2000)), np.arange(6_000_000) / 100
    tracemalloc.start()
    window.update_many(range(len(times)), times=times)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 4 * len(times)
    assert (window.sketch, window.late) == (
        holding(CountSketch(2000), 1, range(len(times))[-30_000:]),
        0,
    )


def test_empty_panes_cost_next_to_nothing():
    pane = holding(HeavyHitterSketch(100), [1])
    day = minutes(1440, pane)
    day.update(0, time=0)
    assert (len(day.to_bytes()) < len(pane.to_bytes()) + 100, day.nbytes) == (True, pane.nbytes)


@pytest.mark.parametrize("timed", [True, False])
def test_a_window_of_groups_gives_each_groups_recent_keys(engine, timed):
    window = SlidingWindow(GroupedSketch(TopKSketch()), 2, pane_length=60 if timed else None)
    for minute, (groups, keys) in enumerate([("ab", "xx"), ("bcb", "yyz"), ("cc", "yy")]):
        times, time = (
            ({"times": [60 * minute] * len(keys)}, {"time": 60 * minute}) if timed else ({}, {})
        )
        window.advance_to(60 * minute) if timed else window.advance()
        window.update_many(list(keys), groups=list(groups), **times)
        window.update(keys[0], 10, group=groups[0], **time)
    merged = window + from_bytes(window.to_bytes())
    assert merged.sketch.top_k() == {"b": {"y": 22, "z": 2}, "c": {"y": 26}}


def test_rows_with_a_null_time_are_refused_or_dropped(engine):
    window, times = minutes(), pd.to_datetime(["2020-01-01", None])
    with pytest.raises(ValueError, match=r'time at position 1 is null.*nulls="skip"'):
        window.update_many(["a", "b"], times=times)
    window.update_many(["a", "b"], times=times, nulls="skip")
    window.update("c", time=None, nulls="count")
    window.update(None, time=2e9, nulls="skip")
    assert window.sketch.top_k() == {"a": 1}


@pytest.mark.parametrize(
    ("call", "error", "message"),
    [
        (lambda: minutes().update("a"), TypeError, "needs time="),
        (lambda: minutes().update_many(["a"]), TypeError, "needs times="),
        (lambda: minutes().update("a", time=0, group=1), TypeError, "takes no group="),
        (lambda: minutes().update("a", time=b"2020-01-01"), TypeError, "pass a datetime"),
        (lambda: minutes().update("a", time=1.7e12), ValueError, "not milliseconds"),
        (
            lambda: minutes().update_many([1, 2], times=np.array([0, 2**62])),
            ValueError,
            "position 1.*not nano",
        ),
        (
            lambda: minutes().update_many([1], times=np.array([np.inf])),
            ValueError,
            "outside the years",
        ),
        (lambda: minutes().update_many([1], times=pa.array(["noon"])), TypeError, "to_datetime"),
        (lambda: minutes().update_many([1], times=[1, 2]), ValueError, "1 keys but 2 times"),
        (lambda: minutes().advance(), ValueError, "advance_to"),
        (lambda: SlidingWindow(TopKSketch(), 2).update("a", time=0), TypeError, "no pane_length"),
        (lambda: SlidingWindow(TopKSketch(), 2).advance_to(0), TypeError, "no pane_length"),
        (lambda: SlidingWindow(TopKSketch(), 2, max_jump=1), ValueError, "needs a pane_length"),
        (lambda: SlidingWindow(TopKSketch(), 2, pane_length=0), ValueError, "pane_length"),
        (lambda: SlidingWindow(TopKSketch(), 2, pane_length="1m"), TypeError, "timedelta"),
        (lambda: minutes() + minutes(4), IncompatibleSketchError, "panes"),
        (
            lambda: minutes() + SlidingWindow(TopKSketch(), 3),
            IncompatibleSketchError,
            "pane_length",
        ),
        (lambda: minutes() + minutes(3, TopKSketch(seed=1)), IncompatibleSketchError, "seed"),
    ],
)
def test_a_wrong_call_says_what_is_needed(call, error, message):
    with pytest.raises(error, match=message):
        call()


@pytest.mark.parametrize("deltas", [None, [1, 2, 3]])
def test_a_batch_that_is_all_late_adds_nothing(kind, deltas):
    window = minutes(2, kind.make())
    window.advance_to(1000)
    window.update_many(kind.keys([1, 2, 3]), deltas, times=[1, 2, 3])
    window.update(kind.key(1), time=4)
    assert (window.late, window.sketch) == (4, kind.make())


def test_an_update_that_meets_an_advance_stays_in_its_window_of_groups(engine):
    window = SlidingWindow(GroupedSketch(TopKSketch()), 9)

    class Interrupting:
        def __index__(self):
            window.advance()
            assert window.sketch["g"].total >= 1
            return 5

    window.update("k", group="g")
    window.update("k", Interrupting(), group="g")
    assert window.sketch["g"].total == 6


def test_a_stored_window_keeps_a_group_whose_counts_returned_to_zero():
    window = minutes(3, GroupedSketch(TopKSketch()))
    window.update_many(["x", "x"], [1, -1], groups=["a", "a"], times=0)
    assert list(from_bytes(window.to_bytes()).sketch) == list(window.sketch) == ["a"]
