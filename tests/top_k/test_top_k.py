"""`TopKSketch`: exact while small, within its budget always, and linear whatever it names."""

import collections
import datetime as dt
import gc
import pickle
import sys
import tracemalloc

import numpy as np
import pandas as pd
import pyarrow as pa
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from streamsketch import CountSketch, IncompatibleSketchError, PartialKey, TopKSketch, from_bytes
from streamsketch import _engines as engines
from streamsketch._engines import numpy_engine

from ..golden.write_2 import FEW
from ..reference_2 import Stored
from ..support import covers, examples, holding, python, seeded, zipf

SMALL = 2**14


def urls(count, length=100):
    return [f"https://example.org/{number}/".ljust(length, "x") for number in range(count)]


@pytest.mark.parametrize(("k", "budget"), [(1, 2**18), (102, 2**18), (103, 2**19), (1000, 2**22)])
def test_the_default_budget_follows_k(k, budget):
    assert TopKSketch(k).budget == budget


@pytest.mark.parametrize("how", ["singly", "list", "series"])
def test_every_kind_of_key_comes_back_exactly(engine, how):
    sketch = TopKSketch(2)
    if how == "singly":
        for key, value in FEW.items():
            sketch.update(key, value, nulls="count")
    else:
        keys = list(FEW) if how == "list" else pd.Series(list(FEW), dtype=object)
        sketch.update_many(keys, list(FEW.values()), nulls="count")
    top = sketch.top_k(99)
    assert list(top.items()) == list(FEW.items())[::-1]
    assert [type(key) for key in top] == [type(key) for key in FEW][::-1]
    assert (top.cutoff, sketch.exact, sketch.total) == (0, True, sum(FEW.values()))
    assert (top.lower == top.upper).all()
    assert sketch.query([*FEW, "absent"]) == FEW | {"absent": 0}
    assert [sketch.estimate(key) for key in FEW] == sketch.estimate_many(list(FEW)).tolist()
    assert sketch.dot(sketch) == sum(value**2 for value in FEW.values())


def test_lists_by_sign_and_level_say_what_they_leave_out(engine):
    sketch = holding(TopKSketch(), [9, -8, 2**60 + 1, 2**60, -3], list("abcde"))
    assert (sketch.top_k(1, sign=-1), sketch.top_k(1, sign=-1).cutoff) == ({"b": -8}, 3)
    assert (list(sketch.top_k(sign=1)), sketch.top_k(sign=1).cutoff) == (list("cda"), 0)
    assert (list(sketch.above(8)), sketch.above(8).cutoff) == (list("cdab"), 3)
    assert (list(sketch.above(2**60 + 1)), len(sketch.above(1e300))) == (["c"], 0)
    assert sketch.above(2.5, sign=-1) == {"b": -8, "e": -3}
    assert sketch.top_k(0).cutoff > 2**60
    with pytest.raises(ValueError, match="sign=-1"):
        sketch.above(-1)
    with pytest.raises(ValueError, match="sign must be"):
        sketch.top_k(sign=2)


@pytest.mark.parametrize("budget", [SMALL, 50_000, 2**18])
@pytest.mark.parametrize("length", [None, 2, 36, 5000])
@pytest.mark.thorough
def test_it_is_exact_until_half_its_budget_and_never_exceeds_it(native, budget, length):
    random, count = np.random.default_rng(0), budget // 2 // (24 + (length or 8))
    if length:
        keys = list(dict.fromkeys(random.bytes(length) for _ in range(9 * count + 9)))
    else:
        keys = random.integers(2**62, size=9 * count).tolist()
    batched, singly = holding(TopKSketch(budget=budget), 3, keys[:count]), TopKSketch(budget=budget)
    assert batched.exact
    for number, key in enumerate(keys):
        singly.update(key, int(random.integers(2**48)))
        assert singly.nbytes <= budget
        assert singly.exact or number >= count
        if number % count == 0:
            assert max(len(singly.to_bytes(compress)) for compress in (False, True)) <= budget
    assert not singly.exact
    assert (singly + holding(batched, 1, keys[::-1])).nbytes <= budget


