"""Which Python values are one key, which are two, and which are none."""

import collections
import datetime as dt
import json
from decimal import Decimal
from fractions import Fraction
from ipaddress import ip_address, ip_interface
from uuid import UUID
from zoneinfo import ZoneInfo

import numpy as np
import pandas as pd
import pyarrow as pa
import pytest

from streamsketch import (
    CountSketch,
    GroupedSketch,
    PartialKey,
    SetQuerySketch,
    SlidingWindow,
    TopKSketch,
)

from ..reference import Reference
from ..support import ROOT, holding

UTC = dt.timezone.utc
NOON, DAY = dt.datetime(2013, 11, 3, 12), dt.date(2013, 11, 3)
REPEATED_HOUR = dt.datetime(2013, 11, 3, 1, 30, tzinfo=ZoneInfo("America/New_York"))
Route = collections.namedtuple("Route", "origin destination")

# Each list is one key, and no two lists are.
KEYS = [
    [1, 1.0, True, Decimal("1.00"), Fraction(1), np.float16(1), np.longdouble(1), pa.scalar(1.0)],
    [0, -0.0, Decimal("-0")],
    [-(2**53) + 1, -(2.0**53) + 1],
    [2**64 - 1, Decimal(2**64 - 1)],
    [0.5, np.float32(0.5), np.array(0.5), Decimal("0.500"), Fraction(1, 2)],
    [0.1, Decimal.from_float(0.1), Fraction(0.1)],
    [Decimal("0.1"), Decimal("100e-3"), Fraction(1, 10), pa.scalar(Decimal("0.10"))],
    [Decimal("-0.1")],
    [Decimal("1e-999999999")],
    [Decimal(f"{2**53 + 1}.5")],
    [Decimal(f"-{10**70}.25")],
    [dt.timedelta(0), np.timedelta64(0, "W")],
    [
        dt.timedelta(1),
        np.timedelta64(24, "h"),
        pd.Timedelta("1D"),
        pa.scalar(86_400, pa.duration("s")),
    ],
    [np.timedelta64(1001, "ns"), pd.Timedelta(1001)],
    [dt.timedelta.min],
    [np.timedelta64(2**62, "s")],
    [dt.time(0), pa.scalar(0, pa.time32("ms"))],
    [dt.time(0, 0, 0, 1), dt.time(0, 0, 0, 1, fold=1), pa.scalar(1000, pa.time64("ns"))],
    [pa.scalar(1001, pa.time64("ns"))],
    [float(np.float32(0.1)), np.float32(0.1), pa.scalar(0.1, pa.float32())],
    [5e-324, Decimal.from_float(5e-324)],
    [float("inf")],
    [float("-inf")],
    [None, float("nan"), pd.NA, pd.NaT, np.datetime64("NaT", "s"), Decimal("NaN"), pa.scalar(None)],
    ["None"],
    [()],
    [((),)],
    [(1,), (1.0,), (np.int8(1),), pa.scalar({"a": 1}), pa.scalar([1])],
    [((1,),)],
    [(None,), (np.nan,)],
    [(None, None)],
    [("ab", "c"), ("ab", b"c"), Route("ab", "c")],
    [("a", "bc")],
    [("c", "ab")],
    [(1, (2, 3))],
    [((1, 2), 3)],
    [(1, 2, 3)],
    [DAY, np.datetime64(DAY), pa.scalar(DAY), pa.scalar(DAY, pa.date64())],
    [dt.date(2013, 11, 1), np.datetime64("2013-11")],
    [dt.date(1, 1, 1)],
    [(DAY - dt.date(1970, 1, 1)).days],
    [dt.datetime(2013, 11, 3)],
    [NOON, pd.Timestamp(NOON), *(np.datetime64(NOON, u) for u in ("h", "m", "s", "10ms", "ns"))],
    [np.datetime64(NOON, "ns") + np.timedelta64(1, "ns"), pd.Timestamp(NOON) + pd.Timedelta(1)],
    [NOON.replace(tzinfo=UTC), pd.Timestamp(NOON, tz="UTC").tz_convert("Asia/Kolkata")],
    [pd.Timestamp(NOON, tz="UTC") + pd.Timedelta(1)],
    [dt.datetime(2013, 11, 3, 5, 30, tzinfo=UTC), REPEATED_HOUR],
    [dt.datetime(2013, 11, 3, 6, 30, tzinfo=UTC), REPEATED_HOUR.replace(fold=1)],
    [dt.datetime.max, np.datetime64(dt.datetime.max), pd.Timestamp(dt.datetime.max)],
    [dt.datetime.min.replace(tzinfo=UTC)],
    [dt.datetime(2600, 1, 1)],
    [np.datetime64(int(np.datetime64("2600", "s").view("i8")) * 10**9 - 2**64, "ns")],
    [np.datetime64("12345-01-01T00:00:00")],
    [UUID(int=1), pa.scalar(UUID(int=1).bytes, pa.uuid())],
    [str(UUID(int=1))],
    [UUID(int=1).bytes],
    [ip_address("0.0.0.1")],
    [ip_address("::1")],
    [ip_address("::1%lo")],
    ["::1"],
]


