"""`pieces` and `reconcile`, with good pieces and bad."""

import itertools
import tracemalloc

import numpy as np
import pytest

from streamsketch import (
    CorruptSketchError,
    DifferenceSketch,
    IncompatibleSketchError,
    RecoveryError,
)
from streamsketch._difference import answers

from ..reference_3 import sealed
from ..support import holding

pytestmark = pytest.mark.usefixtures("engine")


def sides(differences, k=200, their_k=None, **options):
    ours, theirs = DifferenceSketch(k, **options), DifferenceSketch(their_k or k, **options)
    ours.update_many(range(1000 + differences))
    theirs.update_many(range(1000))
    return ours, theirs, dict.fromkeys(range(1000, 1000 + differences), 1)


def test_equal_sketches_need_one_short_piece():
    ours, theirs, _ = sides(0, max_key_bytes=500)
    found = ours.reconcile([first := next(theirs.pieces())])
    assert (dict(found), found.cutoff) == ({}, 0)
    assert len(first) < 100


@pytest.mark.parametrize("differences", [1, 30, 200])
@pytest.mark.parametrize(("k", "their_k"), [(200, 200), (200, 5000), (5000, 200)])
def test_it_takes_just_the_pieces_that_it_needs_whatever_the_two_ks(differences, k, their_k):
    ours, theirs, truth = sides(differences, k, their_k)
    pieces, before = list(theirs.pieces()), ours.to_bytes()
    supply = iter(pieces)
    assert dict(ours.reconcile(supply)) == truth
    taken = len(pieces) - len(list(supply))
    assert sum(map(len, pieces[:taken])) < 300 + 20 * differences
    with pytest.raises(RecoveryError, match=f"ended after {taken - 1}"):
        ours.reconcile(pieces[: taken - 1])
    assert ours.to_bytes() == before


def test_both_sides_are_taken_as_they_were_at_the_call():
    ours, theirs, truth = sides(20)
    pieces = theirs.pieces()
    theirs.update("later")

    def meddling():
        for piece in pieces:
            ours.update("meanwhile")
            yield piece

    assert dict(ours.reconcile(meddling())) == truth


@pytest.mark.parametrize("form", [bytearray, memoryview, lambda p: np.frombuffer(p, np.uint8)])
def test_a_piece_may_be_any_buffer(form):
    ours, theirs, truth = sides(20)
    assert dict(ours.reconcile(map(form, theirs.pieces()))) == truth


def test_false_keys_are_taken_back(monkeypatch):
    merged, peeled = answers._merged, []
    monkeypatch.setattr(
        answers, "_merged", lambda found: peeled.append(len(found)) or merged(found)
    )
    for seed in range(40):
        ours, theirs = DifferenceSketch(60, seed=seed), DifferenceSketch(60, seed=seed)
        truth = {key: (-1) ** key * (1 + key % 3 * seed) for key in range(60)}
        assert dict(holding(ours, truth.values(), truth).reconcile(theirs.pieces())) == truth
    assert max(peeled) > 60


def test_a_false_key_of_the_lowest_value_is_taken_back_too(monkeypatch):
    """Two keys of 2**62 in a cell give it the count -2**63, whose opposite is no int64."""
    merged, values = answers._merged, set()
    monkeypatch.setattr(answers, "_merged", lambda f: values.update(f[:, 0].tolist()) or merged(f))
    for seed in range(100):
        ours, theirs = DifferenceSketch(12, seed=seed), DifferenceSketch(12, seed=seed)
        found = holding(ours, 2**62, range(12)).reconcile(theirs.pieces())
        assert dict(found) == dict.fromkeys(range(12), 2**62)
    assert -(2**63) in values


def test_a_false_key_may_be_a_true_one_with_the_opposite_value(engine):
    """The names of these keys are sums of each other's, so the false keys are true ones."""
    truth = {f"id {number}": (-1) ** (number % 3) * (2**63 - 1) for number in range(10)}
    for seed in range(2000 if engine == "native" else 200):
        ours = holding(DifferenceSketch(99, max_key_bytes=4, seed=seed), truth.values(), truth)
        assert dict(ours.reconcile(ours.empty_like().pieces())) == truth


@pytest.mark.parametrize(("k", "their_k"), [(10, 10), (10, 20_000), (20_000, 10)])
def test_too_many_differences_are_counted_whichever_side_is_small(k, their_k):
    ours, theirs, _ = sides(2000, k, their_k)
    with pytest.raises(RecoveryError, match=r"about [\d,]+ keys.* too many for k=10:") as caught:
        ours.reconcile(supply := theirs.pieces())
    assert 1000 <= caught.value.differences <= 4000
    assert (next(supply, None) is not None) == (their_k > 10)


