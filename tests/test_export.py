"""Every kind of key, and the cutoff, survive JSON, Arrow and Parquet."""

import datetime as dt
import io
import json
import math
import pickle
from decimal import Decimal
from uuid import UUID

import duckdb
import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pyarrow.parquet as pq
import pytest

from streamsketch import CountSketch, Estimates, GroupedSketch, PartialKey, TopKSketch
from streamsketch._keys.values import key_array

from .keys.test_rules import KEYS

EVERY_KIND = [forms[0] for forms in KEYS]
EVERY_KIND += ["caf\udce9", "\ud83d\ude00", "😀", b"\xff", "null", "[1]", ("\udce9", UUID(int=2))]
EVERY_KIND += [np.datetime64(2**40, "D"), np.datetime64(-(2**40), "s"), np.timedelta64(-1, "ns")]


def counted(keys):
    sketch = TopKSketch(1000)
    sketch.update_many(keys, range(1, len(keys) + 1), nulls="count")
    return sketch


def strictly(text):
    return json.loads(text, parse_constant=pytest.fail)


def through_json(result):
    text = result.to_json()
    assert duckdb.execute("select json_valid(?)", [text]).fetchall() == [(True,)]
    return Estimates.from_json(json.dumps(strictly(text)))


def through_parquet(result):
    pq.write_table(result.to_arrow(), file := io.BytesIO())
    return Estimates.from_arrow(pq.read_table(file))


trips = pytest.mark.parametrize("trip", [through_json, through_parquet])


def assert_same(back, result):
    assert (back.cutoff, back.noise, back.advice) == (result.cutoff, result.noise, result.advice)
    for name in ("estimate", "lower", "upper", "resolved"):
        assert getattr(back, name).tolist() == getattr(result, name).tolist()
    assert back.estimate.dtype == result.estimate.dtype


@trips
def test_every_kind_of_key_survives_alone_and_among_the_others(trip):
    for keys in [
        EVERY_KIND,
        *([key, None] for key in EVERY_KIND),
        *([(key, 1)] for key in EVERY_KIND),
    ]:
        back = trip(result := (sketch := counted(keys)).top_k())
        assert_same(back, result)
        assert sketch.estimate_many(back.index).tolist() == result.estimate.tolist()
        assert all(key in back for key in keys)


@trips
@pytest.mark.parametrize("cutoff", [None, 0, 2.5, math.inf])
@pytest.mark.parametrize("count", [0, 3])
def test_partial_keys_infinite_bounds_and_the_cutoff_survive(trip, cutoff, count):
    partial = PartialKey("ab", 2**64 - 1, seed=2**63, hash="murmur3")
    columns = ([2**62 + 1, 2, 3], [-math.inf, 1, 2], [math.inf, 3, 4], [False, True, True])
    arrays = [np.array(column)[:count] for column in columns]
    result = Estimates(key_array([partial, None, "a"][:count]), *arrays, 0.5, cutoff, "more")
    assert_same(back := trip(result), result)
    assert list(back) == list(result)
    assert [vars(key) for key in back.index[:1]] == [vars(partial)][:count]
    assert result.to_pandas().attrs == {"cutoff": cutoff}
    rows = result.to_arrow().select(["key", "fingerprint", "cutoff"]).to_pylist()
    assert rows[:1] == [{"key": None, "fingerprint": 2**64 - 1, "cutoff": cutoff}][:count]


@pytest.mark.parametrize(
    ("keys", "kind"),
    [
        ([-1, 2], pa.int64()),
        ([2**63, 2], pa.uint64()),
        ([2**63, -2], pa.decimal128(38, 0)),
        ([0.5, 2], pa.float64()),
        ([Decimal("0.19"), Decimal("0.5"), Decimal(2)], pa.decimal128(38, 2)),
        ([dt.date(2024, 1, 1)], pa.date32()),
        ([dt.datetime.max], pa.timestamp("us")),
        ([pd.Timestamp(1, tz="UTC")], pa.timestamp("ns", "UTC")),
        ([UUID(int=1)], pa.uuid()),
        ([("a", 1), ("b", None)], pa.struct({"f0": pa.string(), "f1": pa.int64()})),
        ([("a",), ()], pa.list_(pa.string())),
        (["a", 1], pa.string()),
    ],
)
def test_keys_of_one_kind_keep_their_type_in_polars_and_duckdb(keys, kind):
    result = counted(keys).top_k()
    assert result.to_arrow().schema.field("key").type == kind
    assert list(through_parquet(result)) == list(result)
    expected = [(value, 0.0) for value in range(len(keys), 0, -1)]
    assert pl.Series(result).struct.unnest().select("estimate", "cutoff").rows() == expected
    assert duckdb.sql("select estimate, cutoff from result").fetchall() == expected


