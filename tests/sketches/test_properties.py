"""Random sequences of operations, against an exact dict and between the engines."""

import collections

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from streamsketch import CountSketch, HeavyHitterSketch, from_bytes
from streamsketch import _engines as engines
from streamsketch._engines import numpy_engine

from ..kinds import KINDS, UNIVERSE
from ..support import holding, seeded

NUMBERS = [0, 1, 2, 3, 17, 18, 500, UNIVERSE - 1]  # Few enough to be recovered exactly.
INT64 = st.integers(-(2**63) + 1, 2**63 - 1)


def programs(deltas):
    updates = st.lists(st.tuples(st.sampled_from(NUMBERS), deltas), max_size=6)
    step = st.one_of(
        st.tuples(st.sampled_from(["update", "batch", "stream", "merge", "subtract"]), updates),
        st.tuples(st.just("scale"), st.integers(-3, 3)),
        st.tuples(st.sampled_from(["store", "copy", "negate", "clear"]), st.booleans()),
    )
    return st.lists(step, max_size=12)


def apply(sketch, kind, name, argument):
    if name == "scale":
        return sketch * argument
    if name == "store":
        return from_bytes(sketch.to_bytes(compress=argument))
    if name == "copy":
        return sketch.copy()
    if name == "negate":
        return -sketch
    if name == "clear":
        sketch.clear()
        return sketch
    keys, deltas = kind.keys(n for n, _ in argument), [delta for _, delta in argument]
    if name == "update":
        for key, delta in zip(keys, deltas, strict=True):
            sketch.update(key, delta)
    elif name in ("batch", "stream"):
        sketch.update_many(iter(keys) if name == "stream" else keys, deltas)
    else:
        getattr(sketch, name)(holding(sketch.empty_like(), deltas, keys))
    return sketch


def apply_exactly(counts, name, argument):
    if isinstance(argument, list):
        for number, delta in argument:
            counts[number] += -delta if name == "subtract" else delta
    else:
        for number in counts:
            counts[number] *= {"scale": argument, "negate": -1, "clear": 0}.get(name, 1)


@seeded
@given(program=programs(st.integers(-(2**30), 2**30)), seed=st.integers(0, 2**64 - 1))
def test_a_sketch_follows_an_exact_dict(kind, program, seed):
    sketch, counts = kind.make(seed=seed), collections.defaultdict(int)
    for step in program:
        sketch = apply(sketch, kind, *step)
        apply_exactly(counts, *step)
    truth = {kind.key(number): counts[number] for number in NUMBERS}
    assert sketch.query(truth) == truth
    assert sketch == holding(sketch.empty_like(), list(truth.values()), list(truth))
    if isinstance(sketch, HeavyHitterSketch):
        assert sketch.top_k(candidates=truth) == {key: v for key, v in truth.items() if v}


@pytest.mark.parametrize(
    ("dtype", "deltas"),
    [("int64", INT64), ("float64", st.floats(allow_nan=False, allow_infinity=False))],
    ids=["int64", "float64"],
)
@pytest.mark.parametrize("kind", KINDS.values(), ids=KINDS)
@seeded
@given(data=st.data())
@pytest.mark.thorough
def test_the_engines_agree_even_on_overflow(native, monkeypatch, kind, dtype, deltas, data):
    program, histories = data.draw(programs(deltas)), []
    for module in (native, numpy_engine):
        monkeypatch.setattr(engines, "active", module)
        sketch = kind.make(dtype=dtype)
        histories.append([])
        for step in program:
            try:
                sketch = apply(sketch, kind, *step)
            except OverflowError:
                histories[-1].append("overflow")
            histories[-1].append(sketch.to_bytes())
    assert histories[0] == histories[1]


@settings(seeded, max_examples=150)
@given(batches=st.lists(st.lists(INT64 | st.integers(-9, 9), min_size=1, max_size=4), max_size=8))
def test_a_batch_is_refused_exactly_when_its_result_would_not_fit(engine, batches):
    sketch, total = CountSketch(3), 0
    for deltas in batches:
        if abs(total + sum(deltas)) < 2**63:
            sketch.update_many(["a"] * len(deltas), deltas)
            total += sum(deltas)
        else:
            with pytest.raises(OverflowError):
                sketch.update_many(["a"] * len(deltas), deltas)
        assert sketch.estimate("a") == total


@pytest.mark.parametrize(
    ("key_type", "keys"),
    [
        (int, st.integers(-(2**63), 2**64 - 1)),
        (str, st.text(st.characters(exclude_categories=()), max_size=8)),
        (bytes, st.binary(max_size=32)),
    ],
    ids=["int", "str", "bytes"],
)
@seeded
@given(data=st.data())
def test_any_key_is_read_back(engine, key_type, keys, data):
    counts = data.draw(
        st.dictionaries(keys, st.integers(-(2**58), 2**58).filter(bool), max_size=10)
    )
    sketch = HeavyHitterSketch(10, key_type=key_type)
    sketch.update_many(counts)
    assert sketch.top_k() == counts
