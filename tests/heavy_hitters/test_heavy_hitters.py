import itertools

import numpy as np
import pytest

from streamsketch import HeavyHitterSketch, PartialKey, from_bytes

from ..support import covers, holding, zipf

pytestmark = pytest.mark.usefixtures("engine")

MODES = {
    "int": ({}, lambda number: (number * 0x9E3779B97F4A7C15) % 2**64 - 2**63 * (number % 2)),
    "str": ({"key_type": str}, "ключ {}".format),
    "universe": ({"universe": 300_000}, lambda number: 3 * number),
}


@pytest.fixture(params=MODES)
def mode(request):
    """A maker of sketches that hold given values, and the key for each place."""
    options, key = MODES[request.param]

    def make(k, values, places=None, **more):
        keys = [key(place) for place in places or range(len(values))]
        return holding(HeavyHitterSketch(k, **options, **more), values, keys)

    return make, key


@pytest.mark.parametrize("exponent", [0.8, 1.5])
@pytest.mark.thorough
def test_the_top_hundred_of_a_zipf_stream_are_found(engine, mode, exponent):
    make, key = mode
    recalls, covered = [], []
    for seed in range(6 if engine == "native" else 1):
        x = zipf(50_000, exponent, np.random.default_rng(seed))
        top, places = make(100, x, seed=seed).top_k(), {key(place): place for place in range(1000)}
        rows = np.array([places[name] for name in top])
        left = x.astype(float)
        left[rows] -= top.estimate
        assert np.linalg.norm(left) <= 1.02 * np.linalg.norm(x[100:])
        assert (np.diff(np.abs(top.estimate)) <= 0).all()
        recalls.append(np.sum(rows < 100) / 100)
        covered.append(covers(top, x[rows]))
    assert np.mean(recalls) >= (0.97 if engine == "native" else 0.94)  # One seed varies more.
    assert np.concatenate(covered).mean() >= 0.93


@pytest.mark.slow
def test_intervals_allow_for_picking_the_largest_of_near_equals(mode):
    make, key = mode
    x = np.r_[np.full(40, 1000), np.random.default_rng(0).integers(-30, 30, 5000)]
    tops = [make(20, x, seed=seed).top_k(2) for seed in range(15)]
    assert all(set(top) <= set(map(key, range(40))) for top in tops)
    assert np.mean([top.estimate for top in tops]) > 1000
    assert np.mean([covers(top, 1000) for top in tops]) >= 0.8


def test_sizes_are_small_and_linear_in_k():
    assert HeavyHitterSketch(100).nbytes <= 1e6
    assert HeavyHitterSketch(100, key_type=str).nbytes <= 4e6
    assert HeavyHitterSketch(100, universe=10**6).nbytes <= 0.6e6
    assert 90 < HeavyHitterSketch(10_000).nbytes / HeavyHitterSketch(100).nbytes <= 100


@pytest.mark.thorough
def test_a_small_difference_between_large_streams_is_exact(mode):
    make, key = mode
    random = np.random.default_rng(0)
    before, changes = random.integers(1, 2**45, 20_000), random.choice([-1, 1, 1, 2**55 + 1], 100)
    after = before + np.pad(changes, (0, len(before) - 100))
    today, yesterday = (from_bytes(make(100, x).to_bytes()) for x in (after, before))
    top = (today - yesterday).top_k()
    assert top == dict(zip(map(key, range(100)), changes.tolist(), strict=True))
    assert top.noise == 0


@pytest.mark.thorough
def test_the_order_of_merging_does_not_matter(mode):
    make, key = mode
    workers = [make(1, [30, 10], [own, 99]) for own in range(4)]
    for order in itertools.permutations(workers):
        assert sum(order).top_k(1) == {key(99): 40}


@pytest.mark.parametrize("dtype", ["int64", "float64"])
def test_deleted_keys_are_gone_and_none_is_listed_twice(mode, dtype):
    make, key = mode
    top = make(10, [100, 50, 10, -100, -50], [1, 2, 3, 1, 2], dtype=dtype).top_k()
    assert top == pytest.approx({key(3): 10})
    assert make(10, [1, -1, 1], [1, 1, 1], dtype=dtype).top_k().index.tolist() == [key(1)]


@pytest.mark.parametrize("scale", [1e-300, 0.1, 1e300])
def test_float_values_of_any_size_are_found(mode, scale):
    make, key = mode
    x = np.random.default_rng(0).normal(size=8) * scale
    top = make(10, [*x, scale / 3, -scale / 3], [*range(8), 9, 9], dtype="float64").top_k()
    assert top == pytest.approx(dict(zip(map(key, range(8)), x, strict=True)), rel=1e-9, abs=0)


@pytest.mark.slow
def test_nothing_is_invented_when_nothing_stands_out(engine, mode):
    make, _ = mode
    for seed in range(10 if engine == "native" else 1):
        top = make(10, np.ones(100_000, int), seed=seed).top_k()
        assert len(top) == 0
        assert top.noise > 1


