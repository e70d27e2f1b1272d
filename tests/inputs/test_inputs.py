"""The rules for keys and deltas, in Python's and NumPy's own containers."""

import array
import collections
import enum
import itertools
import tracemalloc
from decimal import Decimal
from fractions import Fraction

import numpy as np
import pytest
import tqdm

from streamsketch import CountSketch, HeavyHitterSketch, SetQuerySketch

from ..kinds import KINDS
from ..support import holding

NUMBERS = [3, 0, 120, 3]


def sketch_of(keys, deltas=None):
    sketch = CountSketch(64, seed=5)
    sketch.update_many(keys, deltas)
    return sketch


@pytest.mark.parametrize(
    "form",
    [
        *(lambda v, d=d: np.array(v, d) for d in ("i1", "u1", ">i2", "u4", ">u8", "<i8", object)),
        lambda v: np.repeat(v, 3)[::3],
        lambda v: np.array(v[::-1])[::-1],
        lambda v: np.ma.array(v),
        lambda v: list(np.array(v, "i4")),
        lambda v: array.array("h", v),
        tuple,
        iter,
        collections.deque,
    ],
)
def test_every_form_of_the_same_integers_gives_the_same_sketch(engine, form):
    expected = sketch_of(NUMBERS, NUMBERS)
    assert sketch_of(form(NUMBERS), NUMBERS) == sketch_of(NUMBERS, form(NUMBERS)) == expected
    assert sketch_of(form(NUMBERS), form(NUMBERS)) == expected
    assert expected.estimate_many(form(NUMBERS)).tolist() == [6, 0, 120, 6]
    assert dict(expected.query(form(NUMBERS))) == {3: 6, 0: 0, 120: 120}


@pytest.mark.parametrize(
    "keys",
    [
        range(5, -9, -3),
        range(0),
        range(2**63 - 2, 2**63 + 2),
        range(-(2**63), 2**64, 2**63),
        {4, "a"},
    ],
)
def test_ranges_and_sets_are_their_items(engine, keys):
    assert sketch_of(keys) == sketch_of(list(keys))


@pytest.mark.parametrize("dtype", ["U", ">U9", "S", "T", object])
def test_numpy_string_arrays_are_their_strings(engine, dtype):
    if dtype == "T" and not hasattr(np.dtypes, "StringDType"):
        pytest.skip("StringDType came with NumPy 2")
    words = ["", "a", "ёж", "a\0b", "🙂"]
    column = np.array([word.encode() for word in words] if dtype == "S" else words, dtype)
    assert sketch_of(column[::-1]) == sketch_of(words)


def test_a_keys_type_does_not_change_the_key(engine):
    sketch, one = CountSketch(64), enum.IntEnum("Flag", "ONE").ONE
    for key in (1, np.int32(1), np.uint64(1), True, one, np.array(1)):
        sketch.update(key)
    for key in ("é", np.str_("é"), "é".encode(), bytearray("é".encode()), memoryview("é".encode())):
        sketch.update(key, delta=2)
    assert (sketch.estimate(key=1), sketch.estimate("é"), sketch.estimate("1")) == (6, 10, 0)


def test_lookalike_keys_are_distinct(engine):
    keys = [2**53, 2**53 + 1, -1, 2**63, 2**64 - 1, -(2**63), 1, "1", "", b"\0", "\ud800", "\udc00"]
    keys.append((1).to_bytes(8, "little"))
    deltas = [2**53 + number for number in range(len(keys))]
    result = holding(SetQuerySketch(20), deltas, keys).query(keys)
    assert dict(result) == dict(zip(keys, deltas, strict=True))
    mixed = holding(SetQuerySketch(2), [1, 2], [-1, 2**63]).query([-1, 2**63])
    assert dict(mixed) == {-1: 1, 2**63: 2}


def test_large_integer_deltas_never_pass_through_floats(kind):
    keys, deltas = kind.keys([1, 2, 3]), [2**53, 2**53 + 1, 2.0]
    assert holding(kind.make(), deltas, keys).query(keys).estimate.tolist() == deltas


def test_deltas_may_be_one_number_a_mapping_or_any_integral_number(engine):
    expected = sketch_of(["a", "b"], [2, 2])
    for delta in (2, 2.0, np.float32(2), np.array(2), Fraction(2), Decimal(2), np.full(2, 2.0)):
        assert sketch_of(["a", "b"], delta) == expected
    assert sketch_of(collections.Counter("abab")) == sketch_of(iter("ab"), 2) == expected


