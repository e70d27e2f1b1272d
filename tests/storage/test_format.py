"""The library against tests/reference.py, which knows only what docs/format.md says."""

import struct

import numpy as np
import pytest

from streamsketch import (
    BlockHeavyHitterSketch,
    CountSketch,
    HeavyHitterSketch,
    SetQuerySketch,
    SlidingWindow,
    from_bytes,
)

from ..kinds import KINDS
from ..reference import PARAMETERS, Reference

DTYPES = ["int64", "float64"]
HASHES = ["xxh64", "murmur3"]
WIDTH_OFFSET, COMPRESSION_OFFSET = 13, 14

INTEGERS = [0, 1, -1, 2**32, 2**63 - 1, 2**63, -(2**63), 2**64 - 1]
LENGTHS = [0, 1, 3, 4, 7, 8, 9, 15, 16, 17, 31, 32, 33, 63, 64, 65, 300, 70_000]
BYTES = [b"\0", b"a\0", b"\0a", *(np.random.default_rng(n).bytes(n) for n in LENGTHS)]
STRINGS = [
    *("\0", "a\0", "é", "日本語", "\U0001f600", "\ud800", "a\udfffb", "\ud83d\ude00"),
    "1234567é",  # A limit of 8 bytes falls inside the last character.
    *(("abcdefghijk" * n)[:n] for n in LENGTHS),
]


@pytest.fixture(params=[name for name in KINDS if KINDS[name].version == 1])
def kind(request, engine):
    """Each kind that format 1 holds. test_format_2.py has the others."""
    return KINDS[request.param]


def deltas_for(dtype, count, seed=0):
    """Floats span many magnitudes, so that another order of addition rounds differently."""
    random = np.random.default_rng(seed)
    if dtype == "int64":
        return random.integers(-1000, 1000, count).tolist()
    return (random.normal(size=count) * 10.0 ** random.integers(-4, 5, count)).tolist()


def feed(target, keys, deltas):
    for key, delta in zip(keys, deltas, strict=True):
        target.update(key, delta)


def assert_updates_agree(sketch, keys, deltas):
    """From the sketch's bytes, one by one and in a batch, all three reach the same bytes."""
    reference, one_by_one = Reference(sketch.to_bytes()), sketch.copy()
    feed(reference, keys, deltas)
    feed(one_by_one, keys, deltas)
    sketch.update_many(keys, deltas)
    assert sketch.to_bytes() == reference.to_bytes()
    assert one_by_one.to_bytes() == reference.to_bytes()
    assert [sketch.estimate(key) for key in keys] == [reference.estimate(key) for key in keys]


@pytest.mark.parametrize("seed", [0, 2**63 + 2**40 + 2**31 + 5])
@pytest.mark.parametrize("hash", HASHES)
@pytest.mark.parametrize("dtype", DTYPES)
def test_updates_and_estimates_follow_the_specification(kind, dtype, hash, seed):
    sketch = kind.filled(1, seed=seed, dtype=dtype, hash=hash)
    keys, _ = kind.stream(2, count=70)
    assert_updates_agree(sketch, keys, deltas_for(dtype, len(keys)))


AWKWARD = {
    "count": (CountSketch, (50,), {}, INTEGERS + STRINGS + BYTES),
    "set-query": (SetQuerySketch, (4, 1), {}, INTEGERS + STRINGS + BYTES),
    "top-int": (HeavyHitterSketch, (2, 1), {}, INTEGERS),
    "top-str-8": (HeavyHitterSketch, (2, 1), {"key_type": str, "max_key_bytes": 8}, STRINGS),
    "top-str-32": (HeavyHitterSketch, (2, 1), {"key_type": str, "max_key_bytes": 32}, STRINGS),
    "top-bytes-1": (HeavyHitterSketch, (2, 1), {"key_type": bytes, "max_key_bytes": 1}, BYTES),
    "top-bytes-16": (HeavyHitterSketch, (2, 1), {"key_type": bytes, "max_key_bytes": 16}, BYTES),
    "top-universe": (HeavyHitterSketch, (2, 1), {"universe": 1000}, [0, 1, 999]),
    "ragged-blocks": (BlockHeavyHitterSketch, (1000, 7, 2, 1), {}, [0, 6, 7, 993, 994, 999]),
}


