"""What `top_k` says of the keys that it leaves out."""

import numpy as np
import pytest

from streamsketch import HeavyHitterSketch

from ..support import covers, holding, zipf

MODES = {
    "int": ({}, int),
    "str": ({"key_type": str, "max_key_bytes": 8}, str),
    "bytes": ({"key_type": bytes, "max_key_bytes": 8}, b"%d".__mod__),
    "universe": ({"universe": 110_000}, int),
}


@pytest.fixture(params=MODES)
def make(request):
    """A maker of sketches whose keys, read as integers, are the places of the given values."""
    options, key = MODES[request.param]

    def make(k, values, places=None, **more):
        keys = list(map(key, range(len(values)) if places is None else places.tolist()))
        return holding(HeavyHitterSketch(k, **options, **more), values, keys)

    return make


def places(top):
    return [int(key) for key in top]


def largest_unlisted(top, values):
    return np.abs(np.delete(values, places(top))).max(initial=0)


@pytest.mark.parametrize(("dtype", "value"), [("int64", 1), ("float64", 0.1)])
def test_only_a_complete_list_has_a_cutoff_of_zero(engine, make, dtype, value):
    complete, cut, hidden = (make(100, [value] * n, dtype=dtype) for n in (100, 300, 8000))
    assert (len(complete.top_k()), complete.top_k().cutoff, complete.top_k().advice) == (100, 0, "")
    assert (len(cut.top_k()), cut.top_k().advice) == (100, "")
    assert value <= cut.top_k().cutoff < 1.001 * value
    assert (sorted(places(cut.top_k(300))), cut.top_k(300).cutoff) == (list(range(300)), 0)
    top = hidden.top_k()
    assert len(top) == 0
    assert value <= top.cutoff < 10 * value
    assert "larger k" in top.advice
    assert "may be missing" in repr(top)
    assert (complete.empty_like().top_k().cutoff, complete.empty_like().top_k().advice) == (0, "")


def test_the_cutoff_bounds_keys_that_stand_above_the_noise_and_are_missed(make):
    values = np.r_[np.full(10, 50), np.ones(100_000, int)]
    for seed in range(3):
        top = make(10, values, seed=seed).top_k()
        assert largest_unlisted(top, values) <= top.cutoff < 125


@pytest.mark.parametrize("exponent", [0.8, 1.5])
def test_the_cutoff_is_close_on_a_skewed_stream(make, exponent):
    values = zipf(20_000, exponent, np.random.default_rng(0))
    for seed, k in enumerate((0, 1, 10, 1000)):
        top = make(10, values, seed=seed).top_k(k)
        assert 1 <= top.cutoff / largest_unlisted(top, values) <= 2.5


@pytest.mark.parametrize("value", [2**53 + 1, 2**61 + 1, 1e305, 1e-305])
def test_the_cutoff_holds_at_any_size(make, value):
    top = make(1, [2 * value, -value], dtype=np.array(value).dtype).top_k()
    assert value <= top.cutoff <= 1.001 * value


def test_a_key_too_small_for_floats_to_list_is_not_called_absent(make):
    top = make(10, [1e20, 1.5], dtype="float64").top_k()
    assert len(top) == 2 or (top.cutoff >= 1.5 and "rounding" in top.advice)


@pytest.mark.parametrize("confidence", [1e-9, 0.5, 1 - 1e-16])
def test_the_cutoff_holds_at_any_confidence(make, confidence):
    values = zipf(3000, 1.5, np.random.default_rng(0))
    top = make(3, values).top_k(confidence=confidence)
    assert places(top) == [0, 1, 2]
    assert top.cutoff >= 0.99 * abs(values[3])


@pytest.mark.parametrize(("keys", "largest"), [(5000, 1e6), (500, 1e3), (20, 1e6)])
def test_the_rounding_of_deleted_amounts_is_not_listed(make, keys, largest):
    live = np.array([10.5, 20.25, 3.1, 7.7, 1.3])
    for seed in range(3):
        random = np.random.default_rng(seed)
        amounts, owners = random.uniform(0, largest, 5000), 10 + np.arange(5000) % keys
        order = random.permutation(5000)
        deltas = np.r_[live, amounts, -amounts[order]]
        stream = np.r_[np.arange(5), owners, owners[order]]
        top = make(100, deltas, stream, dtype="float64", seed=seed).top_k()
        assert places(top) == [1, 0, 3, 2, 4]
        assert covers(top, live[places(top)]).all()
        assert top.cutoff < 1e-3
        assert "larger k" not in top.advice


def test_an_interval_allows_for_the_drift_of_a_long_float_sum(make):
    top = make(10, np.full(20_000, 0.1), np.zeros(20_000, int), dtype="float64").top_k()
    assert top.lower[0] <= 2000 <= top.upper[0] < 2000.001
    assert top.cutoff == 0


@pytest.mark.parametrize(("largest", "step"), [(2**22, 0.5), (4, 2.0**-40)])
def test_small_round_floats_are_not_taken_for_rounding(make, largest, step):
    values = np.array([largest, 3, 2, 1]) * step
    top = make(10, values, dtype="float64").top_k()
    assert (top.estimate.tolist(), top.cutoff) == (values.tolist(), 0)


@pytest.mark.slow
@pytest.mark.parametrize("count", [150, 300, 400, 900])
def test_intervals_and_the_cutoff_hold_around_the_limit(make, count):
    held, covered = [], []
    for seed in range(40):
        values = np.random.default_rng(seed).normal(0, 1000, count).round().astype(int)
        top = make(5, values, seed=seed).top_k()
        assert all(place < count for place in places(top))
        held.append(top.cutoff >= largest_unlisted(top, values))
        covered.append(covers(top, values[places(top)]))
    assert np.mean(held) >= 0.95
    assert np.sum(~np.concatenate(covered)) <= 0.07 * sum(map(len, covered))
