"""Shorter runs of benchmarks/accuracy_difference.py, on other seeds, and what must stay native."""

import importlib
import sys
import uuid

import numpy as np
import pytest

from streamsketch import DifferenceSketch, GroupedSketch, SlidingWindow

from ..support import ROOT


@pytest.fixture
def bench(monkeypatch):
    monkeypatch.syspath_prepend(ROOT / "benchmarks")
    return importlib.import_module("accuracy_difference")


def seeds(count):
    return ((seed, np.random.default_rng(seed)) for seed in range(count))


@pytest.mark.parametrize("runs", [30, pytest.param(150, marks=pytest.mark.thorough)])
def test_it_is_right_or_it_raises(engine, bench, runs):
    seen = {}
    for seed, random in seeds(runs * (5 if engine == "native" else 1)):
        sort, outcomes = bench.trial(seed, random)
        seen.setdefault(sort, set()).update(outcomes)
    assert seen.pop("Up to k keys") == {"right"}
    assert "right" not in seen["A value outside int64"]
    assert set().union(*seen.values()) == {"right", "raised", "partial"}


@pytest.mark.thorough
@pytest.mark.parametrize("k", [1, 2, 10, 100, 1000, pytest.param(10_000, marks=pytest.mark.slow)])
def test_k_keys_are_recovered_in_999_of_1000_seeds(native, bench, k):
    assert sum(bench.recovers(k, seed, np.arange(k), random) for seed, random in seeds(1000)) >= 999


@pytest.mark.parametrize(("k", "count"), [(1, 60), (300, 3000)])
def test_the_estimate_of_a_full_sketch_is_within_a_factor_of_two(native, bench, k, count):
    ratios = np.concatenate([bench.estimate_ratios(k, count, *each) for each in seeds(60)])
    assert len(ratios) == 120
    assert np.mean(abs(np.log2(ratios)) <= 1) >= 0.9


@pytest.mark.thorough
@pytest.mark.parametrize(
    ("differences", "max_key_bytes", "most"),
    [(10, 0, 50), (100, 0, 24), (1000, 0, 18), (100_000, 0, 18), (1000, 32, 56)],
)
def test_the_bytes_for_each_difference(native, bench, differences, max_key_bytes, most):
    make = bench.long_ids if max_key_bytes else bench.random_ids
    ids = make(10**5 if max_key_bytes else 10**6, np.random.default_rng(0))
    taken = [
        bench.bytes_taken(ids, differences, *each, max_key_bytes=max_key_bytes)
        for each in seeds(1 if differences > 1000 else 10)
    ]
    assert np.mean(taken) <= most * differences


@pytest.mark.thorough
def test_one_key_may_come_more_often_than_a_limb_can_count(native):
    sketch, times = DifferenceSketch(1), 2**28 + 1
    sketch.update_many(np.broadcast_to(np.int64(-5), times), 2**24 - 1)
    assert dict(sketch.recover()) == {-5: times * (2**24 - 1)}


@pytest.mark.parametrize("key", [7, "é", b"\xff", ("a", 1), uuid.UUID(int=1), "long" * 9], ids=repr)
def test_single_events_and_small_batches_run_no_python(native, key):
    sketch, frames = DifferenceSketch(9, max_key_bytes=16), []
    grouped, window = GroupedSketch(sketch), SlidingWindow(sketch, 9, pane_length=1)
    for profile in (None, lambda frame, event, _: event == "call" and frames.append(frame)):
        sys.setprofile(profile)
        sketch.update(key, 2**62 - 1)
        sketch.update_many([key, key], [1, -1])
        grouped.update("group", key, 2**62 - 1)
        window.update(key, 2**62 - 1, time=5)
        sys.setprofile(None)
    assert not frames
    assert sketch == grouped["group"] == window.sketch
    assert sketch.estimate(key) == 2**63 - 2
