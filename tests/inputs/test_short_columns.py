"""A short column takes a quicker path than a long one, to the same end."""

import sys

import numpy as np
import pyarrow as pa
import pytest

from streamsketch import GroupedSketch, SlidingWindow, TopKSketch
from streamsketch.errors import MissingValueError

SECONDS = 1_700_000_000 + 700 * np.arange(6)
KEYS = {
    "string": pa.array(list("xaébaab"))[1:],
    "large string": pa.array(list("aébaab"), pa.large_string()),
    "chunks": pa.chunked_array([list("aé"), list("baab")]),
    "int32": pa.array([-1, 2, 3, 2, 2, 7], pa.int32()),
    "strided": np.arange(12)[::2],
    "times": SECONDS.astype("M8[s]"),
    "floats": pa.array([0.5, 1, 2, 2, 1, 7]),
}
TIMES = {
    **{
        unit: SECONDS.astype("M8[s]").astype(f"M8[{unit}]") for unit in ("m", "s", "ms", "us", "ns")
    },
    "zoned": pa.array(SECONDS * 1000, pa.timestamp("ms", "Asia/Tokyo")),
    "naive": pa.array(SECONDS * 10**9, pa.timestamp("ns")),
    "numbers": pa.array(SECONDS + 0.5),
}


def windows(**options):
    return (SlidingWindow(GroupedSketch(TopKSketch()), 3, **options) for _ in range(2))


@pytest.mark.parametrize("keys", KEYS)
@pytest.mark.parametrize("times", TIMES)
@pytest.mark.parametrize(
    "clock", [{"pane_length": 1000}, {"pane_length": "day", "zone": "Asia/Tokyo"}]
)
def test_both_paths_store_the_same_bytes(native, keys, times, clock):
    quick, general = windows(**clock)
    columns = {"times": TIMES[times], "groups": KEYS[keys], "deltas": pa.array(range(1, 7))}
    quick.update_many(keys=KEYS[keys], **columns)
    general._general_update_many(KEYS[keys], **columns)
    assert quick.total > 0
    assert quick.to_bytes() == general.to_bytes()


def test_short_arrow_columns_and_keywords_stay_off_the_general_path(native):
    (window, _), called = windows(pane_length=1000), set()
    sys.setprofile(lambda frame, *_: called.add(frame.f_code.co_name))
    window.update_many(keys=KEYS["chunks"], times=TIMES["zoned"], groups=KEYS["int32"])
    sys.setprofile(None)
    assert "plain_column" in called
    assert "update_many" not in called


@pytest.mark.parametrize("unit", ["s", "ns"])
def test_a_null_in_a_short_column_is_refused_with_its_position(native, unit):
    (window, _), times = windows(pane_length=1000), TIMES[unit].copy()
    times[4] = "NaT"
    with pytest.raises(MissingValueError, match="position 4"):
        window.update_many(KEYS["string"], times=times, groups=KEYS["int32"])
    assert window.end is None


@pytest.mark.parametrize("repeats", [1, 1000])
def test_text_that_is_no_utf_8_is_stored_as_its_keys_would_be(engine, repeats):
    column, listed = TopKSketch(), TopKSketch()
    column.update_many(
        pa.array([b"\xff", b"\xed\xa0\x80", b"\xc3\xa9"] * repeats).view(pa.string())
    )
    listed.update_many([b"\xff", "\ud800", "é"] * repeats)
    assert column.to_bytes() == listed.to_bytes()
