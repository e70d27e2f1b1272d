"""Intervals on streams that are unlike a Zipf stream, and what the docs say of errors."""

import copy
import pickle
import warnings
from functools import partial

import numpy as np
import pytest

import streamsketch
from streamsketch import (
    BlockHeavyHitterSketch,
    CountSketch,
    HeavyHitterSketch,
    RecoveryError,
    SetQuerySketch,
)
from streamsketch._set_query.decoder import set_query, solve

from ..support import covers, holding, zipf

ROOMY = {
    "count": partial(CountSketch, 2048),
    "set query": partial(SetQuerySketch, 20),
    "top": partial(HeavyHitterSketch, 10),
    "blocks": partial(BlockHeavyHitterSketch, 10**5, 16, 10),
}
roomy = pytest.mark.parametrize("make", ROOMY.values(), ids=ROOMY)


@pytest.mark.parametrize(
    ("make", "keys"),
    [
        (partial(SetQuerySketch, 1000, cells=2000, depth=3), 1000),
        (partial(CountSketch, 2048), 5000),
    ],
    ids=["set query", "count"],
)
def test_a_key_that_misses_every_untouched_cell_still_widens_the_intervals(native, make, keys):
    covered = []
    for seed in range(12):
        sketch = holding(make(seed=seed), 100, range(keys))
        sketch.update(-1, 10**6)
        result = sketch.query(range(keys))
        assert (result.estimate[result.lower == result.upper] == 100).all()
        covered.append(covers(result, 100).mean())
    assert np.mean(covered) >= 0.95
    assert min(covered) >= 0.9


@pytest.mark.parametrize("method", ["refine", "peel"])
def test_a_key_whose_own_cells_disagree_is_not_called_exact(engine, method):
    sketch = holding(SetQuerySketch(10, cells=5000, depth=2, dtype="float64"), np.full(10, 100))
    counters = sketch.counters.copy()
    counters[np.flatnonzero(sketch.matrix([3]).toarray())[0]] += 1000
    result = sketch.with_counters(counters).query(range(10), method=method)
    assert covers(result, 100).all()
    assert np.flatnonzero(result.upper - result.lower > 1e-6).tolist() == [3]


@pytest.mark.parametrize(("width", "depth", "keys"), [(20, 1, 10), (40, 1, 10), (8, 3, 18)])
@pytest.mark.thorough
def test_a_few_quiet_cells_do_not_prove_a_value_exact(native, width, depth, keys):
    sure = wrong = missed = 0
    for seed in range(150):
        result = holding(CountSketch(width, depth, seed=seed), 9, range(keys + 1)).query(
            range(keys)
        )
        exact = result.lower == result.upper
        sure, wrong = sure + exact.sum(), wrong + (result.estimate[exact] != 9).sum()
        missed += (~covers(result, 9)).sum()
    assert wrong <= 0.05 * sure
    assert missed <= 0.05 * 150 * keys


def test_integer_medians_that_round_toward_zero_are_covered(native):
    covered = []
    for seed in range(10):
        sketch = SetQuerySketch(100, cells=3000, depth=2, repetitions=2, seed=seed)
        holding(holding(sketch, np.full(100, 50)), 1, range(100, 1100))
        covered.append(covers(sketch.query(range(100), method="peel"), 50))
    assert np.mean(covered) >= 0.93


@pytest.mark.parametrize(("repetitions", "confidence"), [(3, 0.95), (1, 0.75)])
def test_a_small_set_is_covered_when_about_half_of_the_cells_are_noisy(
    native, repetitions, confidence
):
    covered = []
    for seed in range(100):
        x = zipf(100, 1.1, np.random.default_rng(seed))
        sketch = SetQuerySketch(50, cells=600, depth=5, repetitions=repetitions, seed=seed)
        covered.append(covers(holding(sketch, x).query(range(25), confidence=confidence), x[:25]))
    assert 1 - np.mean(covered) <= 1.4 * (1 - confidence)


def test_errors_can_be_measured_after_the_counters_have_changed(engine):
    sketch = holding(SetQuerySketch(50, cells=500), zipf(2000, 1, np.random.default_rng(0)))
    table, cells, keys = sketch._layout.table, sketch.counters.copy(), np.arange(50, dtype="u8")
    keys *= np.uint64(0x9E3779B97F4A7C15)
    at_once, solution = set_query(table, cells, keys, 0.95), solve(table, cells, keys)
    cells[:] = 0
    for _ in range(2):
        assert np.array_equal(solution.measure(0.95).margins(0.95), at_once.margins(0.95))
    assert np.array_equal(solution.values, at_once.values)


