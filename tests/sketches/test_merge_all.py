"""`merge_all` is `sum`, for live and stored parts."""

import random
import tracemalloc

import numpy as np
import pandas as pd
import pyarrow as pa
import pytest

from streamsketch import (
    CorruptSketchError,
    CountSketch,
    GroupedSketch,
    IncompatibleSketchError,
    SlidingWindow,
    TopKSketch,
    merge_all,
)

from ..kinds import KINDS

CONTAINERS = {
    "sketch": (lambda s: s, ()),
    "groups": (GroupedSketch, ("groups",)),
    "window": (lambda s: SlidingWindow(s, 3), ()),
    "timed": (lambda s: SlidingWindow(s, 4, pane_length=1, keep_expired=True), ("times",)),
    "window-of-groups": (
        lambda s: SlidingWindow(GroupedSketch(s), 4, pane_length=1),
        ("groups", "times"),
    ),
    "groups-of-windows": (
        lambda s: GroupedSketch(SlidingWindow(s, 4, pane_length=1)),
        ("groups", "times"),
    ),
}
FORMS = [
    lambda part: part,
    lambda part: part.to_bytes(),
    lambda part: part.to_bytes(compress=True),
    lambda part: memoryview(bytearray(part.to_bytes())),
]


def parts_of(kind, container, dtype, chance, count):
    wrap, columns = CONTAINERS[container]
    for _ in range(count):
        part, size = wrap(kind.make(dtype=dtype)), chance.choice([0, 3, 40, 500])
        keys, deltas = kind.stream(chance.randrange(2**32), size)
        scale = 0.1 if dtype == "float64" else chance.choice([1, 1, 10**3, 10**10])
        start = chance.randrange(3)
        beside = {name: chance.choices(range(start, start + 3), k=size) for name in columns}
        part.update_many(keys=keys, deltas=[scale * delta for delta in deltas], **beside)
        if container == "window":
            part.advance(start)
        yield part


def check_sum(kind, container, dtype, seed, count):
    chance = random.Random(f"{seed} {list(KINDS.values()).index(kind)} {container} {dtype}")
    parts = list(parts_of(kind, container, dtype, chance, count))
    before = [part.to_bytes() for part in parts]
    total = merge_all(chance.choice(FORMS)(part) for part in parts)
    assert (type(total), total) == (type(parts[0]), sum(parts))
    assert merge_all([total.to_bytes()]) == total
    total += total
    assert [part.to_bytes() for part in parts] == before


@pytest.mark.parametrize("container", CONTAINERS)
def test_it_equals_sum(kind, container):
    check_sum(kind, container, "int64", 0, 3)


@pytest.mark.parametrize("dtype", ["int64", "float64"])
@pytest.mark.parametrize("container", CONTAINERS)
@pytest.mark.thorough
def test_it_equals_the_sum_of_many(kind, engine, container, dtype):
    check_sum(kind, container, dtype, 1, 12 if engine == "native" else 4)


@pytest.mark.parametrize("seed", range(3))
def test_floats_round_as_in_sum_though_names_are_evicted(engine, seed):
    check_sum(KINDS["top-k-full"], "sketch", "float64", seed, 12)


def polars_series(blobs):
    return pytest.importorskip("polars").Series(blobs)


COLUMNS = {
    "arrow": pa.array,
    "large": lambda blobs: pa.array(blobs, pa.large_binary()),
    "view": lambda blobs: pa.array(blobs, pa.binary_view()),
    "chunked": lambda blobs: pa.chunked_array([blobs[:1], blobs[1:]], pa.binary()),
    "dictionary": lambda blobs: pa.array(blobs).dictionary_encode(),
    "pandas": lambda blobs: pd.Series(blobs, index=range(9, 9 + len(blobs))),
    "pandas-nan": lambda blobs: pd.Series([np.nan if blob is None else blob for blob in blobs]),
    "pandas-arrow": lambda blobs: pd.Series(blobs, dtype=pd.ArrowDtype(pa.binary())),
    "numpy": lambda blobs: np.array(blobs, object),
    "polars": polars_series,
}


@pytest.mark.parametrize("column", COLUMNS.values(), ids=COLUMNS)
def test_a_column_serves_and_its_nulls_are_skipped_but_counted_in_positions(engine, column):
    a, b = KINDS["top-k"].filled(1), KINDS["top-k"].filled(2)
    blobs = [None, a.to_bytes(), None, b.to_bytes(compress=True), a.to_bytes()]
    assert merge_all(column(blobs)) == a + b + a
    with pytest.raises(CorruptSketchError, match="position 5"):
        merge_all(column([*blobs, blobs[1][:-1]]))


def test_no_parts_need_a_template(engine):
    template = KINDS["top-k"].filled(1)
    assert merge_all([], template=template) == template.empty_like()
    assert merge_all(pa.array([None], pa.binary()), template=template) == template.empty_like()
    with pytest.raises(ValueError, match="template="):
        merge_all(iter([]))
    with pytest.raises(IncompatibleSketchError, match=r"position 0.*seed"):
        merge_all([template.to_bytes()], template=TopKSketch(10, seed=1))


@pytest.mark.parametrize("position", [0, 2])
def test_a_bad_part_gives_its_position_and_changes_nothing(kind, position):
    good = kind.filled(1)
    stored = good.to_bytes()
    flipped = [stored[:at] + bytes([stored[at] ^ 1]) + stored[at + 1 :] for at in (3, 50, 130, -9)]
    bad = [(part, CorruptSketchError) for part in (*flipped, stored[:-1], stored + b"\0", b"")]
    bad += [(None, TypeError), ("text", TypeError)]
    if position:
        unlike = kind.make(seed=1)
        bad += [(part, IncompatibleSketchError) for part in (unlike, unlike.to_bytes())]
        bad += [(GroupedSketch(good).to_bytes(), TypeError)]
    for part, error in bad:
        with pytest.raises(error, match=f"part at position {position}: "):
            merge_all([*[good, stored][:position], part, stored])
    assert good.to_bytes() == stored


@pytest.mark.parametrize("name", [name for name, kind in KINDS.items() if not kind.is_modular])
def test_a_part_that_overflows_the_sum_gives_its_position(engine, name):
    kind = KINDS[name]
    (part := kind.make()).update(kind.key(1), 2**62 // kind.gain)
    with pytest.raises(OverflowError, match=r"position [1-9]"):
        merge_all([part.to_bytes()] * 99)


def test_max_bytes_holds_for_every_part(engine):
    small, large = TopKSketch(), TopKSketch()
    large.update_many([f"{number:0500}" for number in range(440)])
    assert merge_all([small.to_bytes()] * 2, max_bytes=200_000) == small
    with pytest.raises(CorruptSketchError, match=r"position 1.*max_bytes"):
        merge_all([small.to_bytes(), large.to_bytes()], max_bytes=200_000)


@pytest.mark.parametrize("template", [TopKSketch(), CountSketch(99)], ids=["named", "dense"])
@pytest.mark.slow
def test_100_000_parts_from_a_generator_take_the_memory_of_a_few(native, template):
    def parts():
        for number in range(100_000):
            (part := template.empty_like()).update_many(["steady", f"{number} a", f"{number} b"])
            yield part.to_bytes() if number % 9 else part

    tracemalloc.start()
    try:
        total = merge_all(parts())
        peak = tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()
    assert total.estimate("steady") == pytest.approx(100_000, rel=0.01)
    assert peak < 12 * max(total.nbytes, 2**14)
