"""The native engine reads and names a key as Python does, and both hold it to one size."""

import datetime as dt
import gc
from uuid import UUID
from zoneinfo import ZoneInfo

import numpy as np
import pyarrow as pa
import pytest
from hypothesis import example, given, settings
from hypothesis import strategies as st

from streamsketch import CountSketch, HeavyHitterSketch, _engines
from streamsketch._keys.canonical import canonical
from streamsketch._keys.fingerprints import fingerprint
from streamsketch._keys.names import key_of, name_of
from streamsketch._layout import ANY_KEY

from ..support import examples, seeded

ZONES = [None, dt.timezone.utc, dt.timezone(-dt.timedelta(hours=3, microseconds=1))]
ZONES += map(ZoneInfo, ["America/New_York", "Australia/Lord_Howe"])
USUAL_KEYS = st.recursive(
    st.none()
    | st.booleans()
    | st.integers(-(2**63), 2**64 - 1)
    | st.floats(1 - 2**53, 2**53 - 1)
    | st.text(st.characters(exclude_categories=()), max_size=40)
    | st.binary(max_size=200)
    | st.dates()
    | st.datetimes(timezones=st.sampled_from(ZONES))
    | st.timedeltas()
    | st.times()
    | st.uuids(),
    lambda inner: st.lists(inner, max_size=4).map(tuple),
    max_leaves=6,
)
EDGE = dt.timedelta(microseconds=2**63 // 1000)
BESIDE_THE_EDGE = [sign * (EDGE + dt.timedelta(0, 0, at)) for sign in (1, -1) for at in (0, 1)]


@settings(seeded, max_examples=examples(150, 2000))
@given(key=USUAL_KEYS)
@example(key=(float("nan"), float("inf"), -0.0, -1, -(2**63), "\ud83d\ude00", UUID(int=2**128 - 1)))
@example(key=(*BESIDE_THE_EDGE, *(dt.datetime(1970, 1, 1) + span for span in BESIDE_THE_EDGE)))
def test_the_usual_keys_are_read_and_named_in_c_as_in_python(native, key):
    keys, marks, _ = native.fingerprint_objects(ANY_KEY, [key], 0, 1, 0)
    assert marks[0] < 16
    assert keys.fingerprints[0] == fingerprint(ANY_KEY.hashing, canonical(key))
    assert _engines.extension.name_of(key) == name_of(canonical(key))
    assert key_of(*name_of(canonical(key))) == canonical(key)


def test_c_declines_what_would_run_a_users_code(native):
    class Zone(ZoneInfo):
        def utcoffset(self, time):
            return dt.timedelta(hours=1)

    Zone.__name__ = "zoneinfo.ZoneInfo"
    time = dt.datetime(2024, 1, 1, 1, tzinfo=Zone("UTC"))
    for key in (time, type("UUID", (), {"int": 1})(), type("UUID", (UUID,), {})(int=1)):
        assert _engines.extension.name_of(key) is None
    sketch = CountSketch(99)
    sketch.update(time)
    assert sketch.estimate(dt.datetime(2024, 1, 1, tzinfo=ZoneInfo("UTC"))) == 1
    assert gc.isenabled()


def vast_tuple():
    key = bytes(2**16)
    for _ in range(16):
        key = (key,) * 100
    return key


TOO_LARGE = {
    "bytes": lambda: bytes(2**26 + 1),
    "text": lambda: "é" * (2**25 + 1),
    "members": lambda: (0,) * (2**20 + 1),
    "together": lambda: (bytes(2**25),) * 2,
    "shared": vast_tuple,
}


@pytest.mark.thorough
@pytest.mark.parametrize("make", TOO_LARGE.values(), ids=TOO_LARGE)
def test_a_key_above_the_limit_is_refused(engine, make):
    sketch, key = CountSketch(9), make()
    with pytest.raises(ValueError, match="larger than 64 MiB"):
        sketch.update(key)
    with pytest.raises(ValueError, match="position 1 is larger than 64 MiB"):
        sketch.update_many(["a", key], 1)
    assert sketch == CountSketch(9)


@pytest.mark.thorough
def test_columns_have_the_same_limit(engine):
    sketch, largest = CountSketch(9), bytes(2**26)
    sketch.update_many(pa.array([largest]))
    assert sketch.estimate(largest) == 1
    long_list = pa.ListArray.from_arrays([0, 0, 2**20 + 1], np.zeros(2**20 + 1, np.int8))
    strings = [pa.array([b"", largest + b"!"], kind) for kind in (pa.binary(), pa.binary_view())]
    for column in (long_list, *strings):
        with pytest.raises(ValueError, match="position 1 is larger than 64 MiB"):
            sketch.update_many(column)
    with pytest.raises(ValueError, match="larger than 64 MiB"):
        HeavyHitterSketch(1, key_type=bytes).update(largest + b"!")
