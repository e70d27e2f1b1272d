"""A window's `time_unit`, `origin`, `on_jump` and `on_drop`, and merges that jump."""

import datetime as dt
import pickle
import sys
import warnings
from zoneinfo import ZoneInfo

import numpy as np
import pandas as pd
import pyarrow as pa
import pytest

import streamsketch
from streamsketch import (
    CountSketch,
    GroupedSketch,
    IncompatibleSketchError,
    SlidingWindow,
    TopKSketch,
)

from ..support import if_installed

duckdb, pl = if_installed("duckdb"), if_installed("polars")

UTC = dt.timezone.utc
START = 1_700_000_040
PER_SECOND = {"s": 1, "ms": 10**3, "us": 10**6, "ns": 10**9}


def minutes(panes=3, **settings):
    return SlidingWindow(TopKSketch(), panes, pane_length=60, **settings)


def containers_of(column):
    table = pa.table({"t": column})
    yield from (column, column.tolist(), iter(column.tolist()), pd.Series(column), table["t"])
    if pl:
        yield pl.Series(column)
    if duckdb:
        yield from (duckdb.from_arrow(table), duckdb.from_arrow(table).to_arrow_table()["t"])


@pytest.mark.parametrize(
    "settings", [{"pane_length": 3600}, {"pane_length": "day", "zone": "Asia/Tokyo"}]
)
@pytest.mark.parametrize("unit", PER_SECOND)
def test_the_same_instants_in_any_form_give_equal_windows(engine, settings, unit):
    seconds = START + np.random.default_rng(0).integers(0, 86_400 * 3, 50)
    keys = list(range(50))
    expected = SlidingWindow(TopKSketch(), 40, **settings)
    for key, second in zip(keys, seconds.tolist(), strict=True):
        expected.update(key, time=dt.datetime.fromtimestamp(second, UTC))
    text = np.datetime_as_string(seconds.astype("M8[s]"), unit, timezone="UTC")
    stamps = pa.array(seconds * PER_SECOND[unit], pa.timestamp(unit, "America/Lima"))
    columns = [*containers_of(seconds * PER_SECOND[unit]), *containers_of(text)]
    columns += [pl.Series(stamps)] if pl else []
    for times in (*columns, stamps, stamps.to_pandas(), stamps.to_pylist()):
        for some in (keys, iter(keys))[: 1 + hasattr(times, "__getitem__")]:
            window = SlidingWindow(TopKSketch(), 40, time_unit=unit, **settings)
            window.update_many(some, times=times)
            assert window == expected


def test_a_nanosecond_before_an_edge_stays_before_it(engine):
    edge = START * 10**9
    text = str(np.datetime64(edge - 1, "ns"))
    for time in (edge - 1, np.int64(edge - 1), text, pd.Timestamp(text), np.datetime64(text)):
        for times in (time, [time], np.array([time])):
            window = minutes(time_unit="ns")
            window.update_many(["a"], times=times)
            window.update("a", time=time)
            assert window.end.timestamp() == START


@pytest.mark.parametrize("count", [2, 70_000])
def test_text_that_is_not_iso_8601_adds_nothing(engine, count):
    window = minutes()
    with pytest.raises(ValueError, match=f"position {count - 1} is '11/12/2023'"):
        window.update_many(
            range(count), times=pa.array(["2023-11-12"] * (count - 1) + ["11/12/2023"])
        )
    assert window.end is None


def test_panes_start_at_the_origin_and_at_every_length_from_it(engine):
    window = SlidingWindow(TopKSketch(), 3, pane_length=3600, origin="2030-01-01T00:00+05:45")
    times = ["2024-01-01T00:14:59.999999Z", "2024-01-01T00:15Z", "2024-01-01T01:14Z"]
    singly = window.empty_like()
    window.update_many(["a", "b", "b"], times=pa.array(times))
    for key, time in zip("abb", times, strict=True):
        singly.update(key, time=time)
    assert singly == window
    assert [(f"{start:%H:%M}", pane.total) for start, pane in window.by_pane()] == [
        ("23:15", 1),
        ("00:15", 2),
    ]
    assert minutes(origin=START * 1000 + 500, time_unit="ms") == minutes(origin=0.5) != minutes()
    assert minutes(origin=START).to_bytes() == minutes().to_bytes()


@pytest.mark.parametrize(
    ("a", "b", "message"),
    [
        ({"pane_length": 60, "origin": 1}, {"pane_length": 60}, "origin"),
        ({"pane_length": "day", "zone": "Asia/Tokyo"}, {"pane_length": "day"}, "zone"),
        ({"pane_length": "day"}, {"pane_length": 86_400}, "pane_length"),
        ({"pane_length": "day"}, {"pane_length": "week"}, "pane_length"),
    ],
)
def test_windows_with_other_panes_do_not_merge(a, b, message):
    with pytest.raises(IncompatibleSketchError, match=message):
        SlidingWindow(TopKSketch(), 3, **a) + SlidingWindow(TopKSketch(), 3, **b)


