"""The native engine, on every vector path, equals the NumPy engine and the hash packages."""

import shutil
from pathlib import Path

import mmh3
import numpy as np
import pytest
import xxhash

import streamsketch
from streamsketch import CountSketch, SetQuerySketch
from streamsketch import _engines as engines
from streamsketch._layout import Hashing, Layout, Table

from ..kinds import KINDS, UNIVERSE
from ..support import holding, python, zipf


@pytest.mark.parametrize("seed", [0, 7, 2**32 + 5, 2**64 - 1])
def test_string_fingerprints_are_those_of_the_hash_packages(engine, seed):
    strings = [np.random.default_rng(length).bytes(length) for length in range(200)]
    expected = {
        "xxh64": [xxhash.xxh64_intdigest(data, seed) for data in strings],
        "murmur3": [mmh3.hash64(data, seed % 2**32, signed=False)[0] for data in strings],
    }
    for name, fingerprints in expected.items():
        layout = Layout(hashing := Hashing.of(seed, name), Table.of(hashing, 1), None)
        keys, *_ = engines.active.fingerprint_objects(layout, strings, 0, len(strings), 0)
        assert keys.fingerprints.tolist() == fingerprints


@pytest.mark.parametrize("dtype", ["int64", "float64"])
@pytest.mark.parametrize("kind", KINDS.values(), ids=KINDS)
def test_counters_and_estimates_are_identical(on_both, kind, dtype):
    random = np.random.default_rng(0)
    keys = kind.keys(np.r_[random.zipf(1.2, 2500), np.arange(501)] % UNIVERSE)
    # From deltas that fit a 16-bit tally many times over, to ones that never do.
    deltas = (random.normal(size=len(keys)) * 10.0 ** random.integers(0, 6, len(keys))).astype(
        dtype
    )

    def work():
        sketch = holding(kind.make(dtype=dtype), deltas, keys)
        sketch.update_many(keys, 300)
        for key, delta in zip(keys[:20], deltas.tolist(), strict=False):
            sketch.update(key, delta)
        singles = [sketch.estimate(key) for key in keys[:20]]
        return sketch.to_bytes(), sketch.estimate_many(keys).tolist(), singles

    first, second = on_both(work)
    assert first == second


