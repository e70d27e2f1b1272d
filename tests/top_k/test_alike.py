"""Keys whose fingerprints share a long prefix are found, or else `cutoff` allows for them."""

import numpy as np
import pytest

from streamsketch import HeavyHitterSketch, TopKSketch
from streamsketch._engines.numpy_keys import unmix
from streamsketch._layout import Hashing
from streamsketch._top_k import lattice, loops
from streamsketch._top_k.layout import ROWS, PrefixTable

from .test_decoder import Stream, signs

# What each key adds to the rows that it shares with the others.
GROUPS = {
    "cancelling": [2, -2],
    "piling up": [2, 2],
    "half cancelling": [2, -1],
    "one against two": [2, -1, -1],
    "three piling up": [2, 2, 2],
}


def alike(shared, amounts, seed):
    """Fingerprints with this many top bits in common, and values that add those amounts."""
    random, rest = np.random.default_rng([seed, shared]), 2 ** (63 - shared)
    prefix = int(random.integers(2**shared)) << 64 - shared
    ends = random.choice(rest, len(amounts), replace=False).tolist()
    fingerprints = [prefix + end + rest * (place == 1) for place, end in enumerate(ends)]
    return fingerprints, [(-1) ** (f & 1) * a for f, a in zip(fingerprints, amounts, strict=True)]


def stream_of(shared, amounts, seed, others=(), width=768):
    fingerprints, values = alike(shared, amounts, seed)
    return Stream(np.array([*values, *others]), width, seed, fingerprints)


