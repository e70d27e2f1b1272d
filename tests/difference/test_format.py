"""Class 6 and its pieces against their specification, golden files and damage."""

import pickle
import re
import struct
import tracemalloc

import numpy as np
import pytest

from streamsketch import CorruptSketchError, DifferenceSketch, RecoveryError, from_bytes, load

from ..golden.write_3 import FOLDER, SKETCHES, VECTOR, objects
from ..reference_3 import Difference, P, Q
from ..storage.test_format_2 import resealed
from ..support import ROOT, holding

PAYLOAD, CELLS = 112, 64


def reference_for(sketch, vector, cells=None):
    dimensions = sketch.k, sketch.max_key_bytes, cells or sketch.cells
    reference = Difference(*dimensions, sketch.seed, sketch.hash == "murmur3")
    for key, value in vector.items():
        reference.update(key, value)
    return reference


def test_golden_files_and_pickles_open_and_go_on(engine):
    pickled = pickle.loads((FOLDER / "difference.pickle").read_bytes())
    for stem, item in objects():
        loaded = load(path := FOLDER / f"{stem}.sketch")
        assert (repr(loaded), loaded, pickled[stem]) == (repr(item), item, item)
        assert item.to_bytes() == path.read_bytes()
        assert loaded + item == item + item != item


@pytest.mark.parametrize("stem", SKETCHES)
def test_golden_bytes_and_pieces_are_those_of_the_specification(engine, stem):
    data = (FOLDER / f"{stem}.sketch").read_bytes()
    pieces = list(map(bytes.fromhex, (FOLDER / f"{stem}.pieces").read_text().split()))
    reference = reference_for(sketch := from_bytes(data), VECTOR)
    assert reference.to_bytes() == Difference.from_bytes(data).to_bytes() == data
    assert list(reference.pieces()) == list(sketch.pieces()) == pieces
    assert Difference.from_pieces(pieces).strata == reference.strata
    for found in (sketch.recover(candidates=VECTOR), (sketch * 1).recover(candidates=VECTOR)):
        assert dict(found) == VECTOR
    theirs = sketch.empty_like().reconcile(pieces, candidates=VECTOR)
    assert dict(theirs) == {key: -value for key, value in VECTOR.items()}


def test_every_prefix_of_the_pieces_is_a_whole_table():
    vector = dict(enumerate(range(-40, 40)))
    pieces = list((sketch := holding(DifferenceSketch(20), vector.values(), vector)).pieces())
    for count in range(2, len(pieces) + 1):
        cells = Difference.from_pieces(pieces[:count]).cells
        expected = reference_for(sketch, vector, len(cells)).cells
        assert [cell[:-1] for cell in cells] == [cell[:-1] for cell in expected]


def test_the_pieces_on_the_format_page_are_right():
    page = (ROOT / "docs" / "format.md").read_text("utf-8")
    shown = re.search(r"at the key 7:\s+```text\n(.*?)```", page, re.DOTALL)[1].split("\n\n")
    sketch = holding(DifferenceSketch(1), [5], [7])
    assert list(map(bytes.fromhex, shown)) == list(sketch.pieces())[:2]


@pytest.mark.parametrize("max_key_bytes", [1, 7, 8, 16, 17, 70, 4096])
def test_names_of_every_length_about_the_limit_match_the_specification(engine, max_key_bytes):
    random = np.random.default_rng(max_key_bytes)
    lengths = {0, 1, max_key_bytes // 2, max_key_bytes - 1, max_key_bytes, max_key_bytes + 1}
    keys = [key for n in lengths for key in (b"\0" * n, b"\xff" * n, (b"\1" * max(0, n - 2),))]
    vector = {key: int(random.integers(-(2**63) + 1, 2**63)) for key in keys}
    sketch = holding(DifferenceSketch(20, max_key_bytes=max_key_bytes), vector.values(), vector)
    assert sketch.to_bytes() == reference_for(sketch, vector).to_bytes()
    assert dict(sketch.recover(candidates=keys)) == vector


def test_a_sketch_with_any_number_of_cells_opens_and_shrinks(engine):
    sketch = DifferenceSketch(9)
    for cells in (4, 5, 64, 65, 1000):
        loaded = from_bytes(reference_for(sketch, {1: 2}, cells).to_bytes())
        assert (loaded.cells, dict(loaded.recover())) == (cells, {1: 2})
        assert dict(loaded.reconcile(sketch.pieces())) == dict(loaded.shrink(2).recover()) == {1: 2}
        assert loaded != holding(sketch.empty_like(), [2], [1])


@pytest.mark.parametrize(
    ("field", "value"),
    [("word", P), ("check", Q), ("stratum", Q), ("total", -(2**127)), ("checksum", -(2**191))],
)
def test_a_number_out_of_its_range_is_refused(engine, field, value):
    reference = reference_for(DifferenceSketch(1), {})
    places = {"word": (reference.cells[9], 1), "check": (reference.cells[9], 2)}
    holder, place = (places | {"stratum": (reference.strata, 3)}).get(
        field, (vars(reference), field)
    )
    holder[place] = value - 1 if value > 0 else value + 1
    assert from_bytes(reference.to_bytes()).to_bytes() == reference.to_bytes()
    holder[place] = value
    with pytest.raises(CorruptSketchError, match="payload is damaged"):
        from_bytes(reference.to_bytes())


@pytest.mark.parametrize(
    ("offset", "replacement"),
    [(8, b"\2"), (11, b"\1"), (48, b"\0"), (57, b"\x11"), (CELLS, b"\3"), (CELLS + 4, b"\1")],
    ids=["format-2", "float64", "k", "max_key_bytes", "few-cells", "many-cells"],
)
def test_a_header_that_no_such_sketch_has_is_refused(engine, offset, replacement):
    with pytest.raises(CorruptSketchError, match="header is damaged"):
        from_bytes(resealed(DifferenceSketch(1).to_bytes(), offset, replacement))


def test_max_bytes_counts_the_cells_that_are_not_stored(engine):
    data = resealed(DifferenceSketch(1).to_bytes(), CELLS, struct.pack("<Q", 2**25))
    tracemalloc.start()
    with pytest.raises(CorruptSketchError, match="max_bytes"):
        from_bytes(data, max_bytes=2**20)
    with pytest.raises(CorruptSketchError, match="damaged"):
        from_bytes(data)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 10**6


def test_any_changed_byte_under_a_right_checksum_is_refused_or_gives_no_wrong_answer(engine):
    vector = {5: 1, "name": -300, (1, 2): 2**40}
    data = holding(DifferenceSketch(1, max_key_bytes=9), vector.values(), vector).to_bytes()
    outcomes = set()
    for offset in range(PAYLOAD, len(data) - 8):
        try:
            loaded = from_bytes(resealed(data, offset, bytes([data[offset] ^ 0x85])))
            assert from_bytes(loaded.to_bytes()) == loaded
            assert dict(loaded.recover()) == vector
        except (CorruptSketchError, RecoveryError) as error:
            outcomes.add(type(error))
    assert outcomes == {CorruptSketchError, RecoveryError}


def test_a_name_that_is_no_keys_is_refused(engine, monkeypatch):
    for forged in ((62, b""), (8, b"short"), (1, b"\xff"), (2, struct.pack("<d", 1))):
        monkeypatch.setattr("tests.reference_3.tag_and_text", lambda _, forged=forged: forged)
        data = reference_for(DifferenceSketch(1, max_key_bytes=8), {"any": 1}).to_bytes()
        with pytest.raises(CorruptSketchError, match="no key's"):
            from_bytes(data).recover()