@pytest.mark.parametrize("count", [60, 150, 400])
@pytest.mark.slow
def test_nothing_is_invented_when_too_many_keys_are_equal(mode, count):
    make, key = mode
    for seed in range(5):
        assert set(make(10, [1000] * count, seed=seed).top_k()) <= set(map(key, range(count)))


def test_only_keys_above_the_noise_are_returned(mode):
    make, key = mode
    top = make(10, [5000, -4000] + [1] * 20_000).top_k()
    assert list(top) == [key(0), key(1)]
    assert top[key(1)] < -top.noise < -1


def test_k_is_not_silently_capped(mode):
    make, key = mode
    sketch = make(10, range(30, 0, -1))
    assert [len(sketch.top_k(k)) for k in (0, 2, None, 50, 10**30)] == [0, 2, 10, 30, 30]
    assert sketch.top_k(50) == {key(place): 30 - place for place in range(30)}
    assert len(sketch.empty_like().top_k()) == 0


@pytest.mark.parametrize("hash", ["xxh64", "murmur3"])
@pytest.mark.parametrize(
    "keys",
    [
        [0, 1, -1, 2**63 - 1, 2**63, -(2**63), 2**64 - 1, 2**53 + 1],
        ["привет", "東京都", "👩‍👩‍👧", "", " ", "\0", "\ud800", "x" * 32, "é" * 16],
        [b"", b"\0", b"\0\0", b"a\0", b"a", b"\xff" * 32],
        [f"https://example.org/a/long/p/{number}" for number in range(20)],
    ],
    ids=["int", "str", "bytes", "urls"],
)
def test_awkward_keys_come_back_right(keys, hash):
    sketch = HeavyHitterSketch(20, key_type=type(keys[0]), hash=hash)
    sketch.update_many(keys, 7)
    assert sketch.top_k() == dict.fromkeys(keys, 7)


@pytest.mark.parametrize("hash", ["xxh64", "murmur3"])
def test_long_keys_are_partial_until_candidates_complete_them(hash):
    counts = {"a" + "é" * 9: 9, "a" + "é" * 8: -8, "🙂" * 3: 7, "0123456789x": 6, "short": 5}
    sketch = HeavyHitterSketch(5, key_type=str, max_key_bytes=10, seed=3, hash=hash)
    sketch.update_many(counts)
    top = sketch.top_k()
    *partial, full = top
    assert [key.prefix for key in partial] == ["aéééé", "aéééé", "🙂🙂", "0123456789"]
    assert (full, list(top.values())) == ("short", list(counts.values()))
    assert [[key.matches(full) for full in counts] for key in partial] == np.eye(4, 5).tolist()
    assert sketch.top_k(candidates=iter(["other", *counts])) == counts
    assert sketch.top_k(candidates=["🙂" * 3]).index.tolist() == [
        *partial[:2],
        "🙂" * 3,
        partial[3],
        full,
    ]
    assert sketch.query(top) == top
    assert sketch.estimate(partial[0]) == 9
    with pytest.raises(TypeError, match="PartialKey"):
        sketch.update(partial[0])
    with pytest.raises(ValueError, match="another seed"):
        HeavyHitterSketch(5, key_type=str).query(partial)


def test_under_noise_a_spelling_is_right_or_partial():
    keys = [f"https://example.org/{number:05}/{'x' * (number % 12)}" for number in range(8000)]
    for seed in range(3):
        sketch = HeavyHitterSketch(50, 0.25, key_type=str, seed=seed)
        top = holding(sketch, zipf(8000, 0.8, np.random.default_rng(seed)), keys).top_k()
        assert len(top) > 20
        for found, full in zip(top, sketch.top_k(candidates=keys), strict=True):
            assert full in keys
            assert full.startswith(found.prefix) if isinstance(found, PartialKey) else found == full


@pytest.mark.parametrize(
    ("key_type", "key"), [(int, "1"), (int, b"1"), (str, 1), (str, b"1"), (bytes, 1), (bytes, "1")]
)
def test_a_key_of_the_wrong_type_is_refused(key_type, key):
    sketch = HeavyHitterSketch(1, key_type=key_type)
    for call in (lambda: sketch.update(key), lambda: sketch.update_many(np.array([key]))):
        with pytest.raises(TypeError, match=f"key_type={key_type.__name__}"):
            call()


@pytest.mark.parametrize("key", [-1, 100, 2**63])
def test_a_key_outside_the_universe_is_refused(key):
    sketch = HeavyHitterSketch(1, universe=100)
    with pytest.raises(ValueError, match=r"outside 0\.\.99 \(universe=100\)"):
        sketch.update(key)
    for keys in ([99, key], np.array([99, key], "u8" if key > 0 else "i8")):
        with pytest.raises(ValueError, match="position 1"):
            sketch.update_many(keys)
    assert not sketch.counters.any()
