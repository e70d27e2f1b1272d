"""A query's intervals are worked out when first read, and are those of the moment of the call."""

import copy
import gc
import pickle
import threading
import tracemalloc
import weakref
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest

from streamsketch import CountSketch, SetQuerySketch, TopKSketch
from streamsketch._inputs.reading import read_set
from streamsketch._set_query.decoder import Solution
from streamsketch._state.summable import parts_of

from ..support import holding, zipf


def noisy(**options):
    return holding(SetQuerySketch(50, 0.3, **options), zipf(3000, 1.1, np.random.default_rng(0)))


def contents(result):
    columns = result.index, result.estimate, result.lower, result.upper, result.resolved
    return [column.tolist() for column in columns], result.noise, repr(result)


@pytest.fixture
def measures(monkeypatch):
    """A list that grows whenever errors are measured."""
    calls, measure = [], Solution.measure
    monkeypatch.setattr(Solution, "measure", lambda *given: calls.append(1) or measure(*given))
    return calls


@pytest.mark.parametrize("method", ["refine", "peel"])
@pytest.mark.parametrize("options", [{}, {"dtype": "float64"}, {"repetitions": 3}], ids=str)
@pytest.mark.parametrize(
    "make", [np.array, list, lambda keys: [*map(str, keys)], lambda keys: np.array(keys, "u8")]
)
@pytest.mark.thorough
def test_later_changes_to_the_sketch_and_the_keys_leave_a_result_alone(
    engine, method, options, make
):
    sketch, keys = noisy(**options), make([*range(30), 3])
    expected = contents(sketch.query(keys, method=method))
    result = sketch.query(keys, method=method)
    sketch.update_many(np.arange(5000), 10**6)
    keys[:] = keys[::-1]
    assert contents(result) == expected
    assert result.noise > 0


def test_errors_are_measured_once_and_only_if_read(measures):
    result = noisy().query(range(50))
    assert len(dict(result)) == len(result.estimate) == len(result.index) == 50
    assert (result.cutoff, result.advice, measures) == (None, "", [])
    contents(result)
    assert measures == [1]
    assert not any(a.flags.writeable for a in (result.index, result.estimate, result.lower))


@pytest.mark.parametrize(
    "clone", [copy.copy, copy.deepcopy, lambda r: pickle.loads(pickle.dumps(r))]
)
def test_an_unread_result_is_copied_with_its_intervals(clone):
    sketch = noisy()
    assert contents(clone(sketch.query(range(50)))) == contents(sketch.query(range(50)))


def test_threads_that_read_at_once_get_the_same_arrays(monkeypatch):
    sketch, barrier, measure = noisy(), threading.Barrier(4, timeout=30), Solution.measure
    expected, result = contents(sketch.query(range(50))), sketch.query(range(50))

    def in_step(*given):
        barrier.wait()
        return measure(*given)

    monkeypatch.setattr(Solution, "measure", in_step)
    with ThreadPoolExecutor(4) as pool:
        arrays = list(pool.map(lambda _: result.lower, range(4)))
    assert all(array is result.lower for array in arrays)
    assert contents(result) == expected


def test_an_interrupted_reading_can_be_repeated(monkeypatch):
    def interrupt(*_):
        raise KeyboardInterrupt

    result = noisy().query(range(50))
    with monkeypatch.context() as patch:
        patch.setattr(Solution, "measure", interrupt)
        with pytest.raises(KeyboardInterrupt):
            contents(result)
    assert contents(result) == contents(noisy().query(range(50)))


def test_a_result_neither_keeps_nor_copies_large_counters(engine):
    sketch = holding(CountSketch(2**19), np.arange(10**5))
    counters, size = weakref.ref(parts_of(sketch)[1].counters()), sketch.nbytes
    contents(sketch.query(range(100)))  # Fills the caches that all queries share.
    tracemalloc.start()
    try:
        result = sketch.query(range(100))
        unread, peak = tracemalloc.get_traced_memory()
        del sketch
        gc.collect()
        assert counters() is None
        assert result.resolved.all()
        assert tracemalloc.get_traced_memory()[0] < unread / 3
    finally:
        tracemalloc.stop()
    assert peak < size / 20


@pytest.mark.parametrize(
    "keys",
    [
        np.array([5, -1, 2**63 - 1, -(2**63), 5]),
        np.arange(-9, 9)[::-2],
        np.arange(-9, 9, dtype=">i8"),
        np.arange(0),
        ["a", "", "kéy", "a"],
        ["a", 1, None, b"b"],
    ],
    ids=repr,
)
def test_an_array_or_list_is_read_as_its_items_are(engine, keys):
    layout = TopKSketch()._layout
    for at_once, by_item in zip(read_set(layout, keys), read_set(layout, iter(keys)), strict=True):
        assert (at_once.dtype, at_once.tolist()) == (by_item.dtype, by_item.tolist())