@pytest.mark.parametrize(
    ("bad", "error", "message"),
    [
        (None, TypeError, "position 1 is None"),
        (1.0, TypeError, "position 1 is the float 1.0.*pandas"),
        (np.nan, TypeError, "position 1 is NaN.*pandas"),
        ((1, 2), TypeError, "position 1.*tuple"),
        (np.datetime64(1, "ns"), TypeError, "position 1.*datetime64"),
    ],
)
@pytest.mark.parametrize("name", [name for name in KINDS if not KINDS[name].takes_any_key])
def test_a_bad_key_refuses_the_whole_batch_and_names_its_position(
    engine, name, bad, error, message
):
    kind = KINDS[name]
    sketch = kind.make()
    for call in (sketch.update_many, sketch.estimate_many, sketch.query):
        with pytest.raises(error, match=message):
            call([kind.key(1), bad])
    for call in (sketch.update, sketch.estimate):
        with pytest.raises(error, match=message.replace("position 1", "the key")):
            call(bad)
    assert sketch == kind.make()


@pytest.mark.parametrize(
    ("keys", "error", "message"),
    [
        ([0, 2**64], ValueError, r"position 1.*2\*\*64-1"),
        ([0, -(2**63) - 1], ValueError, "position 1"),
        ([10**5000], ValueError, "bits"),
        (np.array([1.0, 2.0]), TypeError, "position 0 is the float.*pandas"),
        (np.array([1.0, np.nan]), TypeError, "position 1 is NaN.*pandas"),
        (np.ma.array([1, 2], mask=[0, 1]), ValueError, "position 1 is null"),
        (np.array([1], "M8[ns]"), TypeError, "datetime64"),
        (np.array([1j]), TypeError, "complex"),
        (np.zeros((2, 2), int), ValueError, "one-dimensional"),
        ("abc", TypeError, "single str"),
        (b"abc", TypeError, "single bytes"),
        (5, TypeError, "single int"),
        (np.int64(5), TypeError, "single int64"),
        (None, TypeError, "single NoneType"),
    ],
)
def test_a_bad_collection_of_keys_is_refused(engine, keys, error, message):
    with pytest.raises(error, match=message):
        HeavyHitterSketch(1).update_many(keys)
    if "float" not in message and "datetime" not in message:
        with pytest.raises(error, match=message):
            sketch_of(keys)


@pytest.mark.parametrize("container", [list, np.array])
@pytest.mark.parametrize(
    ("dtype", "bad", "error", "message"),
    [
        ("int64", 0.5, ValueError, 'dtype="float64"'),
        ("int64", np.nan, ValueError, "NaN"),
        ("float64", np.nan, ValueError, "NaN"),
        ("float64", -np.inf, ValueError, "infinity"),
        ("int64", 2**63, OverflowError, "int64"),
        ("int64", -(2**63), OverflowError, "int64"),
        ("int64", 1e30, OverflowError, "int64"),
        ("float64", 10**400, OverflowError, "float64"),
        ("float64", None, TypeError, "None"),
    ],
    ids=lambda value: str(value)[:12],
)
def test_a_bad_delta_refuses_the_whole_batch(kind, container, dtype, bad, error, message):
    sketch = kind.make(dtype=dtype)
    with pytest.raises(error, match=f"position 1.*{message}"):
        sketch.update_many(kind.keys([1, 2]), container([1, bad]))
    with pytest.raises(error, match=message):
        sketch.update(kind.key(1), bad)
    assert not sketch.counters.any()


@pytest.mark.parametrize("deltas", ["12", ["1", "2"], 1j, {1, 2}, {0: 1, 1: 2}])
def test_deltas_that_are_not_numbers_in_order_are_refused(engine, deltas):
    with pytest.raises(TypeError, match="delta"):
        sketch_of([1, 2], deltas)


def test_a_mapping_takes_no_further_deltas():
    with pytest.raises(TypeError, match="mapping"):
        sketch_of({1: 2}, 3)


@pytest.mark.parametrize("deltas", [[1], [1, 2, 3], np.ones(1), itertools.repeat(1)])
def test_unequal_lengths_are_refused(engine, deltas):
    with pytest.raises(ValueError, match="unequal lengths: 2 keys"):
        sketch_of([1, 2], deltas)


