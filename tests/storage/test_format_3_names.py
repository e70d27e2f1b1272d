"""The names of format 3 against the specification, golden files and damage."""

import datetime as dt
from decimal import Decimal

import pytest

from streamsketch import (
    CorruptSketchError,
    GroupedSketch,
    SlidingWindow,
    TopKSketch,
    from_bytes,
    merge_all,
)

from ..golden.write_3_names import FOLDER, KEYS, objects
from ..reference_2 import Stored, name, packed
from .test_format_2 import resealed


def golden(stem):
    return (FOLDER / f"{stem}.sketch").read_bytes()


class Stored3(Stored):
    VERSION = 3


def test_golden_files_open_and_go_on(engine):
    for stem, item in objects().items():
        assert (from_bytes(golden(stem)), item.to_bytes()) == (item, golden(stem))
        assert merge_all([item, golden(stem)]) == item + item != item


def test_golden_names_are_as_the_specification_says():
    stored = Stored3(golden("names-top-k"))
    found = {entry[0]: (entry[1] % 8, entry[3]) for entry in stored.contents["entries"]}
    assert found == {stored.hashing.fingerprint(key): name(key) for key in KEYS}
    assert set(Stored3(golden("names-groups")).contents) == set(map(packed, KEYS))


def holders(key):
    sketch, by_key, of_key = TopKSketch(), GroupedSketch(TopKSketch()), GroupedSketch(TopKSketch())
    window = SlidingWindow(TopKSketch(), 9, pane_length=1)
    sketch.update(key)
    by_key.update(key, "a")
    of_key.update("a", key)
    window.update_many([key, "a"], 1, times=[0, 8])  # The key's pane is old, and so packed.
    return sketch, by_key, of_key, window


@pytest.mark.parametrize("compress", [False, True])
@pytest.mark.parametrize(
    ("key", "version"),
    [*((key, 3) for key in KEYS), (Decimal("0.5"), 2), (("\x4d\x0f", dt.date.max, 15), 2)],
)
def test_only_a_name_with_a_new_tag_needs_format_3(engine, key, version, compress):
    for item in holders(key):
        assert (data := item.to_bytes(compress))[8] == version
        assert from_bytes(data).to_bytes() == item.to_bytes()


@pytest.mark.parametrize("key", [dt.date.max, ("a", (dt.date.max,))])
def test_a_name_with_an_unknown_tag_is_refused(engine, key):
    for item in holders(key):
        data = item.to_bytes()
        forged = resealed(data, data.index(name(dt.date.max)[1]), bytes([16]))
        for read in (from_bytes, lambda part, data=data: merge_all([data, part])):
            with pytest.raises(CorruptSketchError, match=r"tag 16.*newer streamsketch"):
                read(forged)


@pytest.mark.parametrize("stem", objects())
def test_any_changed_byte_under_a_right_checksum_is_refused_or_works(stem):
    data, refused = golden(stem), 0
    for offset in range(112, len(data) - 8):
        try:
            loaded = from_bytes(
                resealed(data, offset, bytes([data[offset] ^ 0x85])), max_bytes=2**20
            )
        except CorruptSketchError:
            refused += 1
            continue
        assert from_bytes(loaded.to_bytes()) == loaded
        repr(list(loaded) if stem == "names-groups" else loaded.top_k())
    assert refused > 20
