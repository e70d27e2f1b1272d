"""The prefix table is the matrix that its specification describes, in every engine."""

import itertools
import math
import struct

import numpy as np
import pytest
import xxhash

from streamsketch import _engines as engines
from streamsketch._engines import numpy_engine
from streamsketch._layout import Hashing
from streamsketch._top_k import loops
from streamsketch._top_k.layout import MAX_WIDTH, PrefixTable, Step, fold

SEED = 11
specified_slots = loops.prefix_slots.__wrapped__


def table_of(width):
    return PrefixTable.of(Hashing.of(SEED, "xxh64"), width)


def column(width, fingerprint, kind):
    """A key's (cell, sign) in each row, worked out in Python's integers."""
    for row in range(32):
        salt = xxhash.xxh64_intdigest(struct.pack("<QQ", SEED, 2 + row), SEED)
        unseen = max(48 - 2 * row, 0)
        upper = (fingerprint >> max(unseen, 32)) + (kind * 0x9E3779B9 if row >= 25 else 0)
        lower = fingerprint % 2**32 >> unseen
        mixed = (upper * (salt | 1) + lower * (salt >> 32 | 1)) % 2**32
        yield row * width + (mixed * width >> 32), -1 if (mixed >> 7 ^ fingerprint) & 1 else 1


def random_keys(count, random):
    fingerprints = random.integers(0, 2**64, count, dtype=np.uint64)
    fingerprints[:3] = np.array([0, 2**64 - 1, 2**63], np.uint64)[:count]
    return fingerprints, random.integers(0, 3, count).astype(np.uint8)


def random_numbers(count, dtype, random):
    if dtype == "int64":
        return random.integers(-(2**63), 2**63, count) >> random.integers(0, 64, count)
    return random.normal(size=count) * 10.0 ** random.integers(-8, 9, count)


@pytest.fixture(params=["numpy", "baseline", "avx2", "avx512"])
def path(request, monkeypatch):
    """Each engine, and each vector path of the native one."""
    if request.param == "numpy":
        monkeypatch.setattr(engines, "active", numpy_engine)
    elif not request.getfixturevalue("native").select_path(request.param):
        pytest.skip(f"this processor has no {request.param}")


@pytest.mark.parametrize("width", [1, 48, 769, 3 * 2**20, MAX_WIDTH])
def test_slots_are_those_of_the_specification(path, width):
    fingerprints, kinds = random_keys(40, np.random.default_rng(width))
    expected = [
        [2 * cell + (sign < 0) for cell, sign in column(width, *key)]
        for key in zip(fingerprints.tolist(), kinds.tolist(), strict=True)
    ]
    assert loops.prefix_slots(table_of(width), fingerprints, kinds).tolist() == expected


@pytest.mark.parametrize("dtype", ["int64", "float64"])
@pytest.mark.parametrize("count", [0, 1, 8, 9, 32, 33, 512, 515, 4200])
@pytest.mark.parametrize("one_delta", [False, True])
def test_each_cell_gets_its_deltas_in_stream_order(path, dtype, count, one_delta):
    random, table = np.random.default_rng(count), table_of(6)
    keys, deltas = (
        random_keys(count, random),
        random_numbers(1 if one_delta else count, dtype, random),
    )
    cells = random_numbers(table.size, dtype, random)
    expected, slots = cells.copy(), specified_slots(table, *keys)
    terms = numpy_engine.signs(slots) * deltas[:, None]
    for places, row in zip(slots >> 1, terms, strict=True):
        expected[places] += row
    loops.add_prefixes(table, cells, *keys, deltas)
    assert cells.tobytes() == expected.tobytes()


@pytest.mark.parametrize("dtype", ["int64", "float64"])
@pytest.mark.parametrize("count", [0, 1, 33, 1100])
def test_estimates_are_medians_and_huber_scores_are_clipped_sums(path, dtype, count):
    random, table = np.random.default_rng(count), table_of(48)
    keys, cells = random_keys(count, random), random_numbers(table.size, dtype, random)
    slots, offsets = specified_slots(table, *keys), random.normal(0, 1e4, count)
    medians = loops.estimate_prefixes(table, cells, *keys)
    assert medians.dtype == dtype
    assert medians.tolist() == numpy_engine.medians(slots, cells).tolist()

    expected = np.zeros(count)
    for row in slots.T[3:30]:
        expected += (cells[row >> 1] * numpy_engine.signs(row) + offsets).clip(-1e5, 1e5)
    scores = loops.huber_scores(table, cells, *keys, offsets, 1e5, range(3, 30))
    assert scores.tolist() == expected.tolist()