@roomy
def test_the_drift_of_many_float_additions_is_covered(engine, make):
    result = holding(make(dtype="float64"), 0.1, np.full(20_000, 3)).query([3])
    assert result[3] != 2000
    assert 2000 - 1e-6 < result.lower[0] <= 2000 <= result.upper[0] < 2000 + 1e-6


@roomy
@pytest.mark.parametrize(("live", "deleted"), [(100.3, 5000), (1.7, 50), (0, 50)])
def test_what_deleted_floats_leave_behind_is_not_taken_for_a_value(native, make, live, deleted):
    random = np.random.default_rng(deleted)
    keys, amounts = 100 + 16 * random.integers(deleted, size=5000), random.random(5000) * 1e5
    sketch = holding(holding(make(dtype="float64"), np.full(5, live)), amounts, keys)
    holding(sketch, -amounts[::-1], keys[::-1])
    result = sketch.query([*range(5), *keys[:100]])
    assert result.estimate[5:].any()
    assert covers(result, np.r_[np.full(5, live), np.zeros(100)]).all()
    assert np.abs(result.estimate[5:]).max() <= result.noise < 1e-6
    if isinstance(sketch, BlockHeavyHitterSketch):
        heavy = sketch.heavy_blocks()
        assert list(heavy) == sorted(set(sketch.recover().index // 16)) == [0] * (live > 0)
        assert not heavy.advice


@pytest.mark.parametrize("scale", [1, 2.0**-500, 1e-12])
def test_small_floats_that_are_real_are_not_taken_for_rounding(engine, scale):
    x = np.array([2**35, 3, 1]) * (scale if scale == 1 else np.array([2**-30, 1, 1]) * scale)
    result = holding(CountSketch(1000, dtype="float64"), x).query(range(3))
    assert (result.lower > 0.99 * x).all()


@pytest.mark.parametrize("options", [{"depth": 1}, {"depth": 2}, {"depth": 1, "repetitions": 3}])
def test_a_depth_too_small_for_the_derived_size_warns_once(options):
    with pytest.warns(UserWarning, match="use a depth of 3 or more") as caught:
        sketch = SetQuerySketch(100, 0.5, **options)
    assert [warning.filename for warning in caught] == [__file__]
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        assert sketch == streamsketch.from_bytes(sketch.to_bytes()) == copy.deepcopy(sketch)
        assert sketch == pickle.loads(pickle.dumps(sketch)) == sketch.empty_like()
        assert sketch == SetQuerySketch(100, 0.5, cells=sketch.cells, **options)
        SetQuerySketch(100, 0.5, depth=3)
        SetQuerySketch(100, 0.5, depth=2, repetitions=3)


@pytest.mark.parametrize("k", [3, 10])
def test_peeling_a_small_set_takes_48_cells_a_key_and_not_16(native, k):
    def aborts(cells, seed):
        try:
            SetQuerySketch(k, cells=cells, seed=seed).query(range(k), method="peel")
        except RecoveryError:
            return True
        return False

    assert sum(aborts(16 * k, seed) for seed in range(200)) > 20
    assert sum(aborts(48 * k, seed) for seed in range(200)) <= 6


@pytest.mark.parametrize(
    ("make", "width"),
    [
        (partial(CountSketch, 200), 200),
        (partial(CountSketch, 200, 1), 200),
        (partial(CountSketch, 200, 2), 200),
        (partial(SetQuerySketch, 5, cells=200), 200),
        (partial(HeavyHitterSketch, 1, 0.5), HeavyHitterSketch(1, 0.5).cells),
        (partial(BlockHeavyHitterSketch, 2000, 4, 2), BlockHeavyHitterSketch(2000, 4, 2).cells),
    ],
)
@pytest.mark.parametrize(("keys", "shift"), [(1, 1), (2, 0), (5, 5), (300, 0), (300, 150)])
def test_norm_and_dot_keep_their_stated_bounds(native, make, width, keys, shift):
    square, bound, products, norms = keys * 1000**2, (40 / width) ** 0.5, [], []
    for seed in range(60):
        a, b = (holding(make(seed=seed), 1000, range(s, s + keys)) for s in (0, shift))
        products.append(abs(a.dot(b) - (keys - shift) * 1000**2) / square)
        norms.append(abs(a.norm() ** 2 - square) / square)
    for errors in np.array([products, norms]):
        assert np.mean(errors > bound) <= 0.05
        if keys == 300:
            assert 0 < np.sqrt(np.mean(errors**2)) < 1.3 * (2 / width) ** 0.5
