"""Panes that are the days, weeks and months of a zone."""

import datetime as dt
from zoneinfo import ZoneInfo

import numpy as np
import pytest

from streamsketch._containers.calendar import PERIODS, calendar_of
from streamsketch._inputs.zones import EARLIEST, LATEST, zone_named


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
