"""Zones are found on every system, under a name that every other system finds too."""

import pytest

from streamsketch import CountSketch, SlidingWindow
from streamsketch._inputs import zones

from ..support import python


def daily(zone):
    window = SlidingWindow(CountSketch(9), 2, pane_length="day", zone=zone)
    window.update("a", time="2024-07-04 12:00")
    return window


@pytest.fixture
def ignoring_case(monkeypatch):
    monkeypatch.setattr(zones, "_FILE_NAMES_IGNORE_CASE", True)
    zones.zone_named.cache_clear()
    yield
    zones.zone_named.cache_clear()


def test_a_day_ends_at_the_zones_midnight():
    assert daily("Asia/Kathmandu").end.isoformat() == "2024-07-05T00:00:00+05:45"


def test_where_file_names_ignore_case_the_databases_spelling_is_stored(ignoring_case):
    assert b"Europe/Paris" in daily("europe/PARIS").to_bytes()


@pytest.mark.parametrize("name", ["CON", "NUL", "Europe/AUX", "Europe"])
def test_a_device_or_a_folder_is_no_zone(name):
    with pytest.raises(ValueError, match="give an IANA name"):
        daily(name)


def test_without_a_database_utc_works_and_other_zones_name_the_cure():
    code = """
import sys; sys.modules["tzdata"] = None
from streamsketch import CountSketch, SlidingWindow
for zone in ("UTC", "Europe/Paris"):
    SlidingWindow(CountSketch(9), 2, pane_length="day", zone=zone)
    print(zone)
"""
    done = python("-c", code, check=False, PYTHONTZPATH="")
    assert done.stdout == "UTC\n"
    assert "no database of time zones: pip install tzdata" in done.stderr