@pytest.mark.thorough
def test_nbytes_is_what_is_held(engine):
    for keys in (["one key"], urls(300), urls(3000)):
        holding(TopKSketch(), 1, keys)
        gc.collect()
        tracemalloc.start()
        sketch = holding(TopKSketch(), 1, keys)
        gc.collect()
        sys._clear_type_cache()  # It holds the strings by which NumPy has looked methods up.
        held = tracemalloc.get_traced_memory()[0]
        tracemalloc.stop()
        assert sketch.nbytes < held < sketch.nbytes + 3900
    one = holding(TopKSketch(), 1, ["one key"])
    assert (one.nbytes < 196, len(pickle.dumps(one)) < 400) == (True, True)


def test_deleted_keys_give_their_room_back(engine):
    sketch = TopKSketch(budget=SMALL)
    for start in range(0, 6000, 100):
        sketch.update_many(range(start, start + 100))
        sketch.update_many(range(start + 1, start + 100), -1)
    assert (sketch.exact, sketch.top_k()) == (True, dict.fromkeys(range(0, 6000, 100), 1))
    assert len(sketch.to_bytes()) < 1000


def test_the_packed_entries_grow_with_the_live_keys_alone(native):
    churned, repeated, growing = TopKSketch(), TopKSketch(), TopKSketch()
    for key in range(3000):
        churned.update(key)
        churned.update(key, -1)
        growing.update(f"{key:011}")
        assert growing.nbytes < 80 + 1.7 * 40 * (key + 1)
    repeated.update_many(["the same new key"] * 3000)
    assert max(churned.nbytes, repeated.nbytes) < 1000
    assert growing.top_k(3001) == {f"{key:011}": 1 for key in range(3000)}


def test_a_key_too_long_for_the_budget_loses_only_its_name(engine):
    giant, others = "é" + "x" * 10**6, urls(4000, 30)
    sketch = holding(TopKSketch(), [7, 3], [giant, "small"])
    (lost, kept) = top = sketch.top_k()
    assert (lost.prefix, kept, top[giant], sketch.exact) == (giant[:31], "small", 7, True)
    assert sketch.top_k(candidates=[giant]) == {giant: 7, "small": 3}
    sketch.update_many(others * 3, 1)
    sketch.update_many([f"{n}" * 15_000 for n in range(10)] + others[:90], 1000)
    sketch.update_many(range(9000))
    assert set(others[:90]) <= set(sketch.top_k())


PROGRAMS = st.lists(
    st.tuples(
        st.sampled_from(["update", "batch", "array", "merge", "subtract", "scale", "store"]),
        st.integers(0, 2**32),
        st.sampled_from([1, 5, 300]),
    ),
    max_size=10,
)


def run(program, dtype):
    sketch, truth = TopKSketch(budget=SMALL, dtype=dtype), collections.Counter()
    for name, seed, count in program:
        random = np.random.default_rng(seed)
        numbers, deltas = random.zipf(1.05, count) % 3000 - 9, random.integers(-9, 30, count)
        keys = [
            n if name == "array" or n % 3 else (f"é{n}", ("t", n))[n % 2] for n in numbers.tolist()
        ]
        if name == "scale":
            sketch *= -2
            truth = collections.Counter({key: -2 * value for key, value in truth.items()})
        elif name == "store":
            sketch = from_bytes(sketch.to_bytes())
        else:
            for key, delta in zip(keys, deltas.tolist(), strict=True):
                truth[key] += -delta if name == "subtract" else delta
                if name == "update":
                    sketch.update(key, delta)
            if name in ("batch", "array"):
                sketch.update_many(keys if name == "batch" else numbers, deltas)
            elif name != "update":
                getattr(sketch, name)(holding(sketch.empty_like(), deltas, keys))
    return sketch, truth


