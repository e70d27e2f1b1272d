"""Format 2 against its specification, its golden files and damage. Never rewrite the files."""

import pickle
import struct
import tracemalloc

import numpy as np
import pytest
import xxhash

from streamsketch import (
    CorruptSketchError,
    CountSketch,
    GroupedSketch,
    PartialKey,
    SlidingWindow,
    TopKSketch,
    from_bytes,
    load,
)

from ..golden.write_2 import FEW, FOLDER, MANY, objects
from ..reference_2 import Stored, name, packed
from ..support import holding


def test_golden_files_and_pickles_open_and_go_on(engine):
    pickled, expected = pickle.loads((FOLDER / "all.pickle").read_bytes()), dict(objects())
    assert {path.stem for path in FOLDER.glob("*.sketch")} == set(expected) == set(pickled)
    for stem, item in expected.items():
        loaded = load(FOLDER / f"{stem}.sketch")
        assert (repr(loaded), loaded, pickled[stem]) == (repr(item), item, item)
        assert loaded + item == item + item != item


@pytest.mark.parametrize("stem", ["exact", "exact-float64", "table", "table-float64"])
def test_a_golden_sketch_holds_its_vector_as_the_specification_says(engine, stem):
    data, vector = (FOLDER / f"{stem}.sketch").read_bytes(), FEW if "exact" in stem else MANY
    sketch = from_bytes(data)
    for stored in (Stored(data), Stored(sketch.to_bytes())):
        contents = stored.contents
        assert contents["counters"] == stored.counters_of(vector) == sketch.counters.tolist()
        assert (contents["total"], contents["exact"]) == (sum(vector.values()), vector is FEW)
        assert contents["fallen"] == ("float" in stem) * sum(-v for v in vector.values() if v < 0)
        entries = {entry[0]: entry[1:] for entry in contents["entries"]}
        for key, value in FEW.items():
            form, text = name(key)
            assert entries[stored.hashing.fingerprint(key)] == (form + 8, value, text * (form > 1))
    assert sketch.top_k(len(FEW)) == FEW


def test_golden_containers_hold_their_events_as_the_specification_says():
    def counters(**values):
        return {"counters": holding(CountSketch(16, 3), values.values(), values).counters.tolist()}

    stored = Stored((FOLDER / "timed-groups-count.sketch").read_bytes())
    assert (stored.panes, stored.clock) == (2, [60 * 10**6, 999 * 10**6, 0, 1, 59 * 10**6])
    assert stored.contents == {
        1: {packed("a"): counters(x=4), packed(("b", 1)): counters(y=3)},
        0: {packed("a"): counters(x=2)},
    }
    stored = Stored((FOLDER / "manual-top-k.sketch").read_bytes())
    assert {age: pane["total"] for age, pane in stored.contents.items()} == {1: 2, 0: 7}


def test_what_format_1_can_hold_is_written_in_it(kind):
    for item in (kind.make(), SlidingWindow(kind.make(), 2)):
        assert item.to_bytes()[8] == kind.version


def resealed(data, offset, replacement):
    body = bytearray(data[:-8])
    body[offset : offset + len(replacement)] = replacement
    return bytes(body) + struct.pack("<Q", xxhash.xxh3_64_intdigest(body))


@pytest.mark.parametrize("stem", ["exact", "groups-top-k", "timed-groups-count", "manual-top-k"])
def test_any_changed_byte_under_a_right_checksum_is_refused_or_works(stem):
    data, refused = (FOLDER / f"{stem}.sketch").read_bytes(), 0
    for offset in [*range(8, 64), *range(112, len(data) - 8)]:
        try:
            loaded = from_bytes(
                resealed(data, offset, bytes([data[offset] ^ 0x85])), max_bytes=2**20
            )
        except CorruptSketchError:
            refused += 1
            continue
        assert from_bytes(loaded.to_bytes()) == loaded
        if stem == "exact":
            repr(loaded.top_k(99))
    assert refused > 50


def test_a_damaged_name_is_only_a_lost_hint():
    data = holding(TopKSketch(), [5], ["genuine"]).to_bytes()
    top = from_bytes(resealed(data, data.index(b"genuine"), b"forgery")).top_k()
    assert [type(key) for key in top] == [PartialKey]
    assert (top["genuine"], "forgery" in top) == (5, False)


def test_max_bytes_counts_what_empty_members_will_take():
    grouped = GroupedSketch(CountSketch(10_000))
    grouped.update_many(np.arange(50), np.arange(50), 0)
    data = grouped.to_bytes()
    assert len(data) < 1000
    tracemalloc.start()
    with pytest.raises(CorruptSketchError, match="max_bytes"):
        from_bytes(data, max_bytes=grouped.nbytes // 2)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 10**5
    with pytest.raises(CorruptSketchError, match="max_bytes"):
        from_bytes(TopKSketch(budget=2**30).to_bytes(), max_bytes=2**20)