@pytest.mark.parametrize("dtype", ["int64", "float64"])
@pytest.mark.parametrize("width", [1, 21, 2**16 + 1])
@pytest.mark.parametrize("inside", [0, 0.8])
def test_a_step_moves_the_same_values_in_every_engine(path, dtype, width, inside):
    random, table = np.random.default_rng(width), table_of(width)
    keys, confounded = random_keys(301, random), random.random(301) < 0.1
    cells, values = (random_numbers(count, dtype, random) for count in (table.size, 301))
    values[::3], step = 0, Step(1, 1e5, inside, 1e3)
    before, start = cells.copy(), values.copy()
    expected = cells.copy(), values.copy()
    moved = loops.step_values(table, cells, keys, values, confounded, step)
    twin = loops.step_values.__wrapped__(table, expected[0], keys, expected[1], confounded, step)
    assert moved == twin > 0
    assert np.array_equal(cells, expected[0])
    assert np.array_equal(values, expected[1])
    assert not values[np.abs(values, dtype=float) <= 1e3].any()
    loops.add_prefixes(table, cells, *keys, values - start)
    assert (
        cells.tolist() == before.tolist()
        if dtype == "int64"
        else np.allclose(cells, before, atol=1e-4)
    )


@pytest.mark.parametrize("dtype", ["int64", "float64"])
@pytest.mark.parametrize("width", [1, 16, 53])
def test_peaks_bins_and_gains_are_those_of_each_cell(path, dtype, width):
    random, table = np.random.default_rng(width), table_of(width)
    cells = random_numbers(table.size, dtype, random)
    cells[width - 1] = -(2**63)
    peaks = [float(max(map(abs, row))) for row in cells.reshape(32, -1).tolist()]
    assert loops.row_peaks(table, cells).tolist() == peaks

    bins, gains = np.empty(table.size, np.uint8), random.integers(-99, 99, 81).astype(np.int8)
    counts = loops.bin_cells(cells, 2**-10, bins)
    expected = [min(max(math.floor(cell / 1024 + 40.5), 0), 80) for cell in cells.tolist()]
    assert bins.tolist() == expected
    assert counts.tolist() == [expected.count(place) for place in range(81)]
    pairs = [gains[at] for place in expected for at in (place, 80 - place)]
    assert loops.slot_gains(bins, gains).tolist() == pairs