@pytest.mark.parametrize(
    ("settings", "error", "message"),
    [
        ({"pane_length": 86_400, "zone": "Asia/Tokyo"}, ValueError, '"day".*origin'),
        ({"pane_length": "day", "origin": 0}, ValueError, "origin.*fixed length"),
        ({"pane_length": "day", "zone": "Mars/Olympus"}, ValueError, "IANA"),
        ({"pane_length": "day", "zone": "__init__/UTC"}, ValueError, "IANA"),
        ({"pane_length": "day", "zone": "America"}, ValueError, "IANA"),
        ({"pane_length": "day", "zone": "localtime"}, ValueError, "machine to machine"),
        ({"pane_length": "day", "zone": dt.timezone(dt.timedelta(hours=1))}, TypeError, "IANA"),
        ({"pane_length": "year"}, TypeError, '"day", "week" or "month"'),
        ({"pane_length": 60, "time_unit": "h"}, ValueError, "time_unit must be"),
        ({"pane_length": 60, "on_jump": "warn"}, ValueError, "on_jump must be"),
        ({"pane_length": 60, "on_jump": "skip"}, ValueError, "needs a max_jump"),
        ({"pane_length": 60, "origin": "noon"}, ValueError, "origin is 'noon'"),
        ({"time_unit": "ms"}, ValueError, "needs a pane_length"),
        ({"zone": "UTC"}, ValueError, "needs a pane_length"),
        ({"origin": 0}, ValueError, "needs a pane_length"),
    ],
)
def test_a_wrong_setting_says_what_is_needed(settings, error, message):
    with pytest.raises(error, match=message):
        SlidingWindow(TopKSketch(), 3, **settings)