@pytest.mark.parametrize("dtype", ["int64", "float64"])
@settings(seeded, max_examples=examples(25, 200))
@given(program=PROGRAMS)
@pytest.mark.thorough
def test_counters_depend_on_the_vector_alone_and_bytes_not_on_the_engine(
    native, monkeypatch, dtype, program
):
    monkeypatch.setattr(engines, "active", native)
    sketch, truth = run(program, dtype)
    stored = Stored(sketch.to_bytes())
    assert sketch.counters.tolist() == stored.contents["counters"] == stored.counters_of(truth)
    assert sketch.total == truth.total()
    assert sketch == holding(sketch.empty_like(), truth.values(), truth)
    values = {stored.hashing.fingerprint(key): value for key, value in truth.items()}
    assert all(count == values[f] for f, flag, count, _ in stored.contents["entries"] if flag >= 8)
    assert sketch.estimate_many(list(truth)).tolist() == list(map(sketch.estimate, truth))
    data = sketch.to_bytes()
    monkeypatch.setattr(engines, "active", numpy_engine)
    assert run(program, dtype)[0].to_bytes() == data


@pytest.mark.thorough
def test_another_process_writes_the_same_bytes(native):
    code = """
import numpy, streamsketch
sketch = streamsketch.TopKSketch()
sketch.update_many([f"key {n}" for n in numpy.random.default_rng(0).zipf(1.1, 150_000)])
print(sketch.exact, sketch.to_bytes()[-8:].hex())
"""
    runs = [
        python("-c", code, PYTHONHASHSEED=s, STREAMSKETCH_ENGINE=e)
        for s, e in (("1", "native"), ("2", "numpy"))
    ]
    assert runs[0].stdout == runs[1].stdout
    assert runs[0].stdout.startswith("False")


def test_the_total_is_exact_beyond_64_bits(engine):
    sketch = holding(TopKSketch(), 2**60, range(20))
    sketch.update("a", -1)
    assert from_bytes((sketch + sketch * 2).to_bytes()).total == 3 * (20 * 2**60 - 1)


@pytest.mark.parametrize("order", ["shuffled", "rising", "falling", "workers"])
@pytest.mark.thorough
def test_the_top_keys_keep_their_names_in_any_order(native, order):
    random, keys = np.random.default_rng(0), np.array(urls(30_000), object)
    events = np.sort(random.zipf(1.1, 400_000) % len(keys))
    events = {"rising": events, "falling": events[::-1]}.get(order, random.permutation(events))
    sketch = TopKSketch()
    for share in np.array_split(events, 64):
        worker = sketch.empty_like() if order == "workers" else sketch
        worker.update_many(pa.array(keys[share]))
        sketch = sketch + worker if order == "workers" else worker
    top, counts = sketch.top_k(), np.bincount(events)
    assert not sketch.exact
    assert len(set(top) & set(keys[np.argsort(-counts)[:100]])) >= 96
    rows = [int(key.split("/")[3]) for key in top]
    assert covers(top, counts[rows]).mean() >= 0.93
    assert np.delete(counts, rows).max() <= top.cutoff < 2 * counts[rows].min()


def test_small_keys_are_named_again_once_the_large_ones_are_deleted(engine):
    sketch, old = TopKSketch(budget=SMALL), urls(400, 30)
    for sign in (1, -1):
        sketch.update_many(old, sign * 10**9)
    sketch.update_many(["new", "newer", "new"])
    assert sketch.top_k() == {"new": 2, "newer": 1}


