"""Panes that are the days, weeks and months of a zone."""

import ast
import datetime as dt
import os
import struct
import subprocess
import sys
from zoneinfo import ZoneInfo

import numpy as np
import pandas as pd
import pytest

from streamsketch import CorruptSketchError, SlidingWindow, TopKSketch, from_bytes
from streamsketch._containers.calendar import PERIODS, calendar_of
from streamsketch._inputs.zones import EARLIEST, LATEST, zone_named

from ..storage.test_format_2 import resealed

UTC, TICK = dt.timezone.utc, dt.timedelta(microseconds=1)


@pytest.mark.parametrize("period", PERIODS)
@pytest.mark.parametrize(
    ("zone", "around"),
    [
        ("Pacific/Apia", "2011-12-30"),  # A day that never was.
        ("America/St_Johns", "2009-11-01"),  # Back from 00:01 to the day before.
        ("America/Toronto", "1919-03-31"),  # On from 23:30 to 00:30.
        ("America/Havana", "2020-11-01"),  # Midnight twice.
        ("Europe/London", "2024-03-31"),  # Two midnights in one day of UTC.
        ("America/Juneau", "1867-10-19"),  # A day that came twice.
        ("Asia/Tokyo", "0001-01-01"),
        ("America/Adak", "9999-12-31"),
    ],
)
def test_panes_meet_edge_to_edge_whatever_the_clocks_do(period, zone, around):
    calendar = calendar_of(period, zone_named(zone))
    middle = np.datetime64(around, "us").view(np.int64)
    times = middle + np.arange(-3 * 1440, 3 * 1440, 15) * 60 * 10**6
    times = np.sort(np.r_[times, times - 1]).clip(EARLIEST, LATEST)
    panes = calendar.panes_of(times).tolist()
    assert panes == sorted(panes) == list(map(calendar.pane_of, times.tolist()))
    for time, pane in zip(times.tolist(), panes, strict=True):
        assert calendar.start_of(pane) <= time < calendar.start_of(pane + 1)


def test_a_day_starts_when_the_clock_jumps_past_its_midnight():
    calendar = calendar_of("day", zone_named("America/Toronto"))
    start = calendar.start_of((dt.date(1919, 3, 31) - dt.date(1970, 1, 1)).days)
    assert calendar.zone.as_datetime(start) == dt.datetime(
        1919, 3, 31, 0, 30, tzinfo=ZoneInfo("America/Toronto")
    )


ZONES = {
    "America/New_York": 2024,  # Forward and back.
    "America/Sao_Paulo": 2018,  # No midnight on 4 November, and 23:00 twice in February.
    "Asia/Kathmandu": 2024,  # 5:45 ahead.
    "Pacific/Chatham": 2024,  # 12:45 ahead, with daylight saving.
    "UTC": 1969,
}


def a_year_of_times(zone, year):
    """Random instants, and those within a nanosecond of every quarter hour near each change."""
    start, end = (np.datetime64(f"{each}", "ns").view(np.int64) for each in (year, year + 1))
    quarters = pd.date_range(f"{year}", f"{year + 1}", freq="15min", tz="UTC", unit="ns")
    local = quarters.tz_convert(zone)
    edges = quarters[1:][local.day[1:] != local.day[:-1]].asi8
    random = np.random.default_rng(year)
    return random.permutation(np.r_[random.integers(start, end, 3000), edges, edges - 1])


def totals(window):
    return {start: pane.total for start, pane in window.by_pane()}


@pytest.mark.parametrize("period", PERIODS)
@pytest.mark.parametrize(("zone", "year"), ZONES.items())
def test_panes_are_the_groups_of_pandas(native, period, zone, year):
    nanoseconds = a_year_of_times(zone, year)
    times = pd.Series(pd.to_datetime(nanoseconds, utc=True)).dt.tz_convert(zone)
    window = SlidingWindow(TopKSketch(), 400, pane_length=period, zone=zone)
    window.update_many(np.zeros(len(times), int), times=times)
    found = totals(window)
    assert {str(start.tzinfo) for start in (*found, window.start, window.end)} == {zone}

    local = times.dt.tz_localize(None)
    periods = local.dt.to_period(period[0].upper()).value_counts()
    by_date = {start.date(): total for start, total in found.items()}
    assert by_date == {each.start_time.date(): count for each, count in periods.items()}
    assert all(
        (start.astimezone(UTC) - TICK).astimezone(start.tzinfo).date() < start.date()
        for start in found
    )

    without_zone = window.empty_like()
    without_zone.update_many(np.zeros(len(times), int), times=local)
    assert without_zone == window