@pytest.mark.parametrize("hash", HASHES)
@pytest.mark.parametrize("dtype", DTYPES)
@pytest.mark.parametrize(("cls", "args", "options", "keys"), AWKWARD.values(), ids=AWKWARD)
def test_awkward_keys_follow_the_specification(engine, cls, args, options, keys, dtype, hash):
    sketch = cls(*args, **options, seed=2**64 - 1, dtype=dtype, hash=hash)
    assert_updates_agree(sketch, keys, deltas_for(dtype, len(keys)))


@pytest.mark.parametrize("hash", HASHES)
@pytest.mark.parametrize("dtype", ["int8", "int32", "int64", "uint64"])
def test_an_array_of_keys_is_the_integers_it_holds(engine, dtype, hash):
    limits = np.iinfo(dtype)
    keys = np.random.default_rng(3).integers(limits.min, limits.max, 100, dtype, endpoint=True)
    keys[:2] = limits.min, limits.max
    deltas = deltas_for("int64", len(keys))
    sketch = HeavyHitterSketch(2, 1, hash=hash)
    reference = Reference(sketch.to_bytes())
    sketch.update_many(keys, np.array(deltas))
    feed(reference, keys.tolist(), deltas)
    assert sketch.to_bytes() == reference.to_bytes()


@pytest.mark.parametrize("cells", [7, 8, 12])
def test_a_pick_that_is_taken_moves_to_the_last_cell(engine, cells):
    sketch = SetQuerySketch(1, 1, cells=cells, depth=7, repetitions=3)
    assert_updates_agree(sketch, list(range(50)), deltas_for("int64", 50))


@pytest.mark.parametrize("dtype", DTYPES)
@pytest.mark.parametrize("depth", [1, 2, 3, 4, 6, 9, 16])
def test_medians_follow_the_specification_at_odd_and_even_depths(engine, depth, dtype):
    sketch = CountSketch(8, depth, dtype=dtype)
    assert_updates_agree(sketch, list(range(60)), deltas_for(dtype, 60))


@pytest.mark.parametrize(
    ("dtype", "counters"),
    [
        ("int64", [2**63 - 1, 2**63 - 2]),
        ("int64", [-(2**63) + 1, 2**63 - 2]),
        ("float64", [1.7e308, 1.6e308]),
        ("float64", [5e-324, 5e-324]),
    ],
)
def test_the_mean_of_two_extreme_counters_follows_the_specification(engine, dtype, counters):
    reference = Reference(CountSketch(1, 2, dtype=dtype).to_bytes())
    reference.panes = [counters]
    sketch = from_bytes(reference.to_bytes())
    keys = range(20)
    assert [sketch.estimate(key) for key in keys] == [reference.estimate(key) for key in keys]


@pytest.mark.parametrize(
    ("counter", "width"),
    [
        *((0, 1), (127, 1), (-128, 1), (128, 2), (-129, 2)),
        *((2**15 - 1, 2), (-(2**15), 2), (2**15, 4), (-(2**15) - 1, 4)),
        *((2**31 - 1, 4), (-(2**31), 4), (2**31, 8), (-(2**31) - 1, 8)),
        *((2**63 - 1, 8), (-(2**63) + 1, 8)),
    ],
)
def test_counters_are_stored_in_the_narrowest_width(engine, counter, width):
    reference = Reference(CountSketch(3, 1).to_bytes())
    reference.panes = [[0, counter, -1]]
    sketch = from_bytes(reference.to_bytes())
    assert sketch.counters.ravel().tolist() == [0, counter, -1]
    assert sketch.to_bytes()[WIDTH_OFFSET] == width
    assert sketch.to_bytes() == reference.to_bytes()
    assert Reference(sketch.to_bytes()).panes == [[0, counter, -1]]


