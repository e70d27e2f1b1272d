"""Times as numbers, datetimes and text, one at a time and in columns."""

import datetime as dt
from decimal import Decimal
from fractions import Fraction
from zoneinfo import ZoneInfo

import duckdb
import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from streamsketch._inputs import iso, slices
from streamsketch._inputs.columns import as_column
from streamsketch._inputs.parts import Reading
from streamsketch._inputs.times import TimeRule, read_time, read_times
from streamsketch._inputs.zones import zone_named
from streamsketch._layout import ANY_KEY

from ..support import examples, seeded

UTC = dt.timezone.utc
EPOCH = dt.datetime(1970, 1, 1, tzinfo=UTC)


def microseconds(time):
    return (time - EPOCH) // dt.timedelta(microseconds=1)


def read(column, unit="s", zone="UTC"):
    part = slices.read(as_column(column, "time"), 0, len(column))
    times, nulls = read_times(part, Reading(ANY_KEY, noun="time"), TimeRule(unit, zone_named(zone)))
    return np.ma.array(times, mask=False if nulls is None else nulls).tolist()


def text_columns(texts):
    yield texts
    yield from (
        pa.array(texts, kind) for kind in (pa.string(), pa.large_string(), pa.string_view())
    )
    yield from (pl.Series(texts), pd.Series(texts), pd.Categorical(texts), list(pa.array(texts)))
    yield pa.chunked_array([texts[:1], texts[1:]], pa.string())
    if None not in texts and not any(text.endswith("\0") for text in texts):
        yield from (np.array(texts), np.array(texts, ">U80")[::-1][::-1])


NOON = microseconds(dt.datetime(2024, 2, 29, 12, tzinfo=UTC))
HOUR = 3600 * 10**6
SPELLINGS = {
    "2024-02-29": NOON - 12 * HOUR,
    "2024-02-29T12": NOON,
    "2024-02-29 12:00": NOON,
    "2024-02-29T12:00:00Z": NOON,
    "2024-02-29 17:45:00+05:45": NOON,
    "2024-02-29T17:45+0545": NOON,
    "2024-02-29 07:00:00-05": NOON,
    "2024-02-29T12:00:01+00:00:01": NOON,
    "20240229T120000Z": NOON,
    "2024-02-29T12:00:00,5": NOON + 500_000,
    "2024-02-29T11:59:59.999999999999": NOON - 1,
    "2024-02-29T11:59:59." + "9" * 50: NOON - 1,
    "1969-12-31T23:59:59.9999999Z": -1,
    "0001-01-01T00:00:00Z": microseconds(dt.datetime.min.replace(tzinfo=UTC)),
}


def test_each_spelling_of_iso_8601_is_its_instant(engine):
    assert list(map(read_time, SPELLINGS)) == list(SPELLINGS.values())
    for column in text_columns(list(SPELLINGS)):
        assert read(column) == list(SPELLINGS.values())
    for column in text_columns([None, "2024-02-29T12"]):
        assert read(column) == [None, NOON]


@pytest.mark.parametrize(
    "text",
    [
        *("11/12/2023", "", "1700000000", "20240229", "2024-02", "2024-2-29", "NaT", "infinity"),
        *("2023-02-29", "1900-02-29", "2024-04-31", "2024-13-01", "0000-01-01", "2024-02-29Z"),
        *("2024-02-29T24:00", "2024-02-29T12:60", "2024-02-29T23:59:60", "2024-02-29T12:00:00."),
        *("2024-02-29T12:00+24:00", "2024-02-29T12:00 UTC", " 2024-02-29", "2024-02-29\n"),
        *(
            "2024-02-29T",
            "--24-02-29T12:00:00",
            "2024-02-29_12:00",
            "2024-02-29T1200",
            "\uff12024-02-29",
            "\u0132024-02-29",
        ),
    ],
)
def test_any_other_text_is_refused_with_its_position(engine, text):
    for column in text_columns(["2024-02-29", text]):
        with pytest.raises(ValueError, match=r"time at position 1 is .*not a time in ISO 8601"):
            read(column)


@settings(seeded, max_examples=examples(300, 5000))
@given(
    text=st.sampled_from(list(SPELLINGS)),
    edits=st.lists(
        st.tuples(st.integers(0, 32), st.integers(0, 2), st.text("0123569:-+.TZ ", max_size=2)),
        max_size=3,
    ),
)
def test_c_and_python_agree_on_text_that_is_nearly_a_time(native, text, edits):
    for at, cut, new in edits:
        text = text[:at] + new + text[at + cut :]
    times, marks = iso.parse_spans(text.encode(), np.array([0]), np.array([len(text)]))
    assert (times.item(), marks.item()) == iso.parse(text)


def test_every_day_of_four_centuries_is_parsed(native):
    days = np.arange("1800-01-01", "2200-01-01", dtype="M8[D]")
    assert read(days.astype(str)) == days.astype("M8[us]").view(np.int64).tolist()


