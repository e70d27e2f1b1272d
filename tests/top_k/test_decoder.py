"""The decoder of a prefix table finds what is there, invents nothing, and owns up to the rest."""

import numpy as np
import pytest

from streamsketch import _engines as engines
from streamsketch._engines import numpy_engine
from streamsketch._layout import Hashing
from streamsketch._top_k import loops, sweeps
from streamsketch._top_k.largest import find_largest
from streamsketch._top_k.layout import PrefixTable
from streamsketch._top_k.query import measure

NONE = np.empty(0, np.int64)


class Stream:
    """A table of `values` under random keys. A value of 0 is a key that was deleted."""

    def __init__(self, values, width=768, seed=0, fingerprints=()):
        random = np.random.default_rng([seed, 1])
        self.values = np.asarray(values)
        self.table = PrefixTable.of(Hashing.of(seed, "xxh64"), width)
        self.fingerprints = random.integers(0, 2**64, len(values), dtype=np.uint64)
        self.fingerprints[: len(fingerprints)] = np.array(fingerprints, np.uint64)
        self.kinds = random.integers(0, 3, len(values)).astype(np.uint8)
        self.cells = np.zeros(self.table.size, self.values.dtype)
        self.add(self.values)

    def add(self, deltas):
        loops.add_prefixes(self.table, self.cells, self.fingerprints, self.kinds, deltas)

    def keys(self, which):
        return self.fingerprints[which], self.kinds[which]

    def find(self, hinted=slice(0), settled=NONE, **wanted):
        """The result, and the number of each key in it. An invented key fails here."""
        before = self.cells.copy()
        found = find_largest(self.table, self.cells, self.keys(hinted), settled, **wanted)
        assert self.cells.tobytes() == before.tobytes()
        assert found.values.dtype == self.cells.dtype
        keys = zip(self.fingerprints.tolist(), self.kinds.tolist(), strict=True)
        numbers = {key: number for number, key in enumerate(keys)}
        listed = zip(found.fingerprints.tolist(), found.kinds.tolist(), strict=True)
        rows = np.array([numbers[key] for key in listed], int)
        assert self.values[rows].all()
        assert len(set(rows)) == len(rows)
        return found, rows

    def measure(self, which):
        return measure(self.table, self.cells, self.keys(which), self.keys(slice(0)), 0.95)

    def assert_whole(self, hinted=slice(0)):
        found, rows = self.find(hinted, k=10**9)
        assert sorted(rows) == np.flatnonzero(self.values).tolist()
        assert found.values.tolist() == self.values[rows].tolist()
        assert found.hidden == 0


def signs(count, seed=0):
    return np.random.default_rng(seed).choice([-1, 1], count)


def zipf(count, exponent=1.1, seed=0):
    return (1e12 / np.arange(1, count + 1) ** exponent).astype(np.int64) * signs(count, seed)


def flat(count, seed=0):
    return np.random.default_rng(seed).integers(1, 1000, count)


@pytest.fixture
def searches(monkeypatch):
    """A list that grows with each search."""
    calls, search = [], sweeps.search
    monkeypatch.setattr(sweeps, "search", lambda *given: calls.append(1) or search(*given))
    return calls


@pytest.mark.parametrize(("width", "count"), [(48, 6), (768, 100), (24576, 3000)])
@pytest.mark.parametrize("useless", [0, 2.6])
@pytest.mark.thorough
def test_keys_of_one_are_found_from_the_cells_alone(width, count, useless):
    values = np.r_[signs(count), np.zeros(int(useless * width), np.int64)]
    Stream(values, width).assert_whole(slice(count, None))


def test_keys_that_cancel_in_a_narrow_first_row_are_found():
    for seed in range(30):
        Stream(signs(6, seed), 48, seed).assert_whole()


@pytest.mark.parametrize(("count", "hinted"), [(0, 0), (60, 0), (2500, 2500), (1000, 950)])
def test_huge_integers_come_out_exact(count, hinted):
    values = np.random.default_rng(1).integers(2**56, 2**57, count) * signs(count)
    values[:2] = [2**62 + 1, 3][:count]
    Stream(values).assert_whole(slice(hinted))


def test_integer_valued_floats_come_out_exact():
    Stream(flat(250) / 4).assert_whole()