@pytest.mark.parametrize(
    "make",
    [lambda: CountSketch(1001, 3), lambda: SetQuerySketch(1, depth=3), lambda: SetQuerySketch(1)],
)
@pytest.mark.thorough
def test_a_long_batch_is_identical_before_and_after_it_outgrows_32_bits(on_both, make):
    random = np.random.default_rng(0)
    keys, small = random.zipf(1.5, 150_003), random.integers(-9, 99, 150_003)

    def work():
        at_once, in_parts = make(), make()
        for deltas in (small, -3, small + 32_000, small << (np.arange(len(keys)) // 5000)):
            at_once.update_many(keys, deltas)
            for part in np.array_split(np.arange(len(keys)), 3):
                in_parts.update_many(keys[part], np.broadcast_to(deltas, len(keys))[part])
            assert at_once == in_parts
        return at_once.to_bytes()

    first, second = on_both(work)
    assert first == second


@pytest.mark.parametrize("counter", [127, -129, 2**15, -(2**31), 2**31, -0.0])
def test_stored_counters_are_identical(on_both, counter):
    counters = np.array([*range(-99, 100), counter])
    first, second = on_both(lambda: engines.active.narrow(counters))
    assert first == second


TABLES = {
    "one pick": lambda: CountSketch(37, 3),
    "the usual picks": lambda: SetQuerySketch(1, cells=20, repetitions=2),
    "other picks": lambda: SetQuerySketch(1, cells=9, depth=4),
}


@pytest.mark.parametrize("make", TABLES.values(), ids=TABLES)
def test_every_short_length_is_identical(on_both, make):
    random = np.random.default_rng(0)
    keys, deltas = random.integers(-(2**63), 2**63, 100), random.integers(-99, 99, 100)

    def work():
        sketch, history = make(), []
        for count in range(1, 101):
            sketch.update_many(keys[:count], deltas[:count])
            sketch.update_many(keys[-count:], -7)
            history.append(sketch.counters.tolist())
        return history

    first, second = on_both(work)
    assert first == second


@pytest.mark.parametrize("make", TABLES.values(), ids=TABLES)
def test_deltas_around_32_bits_are_added_exactly(on_both, make):
    keys = np.arange(70)
    matrix = make().matrix(keys).toarray().astype(np.int64)
    edges = [sign * 2**bits + by for sign in (1, -1) for bits in (30, 31, 32) for by in (-1, 0, 1)]

    def work():
        for edge in edges:
            for deltas in (edge, np.where(keys == 5, edge, 1), np.where(keys == 69, edge, -1)):
                sketch = make()
                sketch.update_many(keys, deltas)
                expected = matrix @ np.broadcast_to(deltas, len(keys))
                assert sketch.counters.ravel().tolist() == expected.tolist()

    list(on_both(work))


ARRAYS = {
    "int64": lambda words: words,
    "uint64": lambda words: words.view(np.uint64),
    "strided": lambda words: words[::-1],
    "big-endian": lambda words: words.astype(">i8"),
    "unaligned": lambda words: np.frombuffer(b"." + words.tobytes(), np.int64, offset=1),
    "masked": lambda words: np.ma.masked_less(words, -(2**62)),
}


@pytest.mark.parametrize("form", ARRAYS.values(), ids=ARRAYS)
def test_a_long_array_of_words_counts_as_its_list(engine, form):
    keys = form(np.random.default_rng(0).integers(-(2**63), 2**63, 70_001))
    from_array, from_list = CountSketch(99, 1), CountSketch(99, 1)
    for delta in (1, -5):
        from_array.update_many(keys, delta, nulls="skip")
        from_list.update_many(keys.tolist(), delta, nulls="skip")
        assert from_array == from_list


@pytest.mark.parametrize("delta", [2**14 - 1, 2**14, -(2**14)])
def test_a_long_array_of_one_key_may_sum_to_the_edge_of_32_bits(engine, delta):
    sketch = CountSketch(8)
    sketch.update_many(np.full(2**17, 3), delta)
    assert set(abs(sketch.counters).ravel().tolist()) == {0, abs(delta) << 17}


def test_a_long_batch_into_an_empty_sketch_still_guards_against_overflow(engine):
    sketch = CountSketch(8, 1)
    sketch.update_many(np.zeros(2**17, np.int64), 2**45)
    with pytest.raises(OverflowError):
        sketch.update(0, 2**62)
    assert sketch.estimate(0) == 2**62


@pytest.mark.parametrize(("depth", "repetitions"), [(1, 1), (2, 3), (17, 1), (64, 8)])
def test_extreme_depths_are_identical(on_both, depth, repetitions):
    def work():
        sketch = SetQuerySketch(1, cells=70, depth=depth, repetitions=repetitions)
        holding(sketch, np.arange(131), np.arange(-60, 71)).update("a", 5)
        return sketch.to_bytes(), sketch.estimate_many(range(99)).tolist(), sketch.estimate(3)

    first, second = on_both(work)
    assert first == second


@pytest.mark.parametrize("dtype", ["int64", "float64"])
@pytest.mark.parametrize(("method", "cells"), [("peel", 9000), ("refine", 1500)])
def test_queries_are_identical(on_both, method, cells, dtype):
    x = zipf(3000, 1.1, np.random.default_rng(0))

    def work():
        result = holding(SetQuerySketch(300, cells=cells, dtype=dtype), x).query(
            range(300), method=method
        )
        return result.estimate.tolist(), result.upper.tolist()

    first, second = on_both(work)
    assert first == second


STRUCTURED_KEYS = {
    "sequential": np.arange(2000),
    "multiples of 2**32": np.arange(2000) << 32,
    "negative": -np.arange(2000) << 50,
    "urls": [f"https://example.org/a/shared/prefix/{number}" for number in range(2000)],
}


@pytest.mark.parametrize("hash", ["xxh64", "murmur3"])
@pytest.mark.parametrize("keys", STRUCTURED_KEYS.values(), ids=STRUCTURED_KEYS)
def test_collisions_are_independent_across_rows_and_seeds(engine, keys, hash):
    """Any two rows, each with its sign, fill their joint table as evenly as chance would."""
    rows = []
    for seed in (0, 1):
        matrix = CountSketch(8, seed=seed, hash=hash).matrix(keys)
        rows.extend((2 * (matrix.indices % 8) + (matrix.data > 0)).reshape(-1, 5).T)
    for place, row in enumerate(rows):
        for other in rows[:place]:
            counts = np.bincount(16 * row + other, minlength=256)
            chi_square = ((counts - counts.mean()) ** 2).sum() / counts.mean()
            assert 150 < chi_square < 400  # With 255 degrees of freedom: outside once in 10**7.


def test_a_set_query_column_is_any_set_of_distinct_cells_with_equal_chance(engine):
    matrix = SetQuerySketch(1, cells=7, depth=3).matrix(range(35_000))
    subsets, counts = np.unique(abs(matrix).T @ 2 ** np.arange(7), return_counts=True)
    assert [subset.bit_count() for subset in subsets.tolist()] == [3] * 35
    assert ((counts - 1000) ** 2 / 1000).sum() < 90  # 34 degrees of freedom.


def test_a_single_call_runs_no_python_frame(native):
    code = """
import sys, streamsketch
sketch, events = streamsketch.HeavyHitterSketch(1, key_type=str), []
sys.setprofile(lambda frame, event, argument: events.append(event))
sketch.update("a"); sketch.update("é", 2); sketch.update("a", delta=3); value = sketch.estimate("a")
sys.setprofile(None)
print(value, events.count("call"), events.count("c_return"))
"""
    assert python("-c", code).stdout.split() == ["4", "0", "4"]


REPORT = "import streamsketch as s; print(s.engine(), s._engines.vector_path)"


@pytest.mark.thorough
def test_the_environment_forces_an_engine_or_a_path(native):
    assert python("-c", REPORT, STREAMSKETCH_ENGINE="numpy").stdout == "numpy None\n"
    assert python("-c", REPORT, STREAMSKETCH_SIMD="baseline").stdout == "native baseline\n"
    assert "offers" in python("-c", REPORT, check=False, STREAMSKETCH_SIMD="mmx").stderr
    assert "'fast'" in python("-c", REPORT, check=False, STREAMSKETCH_ENGINE="fast").stderr


@pytest.mark.thorough
def test_without_the_extension_numpy_is_used_and_forcing_native_is_an_error(tmp_path):
    unbuilt = shutil.ignore_patterns("*.so", "*.pyd")
    shutil.copytree(Path(streamsketch.__file__).parent, tmp_path / "streamsketch", ignore=unbuilt)
    options = {"cwd": tmp_path, "STREAMSKETCH_SIMD": ""}
    assert python("-c", REPORT, STREAMSKETCH_ENGINE="", **options).stdout == "numpy None\n"
    refused = python("-c", REPORT, check=False, STREAMSKETCH_ENGINE="native", **options)
    assert "not built" in refused.stderr