def test_other_text_and_tables_are_refused():
    for text in ("[]", "{}", counted([1]).top_k().to_json().replace('"int"', '"money"')):
        with pytest.raises(ValueError, match=r"not what Estimates.to_json|no key of type 'money'"):
            Estimates.from_json(text)
    with pytest.raises(ValueError, match=r"not what Estimates.to_arrow"):
        Estimates.from_arrow(pa.table({"key": [1]}))


def test_a_result_or_groups_are_still_collections_of_their_keys():
    sketch, grouped = counted(["a", "b"]), GroupedSketch(CountSketch(9))
    grouped.update("b", 1)
    assert sketch.estimate_many(sketch.top_k()).tolist() == [2, 1]
    assert sketch.estimate_many(grouped).tolist() == [2]


def test_groups_have_every_form(engine):
    grouped = GroupedSketch(TopKSketch())
    assert grouped.to_arrow().num_rows == len(grouped.to_pandas()) == 0
    day = dt.date(2024, 7, 4)
    grouped.update_many([("JFK", day)] * 2 + [("EWR", day)], ["a", "b", "c"], [5, 2, 1])
    document = strictly(grouped.to_json(1))
    assert document["cutoff"] == grouped.to_pandas(1).attrs["cutoff"] == 2
    found = {each["group"][0]: Estimates.from_json(json.dumps(each)) for each in document["groups"]}
    assert found == {"JFK": {"a": 5}, "EWR": {"c": 1}}
    pq.write_table(grouped.to_arrow(1), file := io.BytesIO())
    rows = pl.read_parquet(file.getvalue()).unnest("group").select("f0", "f1", "key", "cutoff")
    assert sorted(rows.rows()) == [("EWR", day, "c", 0), ("JFK", day, "a", 2)]
    assert duckdb.sql("select sum(estimate) from grouped").fetchall() == [(8,)]


def test_groups_of_every_kind_reach_every_form(engine):
    for keys in (EVERY_KIND, ["caf\udce9"], [dt.datetime.max, np.datetime64(1, "ns")]):
        grouped = GroupedSketch(TopKSketch())
        grouped.update_many(keys, keys, 1, nulls="count")
        frame = grouped.to_pandas()
        assert counted(keys).estimate_many(frame["key"]).sum() == sum(range(len(keys) + 1))
        assert all(group in grouped for group in frame["group"])
        assert (
            len(strictly(grouped.to_json())["groups"]) == grouped.to_arrow().num_rows == len(keys)
        )


def test_a_result_finds_every_key_by_any_spelling(engine):
    spellings = [*KEYS, ["a", b"a", bytearray(b"a")]]
    grouped, keys = GroupedSketch(TopKSketch()), [forms[-1] for forms in spellings]
    grouped.update_many(keys, range(len(keys)), nulls="count")
    by_group, top = grouped.top_k(), counted(keys).top_k()
    for place, forms in enumerate(spellings):
        for key in forms:
            assert key in by_group
            assert by_group[key] == by_group.get(key) == {place: 1}
            assert top[key] == place + 1
    assert "absent" not in by_group
    assert by_group.get(object(), 5) == 5
    assert pickle.loads(pickle.dumps(by_group))[b"a"] == by_group["a"]


def test_an_exact_listing_is_like_any_other_result():
    keys, values = ["a", (1, 2)], np.array([2**53 + 1, -3])
    result = Estimates._exact(keys, values, 0)
    expected = Estimates._around(key_array(keys), values, np.zeros(2), np.ones(2, bool), 0, 0)
    assert result == {"a": 2**53 + 1, (1, 2): -3}
    assert_same(result, expected)
    assert_same(pickle.loads(pickle.dumps(Estimates._exact(keys, values, 0))), expected)
    assert repr(result) == repr(expected)
    assert not result.estimate.flags.writeable