def test_repeated_hints_count_once():
    Stream(flat(500)).assert_whole(np.arange(1500) % 500)


@pytest.mark.parametrize(("hinted", "least"), [(400, 97), (0, 95)])
def test_the_largest_of_a_skewed_stream_are_found(hinted, least):
    stream = Stream(zipf(100_000))
    found, rows = stream.find(slice(hinted), k=100)
    top = np.argsort(-np.abs(found.values))[:100]
    assert (rows[top] < 100).sum() >= least
    assert (np.abs(found.values - stream.values[rows]) <= found.margins)[top].sum() >= 93
    assert np.abs(np.delete(stream.values, rows)).max() <= found.hidden
    assert found.hidden <= 2.5 * abs(stream.values[100])


def test_nothing_is_searched_for_unless_it_could_change_the_answer(searches):
    stream = Stream(zipf(20_000))
    giants, level = np.full(10, 10**13), abs(stream.values[50])
    stream.find(slice(400), k=100)
    stream.find(slice(400), level=level)
    stream.find(settled=giants, k=10)
    stream.find(settled=giants, k=10, sign=1)
    assert not searches
    _, rows = stream.find(settled=giants, k=10, sign=-1)
    assert set(np.flatnonzero(stream.values < 0)[:10]) <= set(rows)
    found, rows = stream.find(level=level)
    assert set(range(51)) <= set(rows)
    assert found.hidden < level


def test_an_unnamed_key_just_above_the_line_is_found():
    found = 0
    for seed in range(30):
        stream = Stream(np.r_[15, signs(11_000, seed)], seed=seed)  # The noise's deviation is 3.8.
        found += 0 in stream.find(settled=np.full(10, 13), k=10)[1]
    assert found >= 27


@pytest.mark.parametrize("live", [zipf(20_000), signs(300), flat(5000), flat(330) * 10**9])
def test_deleted_hints_are_not_returned(live):
    stream = Stream(np.r_[np.zeros(2500, np.int64), live])
    found, rows = stream.find(slice(2550), k=100)
    assert found.hidden >= np.abs(np.delete(stream.values, rows)).max()


@pytest.mark.parametrize("scale", [1e-3, 1.0, 1e5])
@pytest.mark.parametrize("deleted", [50, 5000])
def test_round_off_from_deleted_floats_is_not_taken_for_keys(scale, deleted):
    random = np.random.default_rng(2)
    stream = Stream(np.r_[random.uniform(1, 2, 5), np.zeros(deleted)])
    amounts = random.uniform(0, scale, (3, 5 + deleted))
    for deltas in (*amounts, *-amounts):
        stream.add(deltas)
    found, rows = stream.find(slice(5, 2000), k=100)
    assert sorted(rows) == list(range(5))
    assert (np.abs(found.values - stream.values[rows]) <= found.margins).all()
    assert 0 < found.hidden < 1e-8


def test_a_float_lost_beside_a_giant_is_owned_up_to():
    found, rows = Stream([1e18, 1.0]).find(k=2)
    assert rows.tolist() == [0]
    assert found.hidden >= 1


@pytest.mark.parametrize("dtype", [np.int64, np.float64])
def test_both_engines_decode_alike(native, monkeypatch, dtype):
    stream = Stream(zipf(2000).astype(dtype), 48)
    first, _ = stream.find(slice(3, 60), k=8)
    monkeypatch.setattr(engines, "active", numpy_engine)
    second, rows = stream.find(slice(3, 60), k=8)
    assert {0, 1, 2} <= set(rows)
    assert all(map(np.array_equal, first, second))