@pytest.mark.parametrize("dtype", ["int64", "float64"])
@pytest.mark.parametrize(("count", "stride"), [(32, 1), (4096, 1), (5001, 3)])
def test_clipped_cells_have_a_third_of_the_limit_squared(path, dtype, count, stride):
    cells = random_numbers(count, dtype, np.random.default_rng(count))
    limit, inside = loops.clipping_limit(cells, stride)
    assert (limit, inside) == loops.clipping_limit.__wrapped__(cells, stride)
    sizes = np.abs(cells[::stride], dtype=float)
    assert np.mean(sizes.clip(0, limit) ** 2) == pytest.approx(limit**2 / 3, rel=1e-3)
    assert np.mean(sizes <= 0.75 * limit) <= inside <= np.mean(sizes <= 1.25 * limit)
    cells[count // 4 :] = 0
    assert loops.clipping_limit(cells, stride)[0] == 0


@pytest.mark.parametrize("count", [0, 1, 300])
def test_a_proof_sums_the_gains_from_each_row_on(path, count):
    random, table = np.random.default_rng(count), table_of(48)
    gains = random.integers(-128, 128, 2 * table.size).astype(np.int8)
    paths, prices = random_keys(count, random)[0], random.integers(0, 500, 26).astype(np.int32)
    totals, surpluses = [], []
    for fingerprint, kind in itertools.product(paths.tolist(), range(3)):
        slots = [2 * c + ((s < 0) ^ fingerprint & 1) for c, s in column(48, fingerprint, kind)]
        gained = [0, 0, *gains[slots[2:]].tolist()]
        totals.append(sum(gained))
        surpluses.append(min(sum(gained[row:]) - prices[row] for row in range(26)))
    proof = loops.prove_prefixes(table, gains, paths, prices, 2)
    assert [part.tolist() for part in proof] == [totals, surpluses]


@pytest.mark.parametrize("first_row", [0, 2, 9])
def test_the_search_follows_a_planted_path(path, first_row):
    random, table = np.random.default_rng(first_row), table_of(96)
    gains = random.choice([-30, 20], 2 * table.size, p=[0.93, 0.07]).astype(np.int8)
    planted = np.array([0x9E3779B97F4A7C14], np.uint64)
    start = (int(planted[0]) >> 48 - 2 * first_row) // 1024 * 1024
    assert not len(loops.search_prefixes(table, gains, first_row, start, 1024, 64))
    gains[specified_slots(table, planted, np.zeros(1, np.uint8))] = 20
    assert planted[0] in loops.search_prefixes(table, gains, first_row, start, 1024, 64)


@pytest.mark.parametrize(("first_row", "beam"), [(0, 300), (2, 1), (9, 64)])
def test_an_overfull_beam_keeps_the_same_paths_in_every_engine(path, first_row, beam):
    random, table = np.random.default_rng(beam), table_of(96)
    gains = random.choice([-128, -8, 16, 30, 127], 2 * table.size).astype(np.int8)
    found = loops.search_prefixes(table, gains, first_row, 4096, 1024, beam)
    twin = loops.search_prefixes.__wrapped__(table, gains, first_row, 4096, 1024, beam)
    assert found.tolist() == twin.tolist() == sorted(set(twin.tolist()))
    assert len(found) == beam


@pytest.mark.parametrize("width", [768, 384, 48, 3, 1])
def test_a_folded_table_is_the_narrower_table(engine, width):
    random = np.random.default_rng(0)
    keys, deltas = random_keys(500, random), random_numbers(500, "int64", random)
    wide, narrow = np.zeros(32 * 768, np.int64), np.zeros(32 * width, np.int64)
    loops.add_prefixes(table_of(768), wide, *keys, deltas)
    loops.add_prefixes(table_of(width), narrow, *keys, deltas)
    folded = fold(table_of(768), wide, width)
    assert folded.tolist() == narrow.tolist()
    assert not np.shares_memory(folded, wide)


def test_impossible_widths_are_refused():
    for width in (0, MAX_WIDTH + 1):
        with pytest.raises(ValueError, match="width must be from 1"):
            table_of(width)
    for width in (0, 5, 96):
        with pytest.raises(ValueError, match="must divide 48"):
            fold(table_of(48), np.zeros(32 * 48), width)


def sound_calls():
    table, words = table_of(2), lambda count: np.zeros(count, np.uint64)
    keys = words(3), np.zeros(3, np.uint8)
    gains, halves = np.zeros(128, np.int8), lambda count: np.zeros(count, np.int32)
    return {
        "prefix_slots": [table, *keys, np.zeros(96, np.uint32)],
        "add_prefixes": [table, words(64), *keys, words(3), False],
        "estimate_prefixes": [table, words(64), *keys, False, words(3)],
        "huber_scores": [table, words(64), *keys, words(3), 1.0, 0, 32, False, words(3)],
        "step_values": [table, words(64), *keys, words(3), keys[1], (0, 1.0, 0.8, 0.0), False],
        "prove_prefixes": [table, gains, words(1), halves(26), 0, halves(3), halves(3)],
        "row_peaks": [table, words(64), False, words(32)],
        "clipping_limit": [words(5000), 3, False],
        "bin_cells": [words(64), 1.0, False, np.zeros(64, np.uint8), words(81)],
        "slot_gains": [np.full(64, 255, np.uint8), gains[:81].copy(), gains],
        "search_prefixes": [table, gains, 0, 0, 16, words(3)],
    }


@pytest.mark.parametrize("name", sound_calls())
def test_native_functions_refuse_short_buffers_and_unsound_tables(native, name):
    function, sound = getattr(native._native, name), sound_calls()[name]
    function(*sound)
    wrong = []
    if isinstance(table := sound[0], PrefixTable):
        wrong += [(0, table._replace(width=0)), (0, table._replace(salts=b"")), (0, None)]
    wrong += [
        (at, a.view(np.uint8)[:-1]) for at, a in enumerate(sound) if isinstance(a, np.ndarray)
    ]
    wrong += {
        "huber_scores": [(6, 32), (7, 33)],
        "step_values": [(6, (32, 1.0, 0.8, 0.0))],
        "search_prefixes": [(2, 22), (4, -4), (4, 3)],
        "clipping_limit": [(1, 0), (1, 1)],
    }.get(name, [])
    for place, value in wrong:
        with pytest.raises(ValueError, match="inconsistent"):
            function(*sound[:place], value, *sound[place + 1 :])