def model(times, span, max_jump):
    """Which events are late, which are early, and which are in the window at the end."""
    latest, late, early, kept = None, [], [], []
    for position, time in enumerate(times):
        if time is None:
            continue
        if latest is not None and time - latest > max_jump:
            early.append(position)
            continue
        latest = time if latest is None else max(latest, time)
        (late if time // 60 <= latest // 60 - span else kept).append(position)
    return late, early, [at for at in kept if times[at] // 60 > latest // 60 - span]


@pytest.mark.parametrize("count", [200, pytest.param(300_000, marks=pytest.mark.thorough)])
@pytest.mark.parametrize("feed", [list, iter, pa.array, "singly"])
def test_early_and_late_events_are_dropped_counted_and_reported(engine, count, feed):
    random, count = np.random.default_rng(count), min(count, 600) if feed == "singly" else count
    offsets = random.choice(
        [0, -500, 99, 101, 250, 10**6], count, p=[0.7, 0.1, 0.03, 0.03, 0.04, 0.1]
    )
    times = (START + np.arange(count) * 600 // count + np.r_[0, offsets[1:]]).tolist()
    times[5] = None
    late, early, kept = model(times, 3, 100)
    window, calls = (
        SlidingWindow(CountSketch(99), 3, pane_length=60, max_jump=100, on_jump="skip"),
        [],
    )

    def on_drop(positions):
        calls.append((positions.tolist(), window.late, window.early))

    if feed == "singly":
        for key, time in enumerate(times):
            window.update(key, time=time, nulls="skip")
    else:
        window.update_many(feed(range(count)), times=feed(times), nulls="skip", on_drop=on_drop)
        assert calls == [(sorted(late + early), len(late), len(early))]
    expected = CountSketch(99)
    expected.update_many(kept)
    assert (window.sketch, window.late, window.early) == (expected, len(late), len(early))
    assert min(len(late), len(early)) > 0
    assert (window + window).early == 2 * len(early)


def test_a_long_run_of_early_events_is_skipped_however_it_rises(engine):
    window = minutes(max_jump=100, on_jump="skip")
    times = np.r_[0, np.column_stack([10**6 + np.arange(20_000), np.arange(20_000)]).ravel()]
    window.update_many(np.ones(len(times), int), times=times)
    assert (window.early, window.end.timestamp()) == (20_000, 20_040)


def test_on_drop_is_not_called_when_nothing_is_dropped_or_added(engine):
    window, calls = minutes(max_jump=1000), []
    window.update_many(["a", "b"], times=[600, 610], on_drop=calls.append)
    with pytest.raises(ValueError, match="max_jump"):
        window.update_many(["a", "b"], times=[0, 10**6], on_drop=calls.append)
    with pytest.raises(TypeError, match="on_drop must be"):
        window.update_many(["a"], times=[0], on_drop=[])
    assert (calls, window.late) == ([], 0)
    with pytest.raises(ValueError, match="position 2"):  # What came before it was added.
        window.update_many(iter("abc"), times=iter([600, 0, "noon"]), on_drop=calls.append)
    window.update_many(["a", "b"], times=0, on_drop=calls.append)
    assert [positions.tolist() for positions in calls] == [[1], [0, 1]]


def test_on_drop_may_use_the_window(engine):
    window = minutes()
    window.update_many(
        ["a", "b"], times=[600, 0], on_drop=lambda at: window.update("late", len(at), time=600)
    )
    assert window.top_k() == {"a": 1, "late": 1}


def test_each_group_skips_by_its_own_clock(engine):
    grouped = GroupedSketch(minutes(max_jump=100, on_jump="skip", time_unit="ms"))
    grouped.update_many(list("aabb"), range(4), times=[0, 10**6, 10**6, 10**6 + 1])
    grouped.update("a", 9, time=10**6)
    assert {group: (each.total, each.early) for group, each in grouped.items()} == {
        "a": (1, 2),
        "b": (2, 0),
    }


MERGES = {
    "add": lambda good, wild: good + wild,
    "reversed": lambda good, wild: wild + good,
    "in-place": lambda good, wild: good.merge(wild),
    "sum": lambda good, wild: sum([good, wild]),
    "merge_all": lambda good, wild: streamsketch.merge_all([good, wild.to_bytes()]),
}


@pytest.mark.parametrize("merge", MERGES.values(), ids=MERGES)
@pytest.mark.parametrize("grouped", [False, True])
def test_a_merge_that_jumps_warns_before_it_changes_anything(engine, merge, grouped):
    good = GroupedSketch(minutes(max_jump=3600)) if grouped else minutes(max_jump=3600)
    wild, near, group = good.empty_like(), good.empty_like(), ["g"] * grouped
    for window, time in ((good, "2024-01-01"), (wild, "2024-01-02"), (near, "2024-01-01T01")):
        window.update(*group, "a", time=time)
    before = good.to_bytes()
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        merge(good.copy(), near)
        merge(good.empty_like(), wild)
        with pytest.raises(Warning, match=r"2024-01-01 00:01.*2024-01-02 00:01.*max_jump"):
            merge(good, wild)
    assert good.to_bytes() == before
    with pytest.warns(UserWarning, match="max_jump") as caught:
        merge(good, wild)
    assert [warning.filename for warning in caught] == [__file__]


SETTINGS = [
    {"pane_length": "week", "zone": "Europe/London"},
    {"pane_length": "month", "max_jump": 10**7, "keep_expired": True},
    {"pane_length": 60, "origin": 7.5},
    {"pane_length": 60, "time_unit": "ms"},
    {"pane_length": 60, "max_jump": 100, "on_jump": "skip"},
]


@pytest.mark.parametrize("settings", SETTINGS, ids=str)
def test_every_setting_is_stored_pickled_and_shown(engine, settings):
    window = SlidingWindow(TopKSketch(), 2, **settings)
    window.update_many(["a", "b", "c"], times=[10**6, 0, 9 * 10**6])
    assert window.to_bytes()[8] == 3
    names = ("pane_length", "max_jump", "zone", "origin", "time_unit", "on_jump", "late", "early")
    for twin in (
        SlidingWindow.from_bytes(window.to_bytes()),
        pickle.loads(pickle.dumps(window)),
        window.copy(),
    ):
        assert (twin, twin.start, twin.to_bytes()) == (window, window.start, window.to_bytes())
        assert [getattr(twin, name) for name in names] == [getattr(window, name) for name in names]
    assert (
        eval(repr(window), vars(streamsketch).copy()).to_bytes() == window.empty_like().to_bytes()
    )


@pytest.mark.parametrize("settings", SETTINGS, ids=str)
def test_events_in_the_open_pane_run_no_python(native, settings):
    window, frames = SlidingWindow(TopKSketch(), 2, **settings), []
    number = START * PER_SECOND[window.time_unit]
    instant = dt.datetime.fromtimestamp(START, ZoneInfo("Europe/London"))
    times = [number, float(number), instant, instant.isoformat(), instant.replace(tzinfo=None)]
    array, keys = np.full(5, number), list("abcde")
    window.update_many(keys, times=times)
    sys.setprofile(lambda frame, event, _: event == "call" and frames.append(frame.f_code.co_name))
    for time in times:
        window.update("a", time=time)
    window.update_many(keys, times=times)
    window.update_many(keys, times=array)
    sys.setprofile(None)
    assert (frames, window.total) == ([], 20)


@pytest.mark.parametrize("unit", ["ms", "us", "ns"])
def test_advancing_to_the_present_in_seconds_warns_if_numbers_mean_another_unit(unit):
    present = dt.datetime.now().timestamp()
    window = SlidingWindow(TopKSketch(), 2, pane_length=60, time_unit=unit)
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        with pytest.raises(UserWarning, match=f'present in seconds.*time_unit="{unit}"'):
            window.advance_to(present)
        assert window.start is None
        window.advance_to(1_000_000_000)
        SlidingWindow(TopKSketch(), 2, pane_length=60).advance_to(present)