@pytest.mark.parametrize("threads", [1, 2])
def test_a_long_batch_is_all_or_nothing(engine, threads):
    sketch = sketch_of([1])
    with pytest.raises(TypeError, match="position 150000"):
        sketch.update_many([*range(150_000), None], threads=threads)
    with pytest.raises(OverflowError):
        sketch.update_many(np.zeros(150_000, int), 2**46, threads=threads)
    assert sketch == sketch_of([1])


@pytest.mark.parametrize("position", [0, 5, 2**14, 20_001])
def test_an_iterator_is_added_up_to_its_bad_item(engine, position):
    def failing():
        yield from range(position)
        raise ConnectionError(f"at position {position}")

    good = range(position)
    cases = [
        (TypeError, itertools.chain(good, [None, 1]), None),
        (ValueError, itertools.count(), itertools.chain([1] * position, [0.5, 1])),
        (ValueError, itertools.count(), [1] * position),
        (ValueError, iter(good), itertools.repeat(1)),
        (ConnectionError, failing(), None),
        (ConnectionError, failing(), itertools.repeat(1)),
    ]
    for error, keys, deltas in cases:
        sketch = sketch_of([])
        with pytest.raises(error, match=rf"position {position}\b"):
            sketch.update_many(keys, deltas)
        assert sketch == sketch_of(good)


def test_an_iterator_is_added_up_to_the_update_that_overflows(engine):
    sketch = sketch_of([])
    with pytest.raises(OverflowError, match="position 3"):
        sketch.update_many(iter("aaaaa"), 2**61)
    assert sketch.estimate("a") == 3 * 2**61


@pytest.mark.parametrize("dtype", ["int64", "float64"])
@pytest.mark.parametrize("make", [CountSketch, lambda _, **o: HeavyHitterSketch(1, **o)])
@pytest.mark.thorough
def test_threads_and_chunks_do_not_change_the_bytes(native, make, dtype):
    random = np.random.default_rng(0)
    keys, deltas = random.zipf(1.2, 200_000), random.normal(0, 9, 200_000).astype(dtype)
    sketches = [make(500, dtype=dtype) for _ in range(4)]
    for sketch, threads in zip(sketches, (1, 2, 3), strict=False):
        sketch.update_many(keys, deltas, threads=threads)
    sketches[3].update_many(iter(keys.tolist()), iter(deltas.tolist()))
    assert len({sketch.to_bytes() for sketch in sketches}) == 1


@pytest.mark.parametrize(
    "form", [range, np.arange, lambda n: ["key"] * n, lambda n: iter(range(n))]
)
@pytest.mark.slow
def test_update_memory_does_not_grow_with_the_stream(engine, form):
    peaks = []
    for count in (70_000, 70_000 * 4):
        keys, sketch = form(count), CountSketch(64, 1)
        tracemalloc.start()
        sketch.update_many(keys)
        peaks.append(tracemalloc.get_traced_memory()[1])
        tracemalloc.stop()
    assert peaks[1] < peaks[0] + 700_000  # A word for each further key would be 1,680,000.


@pytest.mark.slow
@pytest.mark.parametrize(
    "form",
    [
        lambda n: array.array("q", range(n)),
        lambda n: memoryview(np.arange(n)),
        lambda n: tqdm.tqdm((number for number in range(n)), disable=True),
        lambda n: tqdm.tqdm((number for number in range(n)), total=5, disable=True),
        lambda n: dict.fromkeys(range(n), 1),
        lambda n: collections.deque(range(n)),
        lambda n: tuple(range(n)),
    ],
)
def test_no_collection_is_copied_whole(native, form):
    keys = form(1_000_000)
    tracemalloc.start()
    sketch = sketch_of(keys)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 7_900_000  # A list of them would take 8 MB, without its items.
    assert sketch == sketch_of(range(1_000_000))


@pytest.mark.parametrize("dtype", ["int64", "float64"])
def test_a_long_collection_that_is_read_once_is_all_or_nothing(native, dtype):
    sketch, count = CountSketch(9, dtype=dtype), 140_000
    with pytest.raises(TypeError, match=f"position {count}"):
        sketch.update_many(collections.deque([*range(count), None]))
    for keys in (range(count), set(range(count))):
        for more, short in ((-1, "deltas"), (1, "keys")):
            with pytest.raises(ValueError, match=f"unequal lengths: the {short} ran out"):
                sketch.update_many(keys, itertools.repeat(1, count + more))
    assert not sketch.counters.any()