def test_a_key_whose_name_was_lost_is_found_from_the_counters(engine):
    values = {"word": 900, -5: -800, 2**64 - 1: 700, ("a", 1): 600}
    crowd = holding(TopKSketch(budget=SMALL), 10**6, range(1000))
    sketch = holding(crowd.copy(), values.values(), values) - crowd
    top = sketch.top_k()
    assert [type(key) for key in top] == [PartialKey, int, int, PartialKey]
    assert ({key: top[key] for key in values}, top.cutoff) == (values, 0)
    assert sketch.top_k(candidates=["other", *values]) == values
    assert sketch.query(top) == top
    assert sketch.estimate(top.index[0]) == 900


def test_two_large_tables_give_the_ids_that_they_disagree_on(native):
    ids = np.random.default_rng(0).integers(-(2**63), 2**63, 300_000)
    top = (holding(TopKSketch(), 1, ids[50:]) - holding(TopKSketch(), 1, ids[-51::-1])).top_k()
    assert top == dict.fromkeys(ids[:50].tolist(), -1) | dict.fromkeys(ids[-50:].tolist(), 1)
    assert top.cutoff == 0


def test_a_short_list_says_what_to_change(native):
    top = holding(TopKSketch(budget=SMALL), 1, range(10**5)).top_k(500)
    assert len(top) < 500
    assert top.cutoff >= 1
    assert "larger budget" in top.advice


def test_norm_dot_and_query_hold_when_it_is_not_exact(native):
    x = zipf(50_000, 0.9, np.random.default_rng(0))
    a, b = holding(TopKSketch(), x), holding(TopKSketch(), x[::-1], range(len(x))[::-1])
    assert a.norm() == pytest.approx(np.linalg.norm(x.astype(float)), rel=0.01)
    assert a.dot(b) == pytest.approx(a.norm() ** 2, rel=0.02)
    assert covers(b.query(range(3000)), x[:3000]).mean() >= 0.93


def test_float_rounding_is_no_key(engine):
    amounts, sketch = np.random.default_rng(0).uniform(1, 99, 900).round(2), TopKSketch(dtype=float)
    sketch.update_many(["sum"] * 20_000, 0.1)
    for sign in (1, -1):
        sketch.update_many(np.arange(900) % 300, sign * amounts)
    top = sketch.top_k()
    assert (list(top), covers(top, 2000).all()) == (["sum"], True)
    assert 0 < top.cutoff < 1e-9


@pytest.mark.parametrize("how", ["subtract", "delete", "negate and decay"])
@pytest.mark.parametrize(("keys", "largest"), [(1, 1e-12), (7, 1e5), (300, 99), (9000, 99)])
def test_amounts_that_cancel_leave_no_key_even_after_storing(engine, how, keys, largest):
    random, blank = np.random.default_rng(keys), TopKSketch(budget=SMALL, dtype=float)
    ids, amounts = random.zipf(1.3, 20_000) % keys, random.uniform(0, largest, 20_000)
    order, sketch = random.permutation(20_000), holding(blank.copy(), amounts, ids)
    if how == "delete":
        sketch.update_many(ids[order], -amounts[order])
    else:
        sketch -= holding(blank, amounts[order], ids[order])
    sketch = from_bytes((sketch * -0.9 if "decay" in how else sketch).to_bytes())
    top = sketch.top_k()
    assert (len(top), 0 < top.cutoff < largest / 1e6) == (0, True)
    assert covers(sketch.query(range(min(keys, 50))), 0).all()
    sketch.update(-1, largest / 3)
    assert list(top := sketch.top_k()) == [-1]
    assert covers(top, largest / 3).all()


@pytest.mark.parametrize(("huge", "small"), [(1e12, 0.04), (1e14, 0.3), (1e17, 5)])
def test_what_a_huge_amount_rounded_away_is_allowed_for(engine, huge, small):
    sketch = holding(TopKSketch(dtype=float), [huge, small, -huge], ["a"] * 3)
    top = sketch.top_k()
    assert covers(top, small).all() if top else top.cutoff >= small
    assert covers(sketch.query(["a"]), small).all()