def test_equal_keys_are_one_and_others_differ(engine):
    singly, batched = SetQuerySketch(len(KEYS)), SetQuerySketch(len(KEYS))
    for forms in KEYS:
        batched.update_many(forms, 1, nulls="count")
        for key in forms:
            singly.update(key, nulls="count")
    assert singly == batched
    result = batched.query([forms[-1] for forms in KEYS])
    assert len(result) == len(KEYS)
    for forms, given_back in zip(KEYS, result.index, strict=True):
        assert given_back is forms[0] or given_back == forms[0]
        for key in forms:
            assert singly.estimate(key) == len(forms)
            if not isinstance(key, np.ndarray):
                assert result[key] == len(forms)


def nested(depth):
    return (nested(depth - 1),) if depth else 1


@pytest.mark.parametrize(
    ("key", "error", "message"),
    [
        ([1, 2], TypeError, "list: make it a tuple"),
        ({1}, TypeError, "set: make it a sorted tuple"),
        (("a", [1], 3), TypeError, "a member of.*make it a tuple"),
        (2.0**53, ValueError, "lost digits.*Int64"),
        (-1e300, TypeError, "lost digits"),
        (np.float32(2**24), ValueError, r"2\*\*24"),
        (Fraction(1, 3), ValueError, "no decimal.*as_integer_ratio"),
        (Decimal("0." + "1" * 5000), ValueError, "1,000 digits: round"),
        (Decimal("1e999999999"), ValueError, "outside"),
        (Decimal("Infinity"), ValueError, "outside"),
        ((2**64,), ValueError, "outside"),
        (nested(17), ValueError, "more than 16 deep: flatten"),
        (nested(500), ValueError, "more than 16 deep: flatten"),
        (dt.time(1, tzinfo=UTC), TypeError, "drop the zone"),
        (np.timedelta64(1, "M"), ValueError, "convert it to"),
        (np.datetime64(1, "ps"), ValueError, "convert it to"),
        (ip_interface("10.0.0.1/8"), TypeError, "convert it to"),
    ],
    ids=lambda value: str(value)[:20],
)
def test_a_refused_key_says_what_to_do_and_changes_nothing(engine, key, error, message):
    sketch = holding(CountSketch(9), 1, [nested(16)])
    for call in (sketch.update, sketch.estimate):
        with pytest.raises(error, match=message):
            call(key)
    for call in (sketch.update_many, sketch.estimate_many, sketch.query):
        with pytest.raises(error, match=f"(?=.*position 1).*{message}"):
            call(["a", key])
    assert sketch == holding(CountSketch(9), 1, [nested(16)])


def test_a_window_takes_them_too(engine):
    window = SlidingWindow(CountSketch(99), 2)
    window.update(("a", DAY), 2)
    window.update(None, nulls="skip")
    window.update_many([("a", DAY), None], nulls="count")
    assert window.sketch.query([("a", DAY), None]) == {("a", DAY): 3, None: 1}


VECTORS = {
    literal: row
    for name in ("fingerprints.json", "fingerprints_1_2.json")
    for literal, row in json.loads((ROOT / "tests" / "golden" / name).read_text()).items()
}
NAMES = {
    "datetime": dt,
    "UUID": UUID,
    "ip_address": ip_address,
    "inf": float("inf"),
    "Decimal": Decimal,
}


@pytest.mark.parametrize(("hash", "seed"), [("xxh64", 0), ("murmur3", 7)])
def test_fingerprints_are_the_golden_ones(engine, hash, seed):
    page = (ROOT / "docs" / "format.md").read_text("utf-8")
    assert sum(row["xxh64"] in page for row in VECTORS.values()) >= 12
    for literal, row in VECTORS.items():
        key, expected = eval(literal, NAMES.copy()), int(row[hash], 16)
        sketch = CountSketch(1000, seed=seed, hash=hash)
        reference = Reference(sketch.to_bytes())
        assert reference.fingerprint(key) == expected
        reference.update(key, 5)
        sketch.update(key, 5, nulls="count")
        assert sketch.to_bytes() == reference.to_bytes()
        assert PartialKey("", expected, seed=seed, hash=hash).matches(key)


def test_a_duration_does_not_find_the_integer_of_its_ticks():
    grouped, one = GroupedSketch(TopKSketch()), np.timedelta64(1, "s")
    grouped.update(1, 1)
    assert (one in grouped.top_k(), one in grouped[1].top_k()) == (False, False)
    grouped.update(one, one, 5)
    assert grouped.top_k()[one][one] == 5