@pytest.mark.parametrize("period", PERIODS)
@pytest.mark.parametrize(("zone", "year"), ZONES.items())
def test_panes_are_the_groups_of_polars(native, period, zone, year):
    pl = pytest.importorskip("polars")  # It does not run under Wine.
    nanoseconds = a_year_of_times(zone, year)
    column = pl.Series("t", nanoseconds).cast(pl.Datetime("ns", "UTC")).dt.convert_time_zone(zone)
    window = SlidingWindow(TopKSketch(), 400, pane_length=period, zone=zone)
    window.update_many(np.zeros(len(column), int), times=column)
    by_date = {start.date(): total for start, total in totals(window).items()}
    every = {"day": "1d", "week": "1w", "month": "1mo"}[period]
    assert by_date == dict(column.dt.date().dt.truncate(every).value_counts().rows())


@pytest.mark.parametrize("period", PERIODS)
@pytest.mark.parametrize("size", [1, 7])
def test_single_events_and_small_batches_equal_one_batch(native, period, size):
    zone = "America/Sao_Paulo"
    random = np.random.default_rng(size)
    seconds = (
        1_540_000_000
        + np.arange(400) * 9000
        - random.integers(0, 86_400 * 9, 400) * (random.random(400) < 0.3)
    )
    instants = [dt.datetime.fromtimestamp(each, ZoneInfo(zone)) for each in seconds.tolist()]
    local = [time.replace(tzinfo=None) for time in instants]
    keys = random.integers(0, 9, 400).tolist()
    expected = SlidingWindow(TopKSketch(), 4, pane_length=period, zone=zone, time_unit="ms")
    expected.update_many(keys, times=pd.Series(instants))
    for times in (instants, local, (seconds * 1000).tolist(), [str(time) for time in local]):
        window = expected.empty_like()
        for at in range(0, 400, size):
            if size == 1:
                window.update(keys[at], time=times[at])
            else:
                window.update_many(keys[at : at + size], times=times[at : at + size])
        assert (window, window.late, window.end) == (expected, expected.late, expected.end)


def test_a_day_may_have_23_or_25_hours_and_advance_follows_the_calendar(engine):
    window = SlidingWindow(TopKSketch(), 1, pane_length="day", zone=ZoneInfo("Europe/Paris"))
    for day, hours in (("2024-03-31", 23), ("2024-10-27", 25)):
        window.update("a", time=dt.date.fromisoformat(day))
        assert window.end.timestamp() - window.start.timestamp() == hours * 3600
    months = SlidingWindow(TopKSketch(), 2, pane_length="month", zone="Europe/Paris")
    months.advance_to("2024-01-31 23:59")
    months.advance()
    assert (str(months.start), str(months.end)) == (
        "2024-01-01 00:00:00+01:00",
        "2024-03-01 00:00:00+01:00",
    )
    months.update_many(["a", "b"], times=["2024-01-31T22:59Z", "2024-01-31T23:00Z"])
    assert months.between("2024-02-01").top_k() == {"b": 1}
    assert (months.pane_length, months.zone) == ("month", ZoneInfo("Europe/Paris"))


@pytest.mark.thorough
def test_a_stored_window_has_the_same_panes_on_a_machine_in_another_zone(tmp_path):
    window = SlidingWindow(TopKSketch(), 3, pane_length="day", zone="Asia/Kathmandu")
    window.update_many(["a", "b"], times=["2024-07-03 23:59", "2024-07-04"])
    window.save(tmp_path / "window")
    script = (
        "import streamsketch, sys; window = streamsketch.load(sys.argv[1]);"
        "window.update('c', time='2024-07-04 23:59');"
        "print({str(start): sorted(pane.top_k()) for start, pane in window.by_pane()})"
    )
    environment = os.environ | {"TZ": "America/Los_Angeles"}
    output = subprocess.check_output(
        [sys.executable, "-c", script, tmp_path / "window"], env=environment, text=True
    )
    assert ast.literal_eval(output) == {
        "2024-07-03 00:00:00+05:45": ["a"],
        "2024-07-04 00:00:00+05:45": ["b", "c"],
    }


def test_a_stored_window_keeps_its_panes_though_the_zones_rules_have_changed():
    window = SlidingWindow(TopKSketch(), 2, pane_length="day", zone="Europe/Paris")
    window.update("a", time="2024-07-04 12:00")
    start = struct.pack("<q", int(window.end.timestamp() - 86_400) * 10**6)
    an_hour_before = struct.pack("<q", struct.unpack("<q", start)[0] - 3600 * 10**6)
    data = window.to_bytes()
    assert from_bytes(resealed(data, data.index(start), an_hour_before)).to_bytes() == data
    with pytest.raises(CorruptSketchError, match=r"'Europe/Parys' is not known here.*tzdata"):
        from_bytes(resealed(data, data.index(b"Paris"), b"Parys"))
