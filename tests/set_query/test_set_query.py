"""The set query: exactness, the error promise, intervals, and what it cannot determine.

Statistical bounds leave room for chance: each would fail a correct decoder on fewer than one set
of seeds in a thousand. benchmarks/accuracy.py runs the full versions.
"""

import statistics

import numpy as np
import pytest

from streamsketch import CountSketch, RecoveryError, SetQuerySketch

from ..support import covers, holding, zipf


def gaussian(k, random, missing=0):
    return np.r_[random.normal(0, 1e6, k + missing), random.normal(0, 1e3, 8000)].astype(np.int64)


TAILS = {
    "gaussian": gaussian,
    "zipf": lambda k, random: zipf(k + 8000, 1.1, random),
    "large keys missing": lambda k, random: gaussian(k, random, missing=1 + k // 20),
}


def trials(tail, k, count, make=SetQuerySketch, method="refine", **options):
    for seed in range(count):
        x = TAILS[tail](k, np.random.default_rng(seed))
        yield x, holding(make(k, seed=seed, **options), x).query(range(k), method=method)


def error(x, result, norm=2):
    k = len(result)
    return np.linalg.norm(result.estimate - x[:k], norm) / np.linalg.norm(x[k:], norm)


@pytest.mark.parametrize("method", ["peel", "refine"])
@pytest.mark.parametrize(
    ("k", "options"),
    [
        *((k, {}) for k in (1, 10, 1000)),
        pytest.param(100_000, {}, marks=pytest.mark.slow),
        (10, {"repetitions": 2}),
        (1000, {"cells": 2000, "depth": 3}),
        (20_000, {"cells": 40_000, "depth": 3}),
    ],
)
def test_integers_are_exact_when_nothing_lies_outside_the_set(engine, method, k, options):
    x = np.random.default_rng(k).integers(-(2**55), 2**55, k)
    result = holding(SetQuerySketch(k, **options), x).query(range(k), method=method)
    assert result.estimate.tolist() == x.tolist()
    assert result.resolved.all()
    rows = zip(result.lower.tolist(), x.tolist(), result.upper.tolist(), strict=True)
    assert all(low <= value <= high for low, value, high in rows)


def test_what_peeling_leaves_is_solved_exactly(engine):
    x = np.random.default_rng(0).integers(-(2**55), 2**55, 500)
    sketch = holding(SetQuerySketch(500, cells=600), x)
    with pytest.raises(RecoveryError, match=r"500 keys left: about 42,000 cells would do"):
        sketch.query(range(500), method="peel")
    assert sketch.query(range(500)).estimate.tolist() == x.tolist()
    enough = holding(SetQuerySketch(500, cells=42_000), x)
    assert enough.query(range(500), method="peel").estimate.tolist() == x.tolist()


@pytest.mark.parametrize(("width", "depth"), [(100, 1), (40, 2), (28, 3), (10, 5)])
@pytest.mark.thorough
def test_resolved_keys_are_those_that_the_matrix_determines(engine, width, depth):
    x = np.random.default_rng(depth).integers(-(2**50), 2**50, 80)
    for seed in range(5):
        sketch = holding(CountSketch(width, depth, seed=seed), x)
        matrix = sketch.matrix(range(80)).toarray().astype(float)
        determined = np.isclose(np.diag(np.linalg.pinv(matrix, 1e-9) @ matrix), 1, 0, 1e-9)
        result = sketch.query(range(80))
        assert result.resolved.tolist() == determined.tolist()
        assert result.estimate[determined].tolist() == x[determined].tolist()
        assert np.isinf(result.upper[~determined] - result.lower[~determined]).all()


@pytest.mark.thorough
def test_a_set_far_above_capacity_ends_and_is_marked(kind):
    if kind.is_modular:
        pytest.skip("it answers any set exactly, or raises")
    sketch = kind.filled(1)
    if kind.holds_names:  # It answers any set while it is sparse, so it must be given a tail.
        sketch = holding(sketch.shrink(2**14), np.arange(10_000) % 99, kind.keys(range(10_000)))
        sketch += holding(sketch.empty_like(), 1, range(10**6, 10**6 + 999))
    result = sketch.query(kind.keys(range(10_000)))
    assert not result.resolved.any()
    assert (result.lower == -np.inf).all()
    assert result.noise == np.inf
    assert "10,000 unresolved" in repr(result)


def every_outcome_of_the_paper(columns, b, depth, values=()):
    """Algorithm 3.1 as written, for each choice that it allows."""
    if not columns:
        yield dict(values)
    own = {
        key: [q for q in column if sum(q in other for other in columns.values()) == 1]
        for key, column in columns.items()
    }
    allowed = [key for key in own if len(own[key]) >= depth - 1]
    for key in allowed or [key for key in own if len(own[key]) >= depth - 2]:
        value = statistics.median(columns[key][q] * b[q] for q in own[key])
        left = [cell - value * columns[key].get(q, 0) for q, cell in enumerate(b)]
        others = {other: column for other, column in columns.items() if other != key}
        yield from every_outcome_of_the_paper(others, left, depth, (*values, (key, value)))


def test_peel_is_the_papers_algorithm_and_aborts_when_it_does(engine):
    aborted = 0
    for seed in range(40):
        sketch = SetQuerySketch(5, cells=24, depth=5, seed=seed, dtype="float64")
        b = np.random.default_rng(seed).integers(-1000, 1000, 24)
        matrix = sketch.matrix(range(5)).toarray().T
        columns = {key: {q: row[q] for q in np.flatnonzero(row)} for key, row in enumerate(matrix)}
        if outcomes := list(every_outcome_of_the_paper(columns, b.tolist(), 5)):
            assert dict(sketch.with_counters(b).query(range(5), method="peel")) in outcomes
        else:
            aborted += 1
            with pytest.raises(RecoveryError):
                sketch.with_counters(b).query(range(5), method="peel")
    assert 0 < aborted < 40


@pytest.mark.parametrize("method", ["peel", "refine"])
def test_the_order_of_the_set_and_duplicates_change_nothing(engine, method):
    random = np.random.default_rng(0)
    sketch = holding(SetQuerySketch(200, cells=6000), gaussian(200, random))
    keys = np.r_[random.permutation(200), 7, 7]
    ordered, shuffled = (sketch.query(S, method=method) for S in (range(200), keys))
    for name in ("index", "estimate", "lower", "upper", "resolved"):
        assert np.array_equal(getattr(shuffled, name), getattr(ordered, name)[keys])


@pytest.mark.parametrize("norm", [2, 1])
@pytest.mark.parametrize("tail", TAILS)
@pytest.mark.slow
def test_the_error_is_within_eps_of_the_tail(engine, tail, norm):
    failures = sum(
        error(x, result, norm) > eps
        for k in (1, 10, 100, 1000)
        for eps in (0.5, 0.1)
        for x, result in trials(tail, k, 12 if engine == "native" else 2, eps=eps, norm=norm)
    )
    assert failures <= (4 if engine == "native" else 2)


@pytest.mark.parametrize("eps", [1, 0.5, 0.25, 0.1, 0.03])
@pytest.mark.parametrize("k", [1000, 10_000])
def test_large_sets_need_few_cells(k, eps):
    assert SetQuerySketch(k, eps).cells <= 1.4 * k * (1 + 1 / eps**2)
    assert SetQuerySketch(k, eps, norm=1).cells <= k * (2 + 3 / eps)


@pytest.mark.parametrize("cells", [4000, 16_000])
@pytest.mark.thorough
def test_a_gaussian_tail_is_decoded_as_well_as_by_dense_least_squares(engine, cells):
    x = gaussian(1000, np.random.default_rng(0))
    sketch = SetQuerySketch(1000, cells=cells, dtype="float64")
    matrix, noise = sketch.matrix(range(1000)), np.random.default_rng(1).normal(0, 50, cells)
    b = matrix @ x[:1000] + noise
    best = np.linalg.solve((matrix.T @ matrix).toarray(), matrix.T @ b)
    ours = sketch.with_counters(b).query(range(1000)).estimate
    assert np.linalg.norm(ours - x[:1000]) < 1.05 * np.linalg.norm(best - x[:1000])
    errors = [error(*trial) for trial in trials("gaussian", 1000, 4, cells=cells)]
    assert np.mean(errors) < 1.1 * (1000 / (cells - 1000)) ** 0.5


def test_refining_beats_the_count_sketch_median_and_shrugs_off_missing_keys(engine):
    (x, result), *_ = trials("large keys missing", 1000, 1, cells=8000)
    median = holding(CountSketch(1600), x).estimate_many(range(1000))
    assert error(x, result) < 0.1 * (1000 / 7000) ** 0.5
    assert error(x, result) < 0.5 * np.linalg.norm(median - x[:1000]) / np.linalg.norm(x[1000:])


def test_repetitions_lower_the_error(engine):
    errors = [error(*next(trials("gaussian", 500, 1, cells=8000, repetitions=r))) for r in (1, 5)]
    assert errors[1] < 0.7 * errors[0]


@pytest.mark.parametrize("tail", TAILS)
@pytest.mark.parametrize(
    "options",
    [
        {"cells": 4000},
        {"cells": 100_000},
        {"cells": 32_000, "method": "peel"},
        {"cells": 12_000, "repetitions": 3},
        {"make": lambda k, seed: CountSketch(4 * k, seed=seed)},
    ],
    ids=["crowded", "roomy", "peel", "repeated", "count"],
)
def test_intervals_cover_as_promised(native, tail, options):
    covered = [covers(result, x[:1000]) for x, result in trials(tail, 1000, 8, **options)]
    assert 0.93 <= np.mean(covered) <= 0.98


@pytest.mark.slow
def test_intervals_hold_with_few_untouched_cells_and_for_a_large_set(engine):
    crowded = [covers(result, x[:400]) for x, result in trials("gaussian", 400, 8, cells=600)]
    assert 0.91 <= np.mean(crowded) <= 0.99
    ((x, result),) = trials("gaussian", 17_000, 1, cells=70_000)
    assert 0.93 <= covers(result, x[:17_000]).mean() <= 0.98


def test_confidence_sets_the_width_and_crowded_keys_get_more(engine):
    x = gaussian(1000, np.random.default_rng(0))
    sketch = holding(SetQuerySketch(1000, cells=8000), x)
    half, most = (sketch.query(range(1000), confidence=c) for c in (0.5, 0.999))
    assert covers(half, x[:1000]).mean() == pytest.approx(0.5, abs=0.07)
    assert covers(most, x[:1000]).mean() > 0.99
    touched = abs(sketch.matrix(range(1000)))
    neighbours = touched.T @ touched.sum(axis=1)
    assert np.corrcoef(neighbours, half.upper - half.lower)[0, 1] > 0.9


def test_float_intervals_allow_for_rounding(engine):
    x = np.random.default_rng(0).normal(size=300)
    result = holding(SetQuerySketch(300, cells=2000, dtype="float64"), x).query(range(300))
    assert covers(result, x).all()
    assert (result.upper - result.lower).max() < 1e-9


@pytest.mark.parametrize("binary", [False, True])
@pytest.mark.parametrize(
    "make", [lambda: CountSketch(50), lambda: SetQuerySketch(3, repetitions=2)]
)
def test_the_matrix_gives_the_counters(engine, make, binary):
    keys, x = ["a", -1, b"c"], np.array([5, -(2**55) - 1, 9])
    sketch = holding(make(), x, keys)
    matrix = sketch.matrix(keys, binary=binary)
    assert set(matrix.data) == ({1} if binary else {1, -1})
    assert matrix.shape == (len(sketch.counters) * (1 + binary), 3)
    assert make().with_counters(matrix @ x, binary=binary) == sketch
    assert sketch.matrix([]).shape == (len(sketch.counters), 0)


def test_outside_noise_enters_the_bound_and_is_not_rounded(engine):
    sketch, x = SetQuerySketch(100, 0.25), np.arange(100) * 1000
    noise = np.random.default_rng(0).normal(0, 0.1, sketch.cells)
    measured = sketch.with_counters(sketch.matrix(range(100)) @ x + noise)
    assert (measured.dtype, sketch.counters.any()) == ("float64", False)
    assert (
        0 < np.linalg.norm(measured.query(range(100)).estimate - x) < 0.25 * np.linalg.norm(noise)
    )
    with pytest.raises(ValueError, match=f"expected {sketch.cells:,} measurements"):
        sketch.with_counters(noise[1:])
    with pytest.raises(ValueError, match="position 0 is nan"):
        sketch.with_counters(noise * np.nan)


@pytest.mark.parametrize("depth", [1, 4, 5])
def test_a_point_estimate_is_the_median_of_the_keys_cells(engine, depth):
    sketch = holding(CountSketch(16, depth), zipf(200, 1, np.random.default_rng(0)))
    columns = sketch.matrix(range(200)).toarray().T
    medians = [int(np.median((column * sketch.counters)[column != 0])) for column in columns]
    assert sketch.estimate_many(range(200)).tolist() == medians
    assert [sketch.estimate(key) for key in range(200)] == medians


def test_for_error_keeps_its_promise(engine):
    x = np.full(120, 100)  # Each key is just large enough to spoil a cell.
    sketches = (holding(CountSketch.for_error(0.09, 0.03, seed=seed), x) for seed in range(20))
    errors = np.array([sketch.estimate_many(range(120)) - x for sketch in sketches])
    assert 0 < np.mean(np.abs(errors) > 0.09 * np.linalg.norm(x)) <= 0.03