def test_a_hopeless_exchange_stops_early():
    ours, theirs, _ = sides(150_000, 10_000)
    with pytest.raises(RecoveryError, match="too many"):
        ours.reconcile(supply := theirs.pieces())
    assert next(supply)[0] == 49


def test_any_damaged_byte_or_length_is_refused_and_changes_nothing():
    ours, theirs, _ = sides(100)
    pieces, before = list(theirs.pieces()), ours.to_bytes()
    for number, piece in enumerate(pieces[:3]):
        flipped = (piece[:i] + bytes([piece[i] ^ 4]) + piece[i + 1 :] for i in range(len(piece)))
        for bad in (
            *flipped,
            b"",
            piece[:4],
            piece[:-1],
            piece + b"\0",
            piece + pieces[number + 1],
        ):
            with pytest.raises(CorruptSketchError, match=f"piece {number} is damaged"):
                ours.reconcile([*pieces[:number], bad, *pieces[number + 1 :]])
    assert ours.to_bytes() == before


@pytest.mark.parametrize(
    ("order", "message"),
    [
        ([0, 0], "piece 0 came where piece 1 was due: it is repeated"),
        ([0, 1, 2, 1], "piece 1 came where piece 3 was due: it is repeated"),
        ([0, 2, 1], "piece 2 came where piece 1 was due: it is out of order"),
        ([1, 0], "piece 0 is damaged.*out of order"),
    ],
)
def test_a_piece_out_of_its_place_is_named(order, message):
    ours, theirs, _ = sides(100)
    pieces = list(theirs.pieces())
    with pytest.raises(CorruptSketchError, match=message):
        ours.reconcile(pieces[number] for number in itertools.cycle(order))


def test_pieces_of_two_moments_do_not_mix():
    ours, theirs, _ = sides(100)
    first = next(theirs.pieces())
    theirs.update(5)
    with pytest.raises(CorruptSketchError, match="another call of pieces"):
        ours.reconcile([first, *list(theirs.pieces())[1:]])


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"seed": 3}, r"seed \(0 and 3\)"),
        ({"max_key_bytes": 8}, r"max_key_bytes \(0 and 8\)"),
        ({"hash": "murmur3"}, r"hash \('xxh64' and 'murmur3'\)"),
    ],
)
def test_pieces_of_an_unlike_sketch_are_refused(options, message):
    with pytest.raises(IncompatibleSketchError, match=message):
        DifferenceSketch().reconcile(DifferenceSketch(**options).pieces())


def test_what_is_no_row_of_pieces_is_refused():
    sketch = DifferenceSketch(5)
    for wrong in (next(sketch.pieces()), sketch, "text", None, ["text"], [sketch]):
        with pytest.raises(TypeError, match="bytes"):
            sketch.reconcile(wrong)
    with pytest.raises(CorruptSketchError, match="no piece"):
        sketch.reconcile([sketch.to_bytes()])


def test_a_body_that_is_wrong_under_a_right_checksum_is_refused():
    ours, theirs, _ = sides(100)
    first, second, *_ = theirs.pieces()
    seed, bitmap = int.from_bytes(first[-4:], "little"), b"\1\1\0"
    bodies = second[:-5], second[:-4] + b"\0", b"\1", bitmap + b"\2" + b"\xff" * 9
    for body in (*bodies, bitmap + b"\xff" * 9 + b"\2" + bytes(9), bitmap + b"\x80" * 99):
        with pytest.raises(CorruptSketchError, match="piece 1 is damaged: it does not hold 16"):
            ours.reconcile([first, sealed(body, seed)])
    for offset, byte in ((1, b"X"), (4, b"\4"), (5, b"\2"), (15, b"\xff")):
        with pytest.raises(CorruptSketchError, match="piece 0 is damaged"):
            ours.reconcile([sealed(first[:offset] + byte + first[offset + 1 : -4], 0)])


def test_an_endless_supply_of_sound_pieces_ends_in_bounded_memory():
    """They claim the largest table, and a total that their empty cells can never explain."""
    ours, theirs, _ = sides(3)
    first = next(theirs.pieces())
    first = sealed(first[:12] + (2**28).to_bytes(4, "little") + first[16:-4], 0)

    def endless():
        yield first
        cells = 0
        for number in itertools.count(1):
            size = 16 + cells // 16
            body, cells = bytes(-(-size // 8) + 32 * (number == 48)), cells + size
            yield sealed(bytes([number]) + body, int.from_bytes(first[-4:], "little"))

    tracemalloc.start()
    with pytest.raises(RecoveryError):
        ours.reconcile(endless())
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 20 * ours.nbytes