def test_negative_zero_is_written_as_zero(engine):
    empty = CountSketch(2, 1, dtype="float64")
    negative = empty.with_counters(np.full_like(empty.counters, -0.0))
    assert negative.to_bytes() == Reference(empty.to_bytes()).to_bytes()


@pytest.mark.parametrize("dtype", DTYPES)
def test_each_side_reads_what_the_other_compressed(kind, dtype):
    sketch = kind.filled(1, dtype=dtype)
    uncompressed, compressed = sketch.to_bytes(), sketch.to_bytes(compress=True)
    assert struct.unpack_from("<H", compressed, COMPRESSION_OFFSET) == (1,)
    assert Reference(compressed).to_bytes() == uncompressed
    assert from_bytes(Reference(uncompressed).to_bytes(compress=True)).to_bytes() == uncompressed


@pytest.mark.parametrize("dtype", DTYPES)
def test_a_sum_is_counter_by_counter(kind, dtype):
    left, right = kind.make(dtype=dtype), kind.make(dtype=dtype)
    for seed, sketch in enumerate((left, right)):
        sketch.update_many(kind.stream(seed)[0], deltas_for(dtype, 300, seed))
    reference = Reference(left.to_bytes())
    reference.merge(Reference(right.to_bytes()))
    assert (left + right).to_bytes() == reference.to_bytes()


@pytest.mark.parametrize(
    "change", [{"seed": 1}, {"dtype": "float64"}, {"hash": "murmur3"}, {"width": 4, "depth": 6}]
)
def test_both_sides_refuse_to_add_sketches_that_differ(change):
    shape = {"width": 6, "depth": 4}
    left, right = CountSketch(**shape), CountSketch(**shape | change)
    with pytest.raises(ValueError, match="differ"):
        Reference(left.to_bytes()).merge(Reference(right.to_bytes()))
    with pytest.raises(ValueError, match=next(iter(change))):
        left + right


def test_parameters_are_stored_in_the_order_of_the_specification(kind):
    sketch = kind.make()
    reference = Reference(sketch.to_bytes())
    codes = {int: 1, str: 2, bytes: 4, None: 0}
    for name in PARAMETERS[reference.cls].split():
        value = getattr(sketch, "error_norm" if name == "norm" else name)
        assert getattr(reference, name) == codes.get(value, value), name


@pytest.mark.parametrize("dtype", DTYPES)
def test_a_window_is_its_panes_oldest_first(kind, dtype):
    window = SlidingWindow(kind.make(dtype=dtype, seed=9), 3)
    reference = Reference(window.to_bytes())
    for step in range(4):
        window.advance()
        reference.panes = [*reference.panes[1:], [0] * len(reference.panes[0])]
        keys, deltas = kind.stream(step, count=12)[0], deltas_for(dtype, 12, step)
        feed(window, keys, deltas)
        feed(reference, keys, deltas)

    stored = reference.to_bytes()
    assert window.to_bytes() == stored
    assert Reference(window.to_bytes(compress=True)).to_bytes() == stored
    total = [reference.counter(index) for index in range(len(reference.panes[0]))]
    for sketch in (window.sketch, from_bytes(stored).sketch):
        assert sketch.counters.ravel().tolist() == total
        assert [sketch.estimate(key) for key in keys] == [reference.estimate(key) for key in keys]


def test_the_widest_pane_sets_the_width_of_a_window(engine):
    window = SlidingWindow(CountSketch(4, 1), 2)
    window.update("a", 2**20)
    window.advance()
    window.update("a", -(2**20))
    assert window.to_bytes()[WIDTH_OFFSET] == 4
    assert Reference(window.to_bytes()).to_bytes() == window.to_bytes()
    window.advance()
    window.advance()
    assert window.to_bytes()[WIDTH_OFFSET] == 1