@pytest.mark.parametrize(("unit", "size"), [("s", 10**9), ("ms", 10**6), ("us", 1000), ("ns", 1)])
def test_a_number_counts_its_unit_and_a_tick_before_an_edge_stays_before_it(engine, unit, size):
    edge = NOON * 1000 // size
    ticks = [edge, edge - 1, -1, 0]
    expected = [tick * size // 1000 for tick in ticks]
    stamps = np.array(ticks, f"M8[{unit}]")
    columns = [ticks, np.array(ticks), pa.array(ticks), list(np.array(ticks)), stamps, list(stamps)]
    columns += [list(map(Decimal, ticks)), pa.array(map(Decimal, ticks)), list(pa.array(stamps))]
    for column in columns:
        assert read(column, unit) == expected
    floats = [float(edge), np.nextafter(edge, 0).item(), 0.3, -0.3, -1e-30, 2.5]
    singly = [read_time(number, rule=TimeRule(unit)) for number in floats]
    assert read(floats, unit) == read(np.array(floats), unit) == singly
    assert singly[1] < singly[0] == NOON
    exact = [edge - Fraction(1, 10**12), Decimal(f"{edge - 1}.999999999"), Decimal("-1e-999999")]
    assert read(exact, unit) == [NOON - 1, NOON - 1, -1]


@pytest.mark.parametrize(("scale", "unit"), [(10**3, "ms"), (10**6, "us"), (10**9, "ns")])
def test_a_number_out_of_range_is_told_its_likely_unit(engine, scale, unit):
    for column in (list, np.array, lambda ticks: np.array(ticks, float)):
        with pytest.raises(ValueError, match=f'position 1 is outside.*time_unit="{unit}"'):
            read(column([0, 1_700_000_000 * scale]))


def from_duckdb(value, kind):
    query = f"select unnest(['2024-01-01'::{kind}, '{value}'::{kind}]) as x"
    return duckdb.sql(query).to_arrow_table()["x"]


@pytest.mark.parametrize(
    "make",
    [
        lambda: from_duckdb("infinity", "timestamp_ns"),
        lambda: from_duckdb("-infinity", "timestamp_ns"),
        lambda: from_duckdb("infinity", "timestamp"),
        lambda: from_duckdb("infinity", "date"),
        lambda: from_duckdb("infinity", "timestamp_ns").to_pandas(),
        lambda: np.array([0, 2**62], "M8[h]"),
        lambda: np.array([0, 2**62], "M8[D]"),
        lambda: pa.array([0, -(2**63)], pa.timestamp("ns")),
        lambda: np.array([0, -(2**63)]),
        lambda: np.array([0, 2**63 - 1], np.uint64),
        lambda: np.array([0, np.inf]),
        lambda: ["2024-01-01", "9999-12-31T23:00-05"],
        lambda: [0, Decimal("1e999999999")],
        lambda: [0, True],
        lambda: [0, dt.timedelta(1)],
        lambda: pa.array([None, 1], pa.time32("s")),
    ],
)
def test_a_time_that_is_no_time_is_refused_with_its_position(engine, make):
    for column in (make(), list(make())):
        with pytest.raises((TypeError, ValueError), match="time at position 1 "):
            read(column, "ns")


def test_only_the_ends_of_int64_are_no_time_in_nanoseconds(engine):
    assert read(np.array([2**63], np.uint64), "ns") == read([2**63], "ns") == [2**63 // 1000]
    with pytest.raises(ValueError, match=r"position 1 .*stands for infinity"):
        read(pl.Series(from_duckdb("infinity", "timestamp_ns")))
    with pytest.raises(ValueError, match=r"position 1 .*stands for NaT"):
        read(pa.array([0, -(2**63)], pa.timestamp("ns")))


@pytest.mark.parametrize("zone", ["America/New_York", "Australia/Lord_Howe", "Pacific/Apia"])
def test_a_time_without_a_zone_is_local_as_datetime_has_it(engine, zone):
    local = np.arange("2011-03-01", "2012-01-05", 1237, dtype="M8[s]")
    far = np.array(["0001-01-03", "1883-11-18T12:01", "9999-12-29"], "M8[s]")
    for times in (local, np.r_[local, far], far):
        expected = [microseconds(time.replace(tzinfo=ZoneInfo(zone))) for time in times.tolist()]
        assert read(times, zone=zone) == expected
        assert read(times[::9].tolist(), zone=zone) == expected[::9]
        assert read(times[::9].astype(str), zone=zone) == expected[::9]


def test_fold_chooses_between_the_two_of_a_repeated_hour(engine):
    time = dt.datetime(2024, 11, 3, 1, 30)
    times = [time, time.replace(fold=1), "2024-11-03T05:30Z", pd.Timestamp(time)]
    first, second, *others = read(times, zone="America/New_York")
    assert [second - HOUR, *others] == [first] * 3
