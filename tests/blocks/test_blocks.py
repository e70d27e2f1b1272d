import tracemalloc

import numpy as np
import pytest

from streamsketch import BlockHeavyHitterSketch, HeavyHitterSketch

from ..support import covers, holding

pytestmark = pytest.mark.usefixtures("engine")


def awkward_blocks(random, size):
    """Gaussian blocks, blocks that sum to zero, and blocks with one spike or two."""
    blocks = random.normal(size=(10, size))
    blocks[1::4] -= blocks[1::4].mean(axis=1, keepdims=True)
    blocks[2::4] = np.eye(1, size, size // 2)
    blocks[3::4] = np.eye(1, size) - np.eye(1, size, 1)
    return blocks / np.linalg.norm(blocks, axis=1, keepdims=True)


@pytest.mark.parametrize("share", [1, 0.05])
@pytest.mark.slow
def test_the_error_is_near_that_of_the_best_blocks(engine, share):
    covered = []
    for seed in range(6 if engine == "native" else 2):
        random = np.random.default_rng(seed)
        signal, planted = random.normal(0, 30, (400, 256)), random.choice(400, 10, replace=False)
        signal[planted] += awkward_blocks(random, 256) * np.linalg.norm(signal) * share**0.5
        x, norms = signal.round().ravel(), np.linalg.norm(signal.round(), axis=1)
        sketch = holding(BlockHeavyHitterSketch(len(x), 256, 10, seed=seed), x)
        values, heavy = sketch.recover(), sketch.heavy_blocks()
        assert set(heavy) == set(values.index // 256) == set(planted)
        assert (np.diff(heavy.estimate) <= 0).all()
        assert 0.92 < covers(values, x[values.index]).mean() < 0.98
        covered.extend(covers(heavy, norms[heavy.index]))
        x[values.index] -= values.estimate
        assert np.linalg.norm(x) <= 1.1 * np.linalg.norm(np.sort(norms)[:-10])
    assert np.mean(covered) >= 0.75


def test_a_block_sparse_signal_is_exact_with_its_short_last_block():
    n, size, random = 10**7 + 3, 256, np.random.default_rng(0)
    chosen = np.r_[np.sort(random.choice(n // size, 9, replace=False)), n // size]
    indices = (chosen[:, None] * size + np.arange(size)).ravel()
    scales = np.array([2**55, 90, 1, 1, 2**30, 90, 7, 7, 90, 90])[:, None]
    x = (awkward_blocks(random, size) * scales * 1.5).round().astype(np.int64).ravel()
    indices, x = indices[indices < n], x[indices < n]
    sketch = holding(BlockHeavyHitterSketch(n, size, 10), x, indices)
    values = sketch.recover()
    assert (values.index.tolist(), values.estimate.tolist()) == (indices.tolist(), x.tolist())
    norms = {block: np.linalg.norm(x[indices // size == block]) for block in chosen.tolist()}
    assert sketch.heavy_blocks() == pytest.approx(norms)
    assert sketch.query(indices).estimate.tolist() == x.tolist()


@pytest.mark.parametrize("dtype", ["int64", "float64"])
def test_empty_and_deleted_blocks_are_left_out(dtype):
    sketch = BlockHeavyHitterSketch(1000, 10, 3, dtype=dtype)
    assert len(sketch.heavy_blocks()) == len(sketch.recover()) == 0
    sketch.update_many([5, 995, 5], [100, 7, -100])
    assert sketch.heavy_blocks() == pytest.approx({99: 7})


@pytest.mark.slow
def test_a_norms_interval_allows_for_rare_errors(engine):
    covered = []
    for seed in range(30 if engine == "native" else 2):
        sketch = holding(BlockHeavyHitterSketch(3000, 100, 3, seed=seed), 1000, [0, 100, 200])
        sketch.update_many(range(300, 1300, 50), 100)
        covered.extend(covers(sketch.heavy_blocks(confidence=0.9999), 1000))
    assert len(covered) == 3 * (seed + 1)
    assert all(covered)


def test_pure_noise_gives_no_block_and_says_why():
    x = np.random.default_rng(0).choice([-100, 100], 100_000)
    sketch = holding(BlockHeavyHitterSketch(len(x), 64, 2), x)
    assert len(sketch.heavy_blocks()) == len(sketch.recover()) == 0
    assert sketch.heavy_blocks().noise > 100 * 64**0.5


@pytest.mark.parametrize("n", [10**5, 10**7, 10**12])
@pytest.mark.parametrize(("size", "blocks"), [(256, 10), (576, 10), (256, 100)])
def test_sixteen_counters_a_value_are_enough(n, size, blocks):
    assert len(BlockHeavyHitterSketch(n, size, blocks).counters) <= 16 * size * blocks


@pytest.mark.parametrize(
    ("make", "scan"),
    [
        (lambda n: BlockHeavyHitterSketch(100 * n, 1000, 1), BlockHeavyHitterSketch.recover),
        (lambda n: HeavyHitterSketch(1, universe=n), HeavyHitterSketch.top_k),
    ],
)
@pytest.mark.thorough
def test_a_scan_takes_bounded_memory(make, scan):
    peaks = []
    for n in (200_000, 2_000_000):
        sketch = holding(make(n), [5], [n - 1])
        tracemalloc.start()
        assert scan(sketch)[n - 1] == 5
        peaks.append(tracemalloc.get_traced_memory()[1])
        tracemalloc.stop()
    assert peaks[1] < 1.2 * peaks[0] + 100_000


def test_an_index_outside_the_vector_is_refused():
    sketch = BlockHeavyHitterSketch(1000, 10, 3)
    for index in (-1, 1000):
        with pytest.raises(ValueError, match=r"outside 0\.\.999 \(n=1000\)"):
            sketch.update(index)
        for call in (sketch.update_many, sketch.query):
            with pytest.raises(ValueError, match="position 1"):
                call(np.array([999, index]))
    with pytest.raises(TypeError, match="int indices"):
        sketch.update("5")
    assert not sketch.counters.any()