def without_names(sketch, keys, values):
    """Add the keys so that only the table knows of them: among larger ones, which then go."""
    crowd = np.arange(-(sketch.budget // 8), 0)
    sketch.update_many(crowd, 10**6)
    sketch.update_many(np.array(keys, np.uint64), values)
    sketch.update_many(crowd, -(10**6))
    return sketch


def test_two_missing_ids_that_share_27_bits_are_found():
    ids, ours, theirs = np.arange(10**6), TopKSketch(), TopKSketch()
    ours.update_many(ids)
    theirs.update_many(np.delete(ids, [5527, 181093]))
    found = (ours - theirs).above(1)
    assert (dict(found), found.cutoff) == ({5527: 1, 181093: 1}, 0)


@pytest.mark.parametrize("shared", [20, 27, 36, 44, 50])
@pytest.mark.parametrize("group", GROUPS)
@pytest.mark.parametrize("scale", [1, 0.25])
@pytest.mark.thorough
def test_alike_keys_come_out_exact(shared, group, scale):
    stream_of(shared, np.multiply(GROUPS[group], scale), 0, scale * signs(40)).assert_whole()


@pytest.mark.parametrize("width", [192, 6144])
@pytest.mark.thorough
def test_a_cancelling_pair_is_found_in_other_widths(width):
    stream_of(44, [1, -1], 0, width=width).assert_whole()


def test_many_pairs_that_pile_up_are_found():
    fingerprints, values = zip(*(alike(40, [1, 1], seed) for seed in range(30)), strict=True)
    Stream(np.ravel(values), fingerprints=np.array(fingerprints, np.uint64).ravel()).assert_whole()


@pytest.mark.parametrize("width", [768, 49152])
@pytest.mark.thorough
def test_a_pair_that_other_keys_would_explain_as_well_is_owned_up_to(width):
    found, rows = stream_of(62, [1000, -1000], 0, width=width).find(k=2)
    assert (len(rows), found.hidden) == (0, 1000)


@pytest.mark.parametrize("shared", [30, 50, 62])
@pytest.mark.parametrize("group", ["cancelling", "piling up", "half cancelling"])
def test_named_keys_that_are_alike_get_their_own_values(shared, group):
    stream = stream_of(shared, GROUPS[group], 1)
    stream.assert_whole(slice(None))
    for asked in (slice(2), slice(1)):
        answer = stream.measure(asked)
        assert answer.values.tolist() == stream.values[asked].tolist()


@pytest.mark.parametrize("shared", [24, 36, 50])
def test_a_large_unknown_key_does_not_spoil_the_interval_of_one_like_it(shared):
    covered = []
    for seed in range(60):
        stream = stream_of(shared, [500, 3000], seed, 10 * signs(1000, seed), 96)
        answer = stream.measure(slice(1))
        covered.append(abs(answer.values[0] - stream.values[0]) <= answer.margins[0])
    assert np.mean(covered) >= 0.9


@pytest.mark.parametrize("group", ["cancelling", "one against two"])
@pytest.mark.thorough
def test_a_pair_far_above_the_noise_is_found(group):
    stream = stream_of(40, np.multiply(GROUPS[group], 300), 2, 10 * signs(7000))
    found, rows = stream.find(k=3)
    assert sorted(rows) == list(range(len(GROUPS[group])))
    assert found.hidden < 150


@pytest.mark.parametrize("shared", [20, 35, 50, 61])
@pytest.mark.parametrize("group", GROUPS)
@pytest.mark.slow
def test_the_bound_holds_for_alike_keys_near_the_noise(shared, group):
    held = []
    for seed in range(60):
        amounts = np.multiply(GROUPS[group], 40 + seed)  # From 2.6 to 6.6 deviations.
        stream = stream_of(shared, amounts, seed, 10 * signs(9 * 192, seed), 192)
        found, rows = stream.find(k=3)
        held.append(found.hidden >= np.abs(np.delete(stream.values, rows)).max())
    assert np.mean(held) >= 0.95


@pytest.mark.parametrize("dtype", ["int64", "float64"])
def test_every_question_to_a_sketch_sees_a_cancelling_pair(dtype):
    fingerprints, values = alike(45, [3, -3], 3)
    keys = unmix(Hashing.of(0, "xxh64"), np.array(fingerprints, np.uint64)).tolist()
    sketch, truth = (
        without_names(TopKSketch(dtype=dtype), keys, values),
        dict(zip(keys, values, strict=True)),
    )
    assert not sketch.exact
    assert dict(sketch.top_k()) == dict(sketch.above(3)) == dict(sketch.query(keys)) == truth
    for sign in (1, -1):
        assert dict(sketch.top_k(sign=sign)) == {k: v for k, v in truth.items() if v * sign > 0}


def test_the_advice_for_a_pair_that_cannot_be_found_is_another_seed():
    fingerprints, values = alike(62, [1, -1], 0)
    keys = unmix(Hashing.of(0, "xxh64"), np.array(fingerprints, np.uint64)).tolist()
    lost = without_names(TopKSketch(), keys, values).above(1)
    assert (len(lost), lost.cutoff) == (0, 1)
    assert "another seed" in lost.advice
    assert set(without_names(TopKSketch(seed=1), keys, values).above(1)) == set(keys)


@pytest.mark.parametrize("shared", [20, 50])
@pytest.mark.parametrize("sign", [1, -1])
@pytest.mark.slow
def test_a_heavy_hitter_sketch_keeps_its_cutoff_for_alike_keys(shared, sign):
    held = []
    for seed in range(150):
        fingerprints = np.array(alike(shared, [1, 1], seed)[0], np.uint64)
        keys, sketch = (
            unmix(Hashing.of(seed, "xxh64"), fingerprints),
            HeavyHitterSketch(5, seed=seed),
        )
        sketch.update_many(keys, [60, 60 * sign])
        sketch.update_many(range(2000), signs(2000, seed))
        top = sketch.top_k(2)
        held.append(set(top) == set(keys.tolist()) or top.cutoff >= 60)
    assert np.mean(held) >= 0.95


@pytest.mark.parametrize("seed", range(6))
@pytest.mark.slow
def test_thousands_of_equal_keys_all_come_out(seed):
    Stream(signs(10_000, seed), 49152, seed).assert_whole()


@pytest.mark.parametrize("width", [192, 768, 3 * 2**20])
def test_the_lattice_gives_the_fingerprints_that_have_given_cells(width):
    random, table = np.random.default_rng(width), PrefixTable.of(Hashing.of(1, "xxh64"), width)
    rows, hits = range(ROWS - 1 - lattice.rows_needed(table), ROWS - 1), 0

    def cells_of(fingerprints, kind):
        slots = loops.prefix_slots(table, fingerprints, np.full(len(fingerprints), kind, np.uint8))
        return slots[:, rows] // 2 % width

    for turn in range(60):
        fingerprint = random.integers(0, 2**64, 1, dtype=np.uint64)
        cells = cells_of(fingerprint, turn % 3)
        (found,) = lattice.fingerprints_in(table, dict(zip(rows, cells.T, strict=True)))
        hits += fingerprint[0] in found
        assert np.any([(cells_of(found, kind) == cells).all(axis=1) for kind in range(3)], 0).all()
    assert hits >= 58
