import copy
import gc
import multiprocessing
import operator
import os
import pickle
import struct
import tracemalloc
import zlib

import numpy as np
import pytest
import xxhash

import streamsketch
from streamsketch import (
    CorruptSketchError,
    CountSketch,
    HeavyHitterSketch,
    IncompatibleSketchError,
    SetQuerySketch,
    from_bytes,
    load,
)
from streamsketch._set_query import layout as sizing

from ..kinds import KINDS
from ..support import ROOT, holding, python

posix_only = pytest.mark.skipif(os.name != "posix", reason="needs POSIX files and limits")


def forged(data, offset, code, value):
    """Stored bytes with one field changed, and a checksum that is right."""
    body = bytearray(data[:-8])
    struct.pack_into(f"<{code}", body, offset, value)
    return bytes(body) + xxhash.xxh3_64_intdigest(body).to_bytes(8, "little")


@pytest.mark.parametrize("compress", [False, True])
@pytest.mark.parametrize("dtype", ["int64", "float64"])
def test_a_restored_sketch_is_the_same_and_still_writable(kind, dtype, compress, tmp_path):
    a, b = (kind.filled(stream, dtype=dtype, seed=2**64 - 1, hash="murmur3") for stream in (1, 2))
    a.save(tmp_path / "a", compress)
    restored = load(str(tmp_path / "a"))
    assert (type(restored), repr(restored)) == (type(a), repr(a))
    assert (restored + type(b).from_bytes(b.to_bytes(compress))).to_bytes() == (a + b).to_bytes()
    for sketch in (a, restored):
        sketch.update(kind.key(1), 3)
    assert restored == a != type(a).load(tmp_path / "a")


def test_a_zero_total_is_not_taken_for_empty(kind):
    keys = kind.keys([1, 2])
    restored = from_bytes(holding(kind.make(), [5, -5], keys).to_bytes())
    assert kind.make().merge(restored).query(keys).estimate.tolist() == [5, -5]


def test_an_empty_sketch_does_everything(kind):
    sketch = from_bytes(kind.make().to_bytes()).merge(kind.make())
    sketch.update_many([])
    sketch.update_many(np.array([]), [])
    assert sketch.query([]) == sketch.query(iter([]), method="peel") == {}
    assert (len(sketch.estimate_many([])), sketch.estimate(kind.key(1)), sketch.norm()) == (0, 0, 0)


@pytest.mark.parametrize(
    ("value", "width"), [(0, 1), (127, 1), (129, 2), (2**15 + 1, 4), (2**40, 8)]
)
def test_counters_are_stored_in_the_narrowest_width(value, width):
    sketch = holding(CountSketch(1000), [value])
    assert len(sketch.to_bytes()) == 120 + 5000 * width > 5 * len(sketch.to_bytes(compress=True))
    assert from_bytes(sketch.to_bytes()) == sketch


def test_equal_float_sketches_give_equal_bytes():
    sketch = CountSketch(4, dtype="float64")
    assert (sketch * -1.0).to_bytes() == sketch.to_bytes()


def test_a_change_of_sizing_rule_does_not_affect_a_stored_sketch(monkeypatch):
    sketch = holding(SetQuerySketch(10), [1, 2, 3])
    monkeypatch.setattr(sizing, "_SPARE_CELLS_PER_PICK", 99)
    assert from_bytes(sketch.to_bytes()) == sketch
    assert SetQuerySketch(10).cells != sketch.cells


def test_any_buffer_is_read_and_nothing_else():
    sketch = holding(CountSketch(9), [1000])
    data = np.frombuffer(sketch.to_bytes(), np.uint8)
    for form in (bytearray(data), memoryview(b"." + bytes(data))[1:], np.repeat(data, 2)[::2]):
        assert from_bytes(form) == sketch
    with pytest.raises(TypeError, match=r"use load\(\)"):
        from_bytes("file.sketch")
    with pytest.raises(TypeError, match=r"use from_bytes\(\)"):
        load(sketch.to_bytes())


def test_a_class_method_checks_the_class():
    with pytest.raises(IncompatibleSketchError, match="holds a CountSketch, not a SetQuerySketch"):
        SetQuerySketch.from_bytes(CountSketch(9).to_bytes())


