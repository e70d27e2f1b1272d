"""What `heavy_blocks` says of its norms, and of the blocks that it leaves out."""

import numpy as np
import pytest

from streamsketch import BlockHeavyHitterSketch

from ..support import covers, holding


def sketched(signal, blocks, seed, eps=0.1):
    """The sketch of a signal with a row for each block, and the true norms."""
    x = signal.ravel()
    sketch = BlockHeavyHitterSketch(len(x), signal.shape[1], blocks, eps, seed=seed)
    return holding(sketch, x[x != 0], np.flatnonzero(x)), np.linalg.norm(1.0 * signal, axis=1)


def with_strays(full, strays, size, seed, blocks=200):
    random, signal = np.random.default_rng(seed), np.zeros((blocks, size), np.int64)
    signal[:full] = random.integers(-100, 100, (full, size))
    signal[np.arange(full, full + strays), random.integers(size, size=strays)] = 100
    return signal


def unlisted(result, norms):
    return np.delete(norms, result.index).max()


@pytest.mark.parametrize("size", [32, pytest.param(256, marks=pytest.mark.slow)])
@pytest.mark.parametrize(("full", "strays"), [(12, 1), (4, 20)])
def test_norms_are_covered_when_the_noise_is_a_few_strays(native, full, strays, size):
    covered, bounded, widths = [], [], []
    for seed in range(50):
        sketch, norms = sketched(with_strays(full, strays, size, seed), 4, seed)
        heavy = sketch.heavy_blocks()
        assert len(heavy) == 4
        widths.extend((heavy.upper - heavy.lower) / heavy.estimate)
        covered.extend(covers(heavy, norms[heavy.index]))
        bounded.append(heavy.cutoff >= unlisted(heavy, norms))
    assert np.mean(covered) >= 0.93
    assert np.mean(bounded) >= 0.95
    assert np.median(widths) < 0.05


@pytest.mark.parametrize("full", [0, 1, 4])
def test_the_cutoff_of_a_complete_list_is_zero(engine, full):
    sketch, _ = sketched(with_strays(full, 0, 16, 0), 4, 0)
    heavy = sketch.heavy_blocks()
    assert (len(heavy), heavy.cutoff, heavy.advice) == (full, 0, "")
    assert sketch.recover().cutoff is sketch.query([0]).cutoff is None


@pytest.mark.parametrize("eps", [0.1, 1])
@pytest.mark.parametrize("left_out", [1, 8, 30])
def test_the_smallest_block_left_out_shows_in_the_cutoff(engine, eps, left_out):
    signal = with_strays(4, 0, 16, 0) * 2**40
    signal[100 : 100 + left_out, 5] = 1
    heavy = sketched(signal, 4, 0, eps)[0].heavy_blocks()
    assert (set(heavy), heavy.advice) == ({0, 1, 2, 3}, "")
    assert 1 <= heavy.cutoff < 10


@pytest.mark.parametrize(("blocks", "eps"), [(1, 0.1), (10, 0.1), (10, 0.5)])
@pytest.mark.parametrize("exponent", [0.8, 1.5])
def test_the_cutoff_is_close_on_a_skewed_signal(native, blocks, eps, exponent):
    ratios = []
    for seed in range(10):
        signal = np.random.default_rng(seed).normal(0, 1e9, (1000, 8))
        signal /= np.arange(1, 1001)[:, None] ** exponent
        sketch, norms = sketched(signal.astype(np.int64), blocks, seed, eps)
        heavy = sketch.heavy_blocks()
        assert len(heavy) == blocks or (eps > 0.1 and heavy.advice)
        ratios.append(heavy.cutoff / unlisted(heavy, norms))
    assert sorted(ratios)[1] >= 1
    assert np.median(ratios) <= 2.5


@pytest.mark.parametrize("size", [1, 4])
def test_an_overloaded_sketch_invents_no_block_and_says_what_to_change(native, size):
    for seed in range(60):
        sketch, norms = sketched(with_strays(0, 300, size, seed, blocks=3000), 4, seed)
        heavy = sketch.heavy_blocks()
        assert norms[heavy.index].all()
        assert heavy.cutoff >= 100
        assert "smaller eps" in heavy.advice


@pytest.mark.thorough
def test_blocks_that_barely_stand_out_have_intervals_that_allow_for_their_luck(native):
    covered = []
    for seed in range(250):
        signal = with_strays(0, 15, 8, seed)
        values = sketched(signal, 1, seed, eps=1)[0].recover()
        covered.extend(covers(values, signal.ravel()[values.index]))
    assert len(covered) >= 80
    assert np.mean(covered) >= 0.93


def test_a_norm_allows_for_the_drift_of_float_additions(engine):
    sketch = holding(BlockHeavyHitterSketch(100, 10, 2, dtype="float64"), 0.1, np.full(20_000, 3))
    heavy, values = sketch.heavy_blocks(), sketch.recover()
    assert heavy[0] != 2000
    assert covers(heavy, 2000).all()
    assert covers(values, 2000 * (values.index == 3)).all()