def test_a_trace_hides_no_larger_key():
    sketch = holding(TopKSketch(dtype=float), [1e7, -1e7, 0.0009, 0.0017], list("aapq"))
    assert list(sketch.top_k()) == ["q"]


def test_the_engines_agree_on_how_much_has_fallen(native, monkeypatch):
    deltas, stored = [0.1, 0.2, -0.3, -1e-3, 1e-3], []
    for active in (native, numpy_engine):
        monkeypatch.setattr(engines, "active", active)
        sketch = holding(TopKSketch(dtype=float), deltas, ["a"] * 5)
        for delta in deltas:
            sketch.update("a", delta)
        stored.append(sketch.to_bytes())
        assert not sketch.top_k()
    assert stored[0] == stored[1]
    assert Stored(stored[0]).contents["fallen"] == pytest.approx(0.602)


@pytest.mark.parametrize("count", [50, 2000, 20_000])
@pytest.mark.parametrize("budget", [SMALL, 40_000, 2**18])
def test_shrinking_gives_the_counters_of_the_smaller_budget(native, count, budget):
    x, keys = zipf(count, 1.1, np.random.default_rng(0)), urls(count, 30)
    large, small = (holding(TopKSketch(budget=size), x, keys) for size in (300_000, budget))
    with pytest.raises(IncompatibleSketchError, match=r"budget.*shrink"):
        large + small
    shrunk = large.shrink(budget)
    assert (shrunk, shrunk.budget, shrunk.nbytes <= budget) == (small, budget, True)
    assert list(shrunk.top_k(3)) == keys[:3]
    with pytest.raises(ValueError, match="cannot shrink"):
        shrunk.shrink(budget + 1)


def test_a_count_sketch_shrinks_to_any_divisor_of_its_width(engine):
    wide = holding(CountSketch(360), np.arange(999))
    for width in (1, 8, 45, 360):
        assert wide.shrink(width) == holding(CountSketch(width), np.arange(999))
    with pytest.raises(ValueError, match="must divide 360"):
        wide.shrink(7)
    with pytest.raises(OverflowError):
        holding(CountSketch(2**16), 2**62, range(40)).shrink(1)


def test_sketches_with_another_k_combine():
    total = holding(TopKSketch(1), [5, 4]) + holding(TopKSketch(50), [5, 4])
    assert (total.k, total.top_k(), total) == (1, {0: 10}, holding(TopKSketch(7), [10, 8]))


@pytest.mark.parametrize("scale", [1, 2.0**-50])
def test_small_exact_floats_beside_huge_ones_are_no_rounding(scale):
    values = {key: value * scale for key, value in {"a": 2.0**25, "b": 0.5, "c": 5.0}.items()}
    values |= {"huge": 1e15} if scale == 1 else {}
    top = holding(TopKSketch(dtype=float), values.values(), values).top_k()
    assert (top, top.cutoff, top.lower[-1]) == (values, 0, top.upper[-1])
    assert "noise 0" in repr(top)


def test_a_batch_of_long_keys_is_not_copied(native):
    keys = [str(number).ljust(20_000, "x") for number in range(4000)]
    tracemalloc.start()
    sketch = holding(TopKSketch(), 1, keys)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert (sketch.total, peak < 10**7) == (4000, True)


def test_a_query_amid_noise_claims_no_exact_value(native):
    crowd = holding(TopKSketch(budget=SMALL), 1, range(10**4, 13_000))
    result = (holding(crowd.copy(), 1, range(130)) - crowd).query(range(50))
    assert covers(result, 1).all()


def test_instants_past_the_year_9999_come_back_and_print(engine):
    last = dt.datetime.max.replace(tzinfo=dt.timezone(dt.timedelta(hours=-5)))
    sketch = holding(TopKSketch(), 2, [last])
    sketch.update_many(pa.array([1_700_000_000_000], pa.timestamp("s", "UTC")))
    assert sketch.top_k().index[0] == last
    assert "55840-11-08" in repr(sketch.top_k())