@pytest.mark.parametrize("kind", KINDS.values(), ids=KINDS)
def test_every_truncation_and_flipped_bit_is_refused(kind):
    data = holding(kind.make(), [5], kind.keys([1])).to_bytes(compress=kind is not KINDS["count"])
    for length in range(len(data)):
        with pytest.raises(CorruptSketchError, match="truncated"):
            from_bytes(data[:length])
    for bit in range(8 * len(data)):
        damaged = bytearray(data)
        damaged[bit // 8] ^= 1 << bit % 8
        with pytest.raises(CorruptSketchError, match="checksum" if bit >= 8 * 48 else None):
            from_bytes(damaged)
    with pytest.raises(CorruptSketchError, match="trailing"):
        from_bytes(data + b"\n")


@pytest.mark.parametrize(
    ("offset", "code", "value", "message"),
    [
        (0, "B", 0, "magic"),
        (8, "H", 4, "version 4.*newer"),
        (10, "B", 9, "no sketch class"),
        (12, "B", 2, "unknown"),
        (24, "Q", 2**40, "panes"),
        (24, "Q", 2, "need 16 counters"),
        (32, "Q", 2**60, "max_bytes"),
        (48, "Q", 2**60, "width.*limit"),
        (48, "Q", 0, "width"),
        (48, "Q", 5, "need 10 counters"),
        (104, "Q", 1, "unused"),
        (112, "q", -(2**63), r"-2\*\*63"),
    ],
)
def test_a_forged_header_is_refused_by_name(offset, code, value, message):
    data = holding(CountSketch(4, 2), [2**40]).to_bytes()
    with pytest.raises(CorruptSketchError, match=message):
        from_bytes(forged(data, offset, code, value))


def test_a_stored_nan_is_refused():
    with pytest.raises(CorruptSketchError, match="NaN"):
        from_bytes(forged(CountSketch(4, dtype="float64").to_bytes(), 112, "d", np.nan))


def test_a_payload_cannot_inflate_past_its_header():
    bomb = zlib.compress(bytes(10**7))
    header = CountSketch(10**4, 1).to_bytes(compress=True)[:112]
    tracemalloc.start()
    with pytest.raises(CorruptSketchError, match="size in the header"):
        from_bytes(forged(header + bomb + bytes(8), 40, "Q", len(bomb)))
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 10**6


def test_max_bytes_limits_the_memory_that_loading_takes(tmp_path):
    sketch = CountSketch(1000)
    sketch.save(tmp_path / "s", compress=True)
    assert load(tmp_path / "s", max_bytes=sketch.nbytes) == sketch
    for call in (load, CountSketch.load):
        with pytest.raises(CorruptSketchError, match="max_bytes=39,999"):
            call(tmp_path / "s", max_bytes=sketch.nbytes - 1)


@pytest.mark.thorough
def test_another_process_with_another_hash_seed_agrees(kind, tmp_path):
    name = next(name for name in KINDS if KINDS[name] is kind)
    sketch = kind.filled(1, seed=123)
    sketch.save(tmp_path / "s")
    code = f"""
import sys; sys.path.append({str(ROOT)!r})
import streamsketch, tests.kinds
sketch, (keys, deltas) = streamsketch.load("s"), tests.kinds.KINDS[{name!r}].stream(2)
sketch.update_many(keys, deltas)
sketch.save("s")
print(sketch.query(keys[:9]).estimate.tolist())
"""
    printed = python("-c", code, cwd=tmp_path, PYTHONHASHSEED="4711").stdout
    keys, deltas = kind.stream(2)
    assert (tmp_path / "s").read_bytes() == holding(sketch, deltas, keys).to_bytes()
    assert printed == f"{sketch.query(keys[:9]).estimate.tolist()}\n"


def test_pickles_and_copies_are_equal_and_independent(kind):
    sketch = kind.filled(1)
    for twin in (pickle.loads(pickle.dumps(sketch)), copy.copy(sketch), copy.deepcopy(sketch)):
        assert twin == sketch
        twin.update(kind.key(1))
        assert twin != sketch


@pytest.mark.thorough
def test_round_trips_leave_no_memory_behind(kind):
    sketch = kind.filled(1)
    gc.disable()
    tracemalloc.start()
    for _ in range(200):
        sketch = pickle.loads(pickle.dumps(sketch))
    kept = tracemalloc.get_traced_memory()[0]
    tracemalloc.stop()
    gc.enable()
    assert kept < 2 * sketch.nbytes + 200_000
    assert sketch == kind.filled(1)


@pytest.mark.thorough
def test_sketches_travel_through_a_spawned_pool(monkeypatch):
    monkeypatch.syspath_prepend(os.path.dirname(os.path.dirname(streamsketch.__file__)))
    sketches = [kind.filled(1) for kind in KINDS.values()]
    with multiprocessing.get_context("spawn").Pool(1) as pool:
        assert pool.map(operator.neg, sketches) == [-sketch for sketch in sketches]


@posix_only
@pytest.mark.parametrize(("on_limit", "outcome"), [("SIG_IGN", "too large"), ("SIG_DFL", "")])
@pytest.mark.thorough
def test_a_save_that_runs_out_of_room_or_is_killed_keeps_the_old_file(tmp_path, on_limit, outcome):
    """Past a file size limit a write fails, as on a full disk, or the process dies mid-write."""
    old = holding(HeavyHitterSketch(1), [5])
    old.save(tmp_path / "s")
    code = f"""
import resource, signal, streamsketch
signal.signal(signal.SIGXFSZ, signal.{on_limit})
resource.setrlimit(resource.RLIMIT_CORE, (0, 0))
resource.setrlimit(resource.RLIMIT_FSIZE, (50_000, 50_000))
streamsketch.CountSketch(100_000).save("s")
"""
    done = python("-c", code, cwd=tmp_path, check=False)
    assert load(tmp_path / "s") == old
    if outcome:
        assert outcome in done.stderr
        assert os.listdir(tmp_path) == ["s"]
    else:
        assert done.returncode < 0
        assert 50_000 in [path.stat().st_size for path in tmp_path.iterdir()]


@posix_only
def test_save_keeps_links_and_permissions_and_names_a_bad_path(tmp_path):
    sketch, target, link = CountSketch(9), tmp_path / "target", tmp_path / "link"
    target.touch(0o600)
    link.symlink_to(target)
    sketch.save(link)
    assert (link.is_symlink(), target.stat().st_mode & 0o777, load(target)) == (True, 0o600, sketch)
    with pytest.raises(FileNotFoundError, match="nowhere/s'"):
        sketch.save(tmp_path / "nowhere" / "s")
    with pytest.raises(IsADirectoryError):
        sketch.save(tmp_path)
