"""What a DifferenceSketch answers, against a dict."""

import contextlib
import datetime as dt
import decimal
import ipaddress
import math
import pickle
import re
import uuid

import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest

from streamsketch import (
    DifferenceSketch,
    GroupedSketch,
    IncompatibleSketchError,
    PartialKey,
    RecoveryError,
    SlidingWindow,
    TopKSketch,
    from_bytes,
    merge_all,
)

from ..support import holding

pytestmark = pytest.mark.usefixtures("engine")

LARGEST = 2**63 - 1
INTEGERS = [0, 1, -1, 2**63 - 1, 2**63, 2**64 - 1, -(2**63)]
OTHERS = {
    **{"": 0, None: 0, (): 0, "kéy": 4, b"\xff\0": 2, "\ud800": 3, 0.5: 8, "x" * 16: 16},
    **{uuid.UUID(int=2**100): 16, dt.date(1969, 7, 20): 8, dt.datetime(2013, 1, 1, 5): 8},
    **{ipaddress.ip_address("::1"): 16, decimal.Decimal("0.1"): 16, ("JFK", (None, -300)): 10},
}
"""Each key, and the `max_key_bytes` that it needs."""


def sketch_of(vector, k=30, **options):
    sketch = DifferenceSketch(k, **options)
    sketch.update_many(vector, nulls="count")
    return sketch


def both_answers(sketch, **options):
    return sketch.recover(**options), sketch.reconcile(sketch.empty_like().pieces(), **options)


@pytest.mark.parametrize("max_key_bytes", [0, 1, 3, 4, 8, 9, 10, 15, 16, 100])
def test_a_key_is_spelled_just_if_it_fits_and_candidates_name_the_rest(max_key_bytes):
    vector = {key: (-3) ** place for place, key in enumerate([*INTEGERS, *OTHERS])}
    sketch = sketch_of(vector, max_key_bytes=max_key_bytes)
    spelled = {key: v for key, v in vector.items() if OTHERS.get(key, 0) <= max_key_bytes}
    for found in both_answers(sketch):
        assert {key: v for key, v in found.items() if type(key) is not PartialKey} == spelled
        assert found.estimate.tolist() == sorted(vector.values(), key=abs, reverse=True)
        assert [found[key] for key in vector] == list(vector.values())
        assert sketch.estimate_many(list(found)).tolist() == list(found.values())
        assert (found.cutoff, found.noise) == (0, 0)
    for found in both_answers(sketch, candidates=["absent", 5, *vector]):
        assert dict(found) == vector


@pytest.mark.parametrize(
    ("keys", "dtype"), [([-1, 0, 5], "int64"), ([2**63, 5], "uint64"), ([2**64 - 1, -1], "object")]
)
def test_integers_come_in_an_array_that_changes_none(keys, dtype):
    found = sketch_of(keys).recover()
    assert (sorted(found), found.index.dtype) == (sorted(keys), dtype)


@pytest.mark.parametrize("max_key_bytes", [0, 5, 40])
def test_a_string_and_its_bytes_are_one_key_at_any_depth(max_key_bytes):
    texts, data = ["é", ("a", ("é" * 9, 1))], ["é".encode(), (b"a", ("é".encode() * 9, 1))]
    a, b = (sketch_of(keys, max_key_bytes=max_key_bytes) for keys in (texts, data))
    assert a.to_bytes() == b.to_bytes()
    assert list(a.pieces()) == list(b.pieces())
    assert set(a.recover(candidates=data)) == set(data)
    assert max_key_bytes < 40 or set(b.recover()) == set(texts)


COLUMNS = {
    "tuple": tuple,
    "iterator": iter,
    "objects": lambda keys: pd.Series(keys, dtype=object).to_numpy(),
    "arrow": pa.array,
    "chunks": lambda keys: pa.chunked_array([pa.array(keys)[:3], pa.array(keys)[3:]]),
    "categorical": pd.Categorical,
    "polars": pl.Series,
}


@pytest.mark.parametrize("column", COLUMNS.values(), ids=COLUMNS)
@pytest.mark.parametrize(
    "key",
    [
        lambda n: "é" * (n % 7),
        lambda n: b"\xff%d" % n,
        lambda n: dt.date.fromordinal(7000 + n),
        float,
    ],
    ids=["str", "bytes", "date", "float"],
)
def test_every_container_gives_the_bytes_of_single_updates(column, key):
    keys = [None if number % 9 == 4 else key(number) for number in range(150)]
    for nulls in ("count", "skip"):
        batch, single = (DifferenceSketch(5, max_key_bytes=8) for _ in "ab")
        batch.update_many(column(keys), range(len(keys)), nulls=nulls)
        for delta, each in enumerate(keys):
            single.update(each, delta, nulls=nulls)
        assert batch.to_bytes() == single.to_bytes()