def garbage(size):
    random, huge = np.random.default_rng(3), np.finfo(np.float64).max
    return {
        "any integers": random.integers(-(2**63), 2**63, size),
        "lowest integers": np.full(size, -(2**63)),
        "few extremes": random.choice([0, -(2**63), 2**63 - 1], size, p=[0.9, 0.05, 0.05]),
        "every scale": random.integers(-(2**63), 2**63, size) >> random.integers(0, 64, size),
        "one cell": np.eye(1, size, 7, np.int64)[0],
        "one row": (np.arange(size) < size // 32).astype(np.int64),
        "largest floats": random.choice([-huge, huge], size),
        "smallest floats": random.integers(-3, 4, size) * 5e-324,
        "any floats": random.normal(size=size) * 10.0 ** random.integers(-320, 307, size),
    }


@pytest.mark.parametrize("name", garbage(32))
@pytest.mark.parametrize("width", [1, 48])
@pytest.mark.thorough
def test_garbage_gives_no_key_and_no_warning(name, width):
    cells = garbage(32 * width)[name]
    stream = Stream(np.zeros(1000, cells.dtype), width)
    stream.cells = cells
    found, rows = stream.find(slice(2 * width), k=10)
    assert not len(rows)
    assert 0 < found.hidden < np.inf
    for count in (5, 1000):
        answer = measure(stream.table, cells, stream.keys(slice(count)), stream.keys(slice(9)), 0.9)
        assert np.isfinite(answer.values).all()
        assert (answer.margins >= 0).all()


def test_a_residual_that_wraps_proves_no_hint():
    for seed in range(10):
        stream = Stream(np.zeros(150, np.int64), 48, seed)
        stream.cells = np.random.default_rng(seed).integers(-(2**63), 2**63, stream.table.size)
        assert not len(stream.find(slice(None), k=10)[1])


@pytest.mark.parametrize("count", [0, 1, 150, 700, 1300])
@pytest.mark.parametrize("dtype", [np.int64, np.float64])
def test_measuring_is_exact_when_keys_and_hints_are_all_there_is(count, dtype):
    values = flat(count + 100) * (2**45 + 1 if dtype is np.int64 else 0.1)
    stream, keys, hints = Stream(values, 48), slice(count), slice(max(count - 20, 0), None)
    answer = measure(stream.table, stream.cells, stream.keys(keys), stream.keys(hints), 0.95)
    assert answer.resolved.tolist() == [True] * count
    assert (np.abs(answer.values - values[keys]) <= answer.margins).all()
    assert answer.noise <= (0 if dtype is np.int64 else 1e-8)


def test_more_keys_than_cells_are_resolved_only_if_most_are_zero():
    for values, resolved in (flat(3000), False), (np.r_[flat(20), np.zeros(2980, np.int64)], True):
        stream = Stream(values, 48)
        keys, hints = stream.keys(slice(None)), stream.keys(slice(0))
        answer = measure(stream.table, stream.cells, keys, hints, 0.95)
        assert (answer.resolved == resolved).all()
        assert (answer.margins == (0 if resolved else np.inf)).all()
        assert (answer.values == values).all() == resolved


@pytest.mark.parametrize(
    ("count", "others"), [(100, 1), (100, 25), (350, 15), (100, 5000), (800, 30)]
)
def test_measured_intervals_cover_without_being_wide(count, others):
    errors, margins = [], []
    for seed in range(20):
        stream = Stream(flat(count + others, seed), 48, seed)
        keys, hints = stream.keys(slice(count)), stream.keys(slice(0))
        answer = measure(stream.table, stream.cells, keys, hints, 0.95)
        errors.append(np.abs(answer.values - stream.values[:count]))
        margins.append(answer.margins)
    assert np.mean(np.array(errors) <= margins) >= 0.93
    assert np.median(margins) <= 1.5 * np.quantile(errors, 0.95)


@pytest.mark.slow
@pytest.mark.parametrize("shape", [flat, lambda n, seed: 1000 * signs(n, seed), zipf])
@pytest.mark.parametrize("keys_a_cell", [0.25, 0.6, 2, 20])
@pytest.mark.parametrize("hinted", [0, 150])
def test_intervals_and_the_bound_hold_around_capacity(shape, keys_a_cell, hinted):
    held, covered = [], []
    for seed in range(40):
        stream = Stream(shape(int(96 * keys_a_cell), seed=seed), 96, seed)
        found, rows = stream.find(np.argsort(-np.abs(stream.values))[:hinted], k=12)
        top = np.argsort(-np.abs(found.values))[:12]
        covered += (np.abs(found.values - stream.values[rows]) <= found.margins)[top].tolist()
        held.append(found.hidden >= np.abs(np.delete(stream.values, rows)).max(initial=0))
    assert np.mean(held) >= 0.95
    assert sum(covered) >= 0.93 * len(covered)