def test_the_rows_of_a_frame_come_back():
    frame = pd.DataFrame({"id": [1, 2, 2], "name": ["a", "b", "b"], "price": [0.5, 3.0, 3.0]})
    for table in (frame, pa.table(frame), pl.from_pandas(frame)):
        found = holding(DifferenceSketch(2, max_key_bytes=14), 1, table).recover()
        assert dict(found) == {(2, "b", 3): 2, (1, "a", 0.5): 1}


def test_values_at_the_limits_of_int64_come_back_though_their_cells_wrap():
    vector = {
        key: (LARGEST, -LARGEST, 2**62, 2**24, 2**28, -(2**32) + 5)[key % 6] for key in range(90)
    }
    sketch = sketch_of(vector, 100)
    sketch.update(1, -1)
    assert dict(sketch.recover()) == vector | {1: -(2**63)}
    assert sketch.total == sum(vector.values()) - 1
    assert dict(sketch.reconcile(sketch_of({1: -1}).pieces())) == vector


def times(sketch, factor):
    """By doubling and adding, since a factor must fit an int64."""
    half = times(sketch, factor // 2) if factor > 1 else sketch.empty_like()
    return half + half + sketch * (factor % 2)


@pytest.mark.parametrize("value", [2**63, 2**64, 2**64 + 5, 2**72 - 93, 2**72 - 88, 2**100])
def test_a_value_outside_int64_raises_and_is_not_lost(value):
    unit, others = sketch_of({"a": 1, "b": -1}), sketch_of({7: 3})
    sketch = times(unit, value) + others
    for ask in (sketch.recover, lambda: sketch.reconcile(others.pieces()), sketch.norm):
        with pytest.raises(RecoveryError, match="left int64"):
            ask()
    found = sketch.recover(partial=True)
    assert (found[7], found.cutoff) == (3, math.inf)
    assert "a" not in found
    back = from_bytes(sketch.to_bytes()) - times(unit, value - 2)
    assert dict(back.recover(candidates=["a", "b"])) == {7: 3, "a": 2, "b": -2}


@pytest.mark.parametrize("vector", [{1: 1}, {1: 1, 2: -1}], ids=["total", "checksum"])
def test_sums_that_would_overflow_change_nothing(vector):
    sketch = sketch_of(vector) * 2**62 * 2**62
    with contextlib.suppress(OverflowError):
        for _ in range(20):
            sketch += sketch
    before = sketch.to_bytes()
    for attempt in (
        lambda: sketch.merge(sketch),
        lambda: sketch.__imul__(2),
        lambda: sketch.subtract(-sketch),
    ):
        with pytest.raises(OverflowError, match="nothing was changed"):
            attempt()
    assert sketch.to_bytes() == before
    assert sketch - sketch == sketch.empty_like()


def test_the_last_total_fits_and_the_next_does_not():
    sketch = times(sketch_of({1: 1}), 2**127 - 2)
    sketch.update(1)
    for attempt in (lambda: sketch.update(2), lambda: sketch.update_many(np.arange(9999))):
        with pytest.raises(OverflowError):
            attempt()
    assert sketch.total == 2**127 - 1


def test_a_sketch_that_is_too_full_says_how_full_and_gives_what_it_can():
    sketch = sketch_of(range(2000), 1000)
    with pytest.raises(RecoveryError, match=r"about [\d,]+ keys .* k=1,000: .* k=[\d_]+") as caught:
        sketch.recover()
    assert 1000 <= pickle.loads(pickle.dumps(caught.value)).differences <= 4000
    found = sketch.recover(partial=True)
    assert found.cutoff == math.inf
    assert 20 < len(found) < 2000
    assert dict(found).items() <= dict.fromkeys(range(2000), 1).items()
    assert str(caught.value) in found.advice
    assert sketch_of([1]).recover(partial=True).cutoff == 0


def test_the_shared_questions_are_exact_or_raise():
    x, y = {1: 2**62, -1: -3, "a": 4, ("b", 1): 5, "long" * 9: 6}, {-1: 2, ("b", 1): 10, 9: 1}
    a, b = sketch_of(x, max_key_bytes=8), sketch_of(y, max_key_bytes=8)
    asked = [*x, b"a", 2**64 - 1, "absent"]
    truth = [*x.values(), 4, 0, 0]
    assert a.estimate_many(asked).tolist() == list(map(a.estimate, asked)) == truth
    result = a.query(asked[1:])
    assert result.estimate.tolist() == result.lower.tolist() == result.upper.tolist() == truth[1:]
    assert (a.dot(b), b.norm(), a.empty_like().estimate(1)) == (44, math.sqrt(105), 0)
    a.update_many(range(5000))
    for ask in (a.norm, lambda: a.estimate(1), lambda: a.query([1]), lambda: b.dot(a)):
        with pytest.raises(RecoveryError, match="too many"):
            ask()


def test_it_holds_whole_numbers_only():
    sketch = sketch_of([1])
    assert sketch.astype("int64") == sketch
    for item in (sketch, GroupedSketch(sketch)):
        with pytest.raises(ValueError, match="DifferenceSketch holds whole numbers only"):
            item.astype("float64")
    for call in (lambda: sketch / 2, lambda: sketch.__itruediv__(1)):
        with pytest.raises(TypeError, match="whole numbers"):
            call()
    for call in (lambda: sketch * 0.5, lambda: sketch.update(1, 0.5)):
        with pytest.raises(ValueError, match="not a whole number"):
            call()
    assert sketch == sketch_of([1])


@pytest.mark.parametrize("k", [1, 2, 8, 9, 129, 599, 600, 999, 1000])
def test_shrinking_gives_the_sketch_of_any_smaller_k(k):
    vector = {key: 7**23 // (place + 4) for place, key in enumerate([*range(400), *OTHERS])}
    large, small = (sketch_of(vector, each, max_key_bytes=9) for each in (1000, k))
    assert large.shrink(k).to_bytes() == small.to_bytes()


def test_wrong_parameters_are_refused():
    sketch = DifferenceSketch(10)
    for call, message in (
        (lambda: DifferenceSketch(0), "k is 0"),
        (lambda: DifferenceSketch(10**8 + 1), "limit of 100,000,000"),
        (lambda: DifferenceSketch(max_key_bytes=4097), "limit of 4,096"),
        (lambda: DifferenceSketch(10**8, max_key_bytes=4096), "above the limit"),
        (lambda: sketch.shrink(11), "cannot shrink"),
        (lambda: sketch.shrink(0), "k is 0"),
    ):
        with pytest.raises(ValueError, match=message):
            call()
    with pytest.raises(IncompatibleSketchError, match=r"k \(10 and 11\)"):
        sketch - DifferenceSketch(11)


def test_groups_in_a_window_spell_their_keys_late_events_too():
    template = DifferenceSketch(50, max_key_bytes=16)
    single, batch = (SlidingWindow(GroupedSketch(template), 3, pane_length=10) for _ in "ab")
    keys = [uuid.UUID(int=n) if n % 3 else (b"k", n) if n % 2 else f"k{n}" for n in range(60)]
    groups, times = [n % 2 for n in range(60)], [n - 12 * (n % 5 == 4) for n in range(60)]
    for key, group, time in zip(keys, groups, times, strict=True):
        single.update(key, LARGEST, group=group, time=time)
    batch.update_many(keys, LARGEST, groups=groups, times=times)
    assert single.sketch.to_bytes() == batch.sketch.to_bytes()
    for group, sketch in from_bytes(single.to_bytes()).sketch.items():
        kept = [keys[n] for n in range(60) if groups[n] == group and times[n] >= 30]
        assert dict(sketch.recover(candidates=keys)) == dict.fromkeys(kept, LARGEST)
        assert not any(isinstance(key, PartialKey) for key in sketch.recover())


def test_stored_parts_merge_and_a_window_answers_in_place():
    parts = [
        sketch_of({f"k{n}": n + 1, f"k{n + 1}": -n - 2}, 2, max_key_bytes=4) for n in range(99)
    ]
    total = merge_all(part.to_bytes() if n % 3 else part for n, part in enumerate(parts))
    assert dict(total.recover()) == {"k99": -100, "k0": 1}
    window = SlidingWindow(total, 2)
    for key in ("old", "k0", "new"):
        window.advance()
        window.update(key)
    assert (dict(window.recover()), window.total, window.estimate("old")) == (
        {"k0": 1, "new": 1},
        2,
        0,
    )
    assert dict(total.reconcile(window.pieces())) == {"k99": -100, "new": -1}


def test_a_sketch_that_holds_names_serves_as_candidates():
    named = holding(TopKSketch(), 1, ["a long name"])
    assert dict(sketch_of(["a long name"]).recover(candidates=[named])) == {"a long name": 1}


@pytest.mark.parametrize("delta", [1, 2**24, LARGEST])
def test_limbs_are_carried_before_they_can_overflow(delta):
    """Each doubling doubles every limb, as twice the updates would."""
    sketch = sketch_of(dict.fromkeys(range(20), delta))
    for _ in range(40):
        sketch += sketch
        sketch.update_many(np.arange(20), -delta)
    assert dict(sketch.recover()) == dict.fromkeys(range(20), delta)


def test_the_advice_on_keys_without_names_gives_a_size_that_spells_them():
    mine, theirs = [(7, "ann@example.org", 2.5), "short"], [(8, "bob@example.org", 1.5)]

    def compared(size, **options):
        a, b = (DifferenceSketch(max_key_bytes=size) for _ in range(2))
        a.update_many(mine, 1)
        b.update_many(theirs, 1)
        return a.reconcile(b.pieces(), **options)

    assert "2 of these keys do not fit in max_key_bytes=8" in compared(8).advice
    size = int(re.search(r"take up to (\d+) bytes", compared(8, candidates=mine).advice)[1])
    assert (set(compared(size)), compared(size).advice) == ({*mine, *theirs}, "")
    assert compared(size - 1).advice
