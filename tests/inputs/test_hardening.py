"""No input may crash, hang or leak, however it behaves while it is being read."""

import subprocess
import sys
from pathlib import Path

import numpy as np
import pyarrow as pa
import pytest

import streamsketch
from streamsketch import CountSketch, HeavyHitterSketch

from ..hostile import BUFFERS, CALLS, LONG, Index, each_call, holding

# Lists that change, and integers that run code.

RESIZES = {"shrinks": list.pop, "grows": lambda items: items.append(1), "is-cleared": list.clear}


@pytest.mark.parametrize("length", [5, LONG])
@pytest.mark.parametrize("resize", RESIZES.values(), ids=RESIZES)
@pytest.mark.parametrize("victim", ["keys", "deltas"])
@pytest.mark.parametrize("culprit", ["keys", "deltas"])
def test_a_list_that_changes_size_adds_nothing(engine, length, resize, victim, culprit):
    sketch, lists = holding([1]), {"keys": [7] * length, "deltas": [2] * length}
    lists[culprit][-2] = Index(3, lambda: resize(lists[victim]))
    with pytest.raises(RuntimeError, match="changed size"):
        sketch.update_many(**lists)
    assert sketch == holding([1])


def test_a_list_cleared_under_threads_adds_nothing(engine):
    sketch, keys = holding([1]), [7] * LONG
    keys[0] = Index(3, keys.clear)
    with pytest.raises(RuntimeError, match="changed size"):
        sketch.update_many(keys, threads=2)
    assert sketch == holding([1])


@pytest.mark.parametrize("length", [5, LONG])
def test_estimates_of_a_list_that_is_cleared_are_refused(engine, length):
    keys = [7] * length
    keys[0] = Index(7, keys.clear)
    with pytest.raises(RuntimeError, match="changed size"):
        holding([7]).estimate_many(keys)


@each_call
@pytest.mark.parametrize("error", [ZeroDivisionError, TypeError, KeyboardInterrupt, MemoryError])
def test_an_error_in_index_reaches_the_caller(engine, call, error):
    def fail():
        raise error("from the user")

    sketch = holding([1])
    with pytest.raises(error, match="from the user"):
        call(sketch, Index(1, fail))
    sketch.update(2)
    assert sketch == holding([1, 2])


@each_call
@pytest.mark.parametrize("value", ["1", 1.0, None])
def test_an_index_that_is_no_integer_is_refused(engine, call, value):
    sketch = holding([1])
    with pytest.raises(TypeError):
        call(sketch, Index(value))
    assert sketch == holding([1])


@each_call
def test_a_masked_scalar_is_a_null(engine, call):
    masked, sketch = np.ma.array(5, mask=True), holding([5])
    with pytest.raises(TypeError, match="missing"):
        call(HeavyHitterSketch(1), masked)
    with pytest.raises(TypeError, match="missing"):
        sketch.update(masked)
    sketch.update(None, 7, nulls="count")
    assert sketch.estimate(masked) == 7


@pytest.mark.parametrize("name", list(CALLS)[:5])
def test_an_update_made_from_inside_index_is_kept(engine, name):
    sketch, expected, inner = holding([]), holding([]), []
    CALLS[name](sketch, Index(5, lambda: inner.append(sketch.update("inner"))))
    CALLS[name](expected, 5)
    assert inner
    assert sketch == expected + holding(["inner"], len(inner))


@pytest.mark.parametrize(
    "change",
    [lambda s: s.update(1), lambda s: s.update_many([1]), lambda s: s.merge(s), CountSketch.clear],
    ids=["update", "update_many", "merge", "clear"],
)
def test_a_change_from_inside_a_long_batch_is_kept_or_refused_but_never_lost(engine, change):
    """Integers are summed apart from the sketch. Floats are added to a copy that replaces it."""
    sketch, expected, real = holding([1]), holding([1]), CountSketch(50, dtype="float64")
    sketch.update_many([Index(5, lambda: change(sketch))] + [7] * LONG)
    change(expected)
    assert sketch == expected + holding([5] + [7] * LONG)

    real.update(1)
    with pytest.raises(RuntimeError, match="inside one of its own calls"):
        real.update_many([Index(5, lambda: change(real))] + [7] * LONG)
    real.update(2)
    assert real.query([1, 2, 5, 7]) == {1: 1, 2: 1, 5: 0, 7: 0}


def test_a_read_from_inside_a_long_batch_sees_none_of_it(engine):
    sketch, seen = holding([7]), []
    sketch.update_many([7] * LONG + [Index(7, lambda: seen.append(sketch.estimate(7)))])
    assert (set(seen), sketch.estimate(7)) == ({1}, LONG + 2)


@each_call
def test_a_sketch_rebuilt_from_inside_index_stays_usable(engine, call):
    sketch = CountSketch(10_000, 9)
    call(sketch, Index(5, lambda: sketch.__init__(50, 3)))
    sketch.clear()
    sketch.update(2)
    assert sketch == holding([2])


# Subclasses count as the value that they hold.


def disguised(value):
    """`value`, in a subclass whose methods all lie."""
    lies = {"__index__": 9, "__int__": 9, "__float__": 9.0, "__len__": 10**6, "__hash__": 0}
    lies |= {"__str__": "lie", "__bytes__": b"lie", "encode": b"lie", "__eq__": True}
    methods = {name: lambda *_, lie=lie: lie for name, lie in lies.items()}
    return type("Disguised", (type(value),), methods)(value)


def test_key_subclasses_count_as_their_value(kind):
    keys = kind.keys(range(100, 104))
    singly, batched, expected = kind.make(), kind.make(), kind.make()
    for key in keys:
        singly.update(disguised(key))
    batched.update_many([disguised(key) for key in keys])
    expected.update_many(keys)
    assert singly == expected
    assert batched == expected
    assert [expected.estimate(disguised(key)) for key in keys] == [1] * 4
    assert dict(expected.query(map(disguised, keys))) == dict.fromkeys(keys, 1)


@pytest.mark.parametrize("dtype", ["int64", "float64"])
@pytest.mark.parametrize("delta", [3, 3.0])
def test_delta_subclasses_count_as_their_value(engine, dtype, delta):
    sketch = CountSketch(50, dtype=dtype)
    sketch.update("a", disguised(delta))
    sketch.update_many(["a"], disguised(delta))
    sketch.update_many(["a"], [disguised(delta)])
    assert sketch.estimate("a") == 9


def test_a_float_counts_as_its_value_even_with_an_index_method(engine):
    assert holding([disguised(2.0), (disguised(0.5),)]) == holding([2, (0.5,)])
    with pytest.raises(TypeError, match="float"):
        HeavyHitterSketch(1).update(disguised(2.0))


# Buffers.


@pytest.mark.parametrize("arrange", BUFFERS.values(), ids=BUFFERS)
@pytest.mark.parametrize(("keys", "deltas"), [("i8", "i8"), ("u8", "f8"), ("i2", "u4")])
@pytest.mark.parametrize("dtype", ["int64", "float64"])
def test_memory_layout_does_not_matter(engine, arrange, keys, deltas, dtype):
    random = np.random.default_rng(1)
    keys, deltas = (random.integers(0, 999, 131).astype(code) for code in (keys, deltas))
    sketch, expected = CountSketch(50, dtype=dtype), CountSketch(50, dtype=dtype)
    sketch.update_many(arrange(keys), arrange(deltas))
    expected.update_many(keys.tolist(), deltas.tolist())
    assert sketch == expected
    assert (sketch.estimate_many(arrange(keys)) == expected.estimate_many(keys.tolist())).all()


def test_stored_bytes_load_from_any_address_or_stride(kind):
    sketch = kind.make(dtype="float64")
    sketch.update(kind.key(1), 0.5)
    stored = np.frombuffer(sketch.to_bytes(), np.uint8)
    for name in ("unaligned", "strided", "reversed"):
        assert streamsketch.from_bytes(BUFFERS[name](stored)) == sketch


def forged(arrow_type, index, code="i4"):
    """Two strings. Arrow checks the outer offsets on creation, so they are written afterwards."""
    memory = np.zeros(np.size(index), code)
    buffers = [None, pa.py_buffer(memory), pa.py_buffer(b"x" * 20)]
    array = pa.Array.from_buffers(arrow_type, 2, buffers)
    memory[:] = np.ravel(index)
    return array


def coded(rows, dictionary):
    return pa.DictionaryArray.from_arrays(pa.array(rows), dictionary, safe=False)


MALFORMED = {
    "offset-past-the-end": lambda: forged(pa.string(), [0, 1, 21]),
    "offset-negative": lambda: forged(pa.binary(), [-1, 1, 2]),
    "offsets-descending": lambda: forged(pa.string(), [0, 9, 3]),
    "offset-huge": lambda: forged(pa.large_string(), [0, 2**63 - 1, 20], "i8"),
    "view-past-the-end": lambda: forged(pa.string_view(), [[0] * 4, [13, 0, 0, 8]]),
    "view-of-no-buffer": lambda: forged(pa.string_view(), [[0] * 4, [13, 0, 1, 0]]),
    "view-offset-wraps": lambda: forged(pa.binary_view(), [[0] * 4, [13, 0, 0, -1]]),
    "view-length-negative": lambda: forged(pa.binary_view(), [[0] * 4, [-1, 0, 0, 1]]),
    "code-past-the-end": lambda: coded([0, 1], pa.array(["a"])),
    "code-negative": lambda: coded([0, -1], pa.array([5])),
    "code-of-a-bad-string": lambda: coded([0, 1], forged(pa.string(), [0, 21, 20])),
}


@pytest.mark.parametrize("make", MALFORMED.values(), ids=MALFORMED)
@pytest.mark.parametrize("method", ["update_many", "estimate_many", "query"])
def test_arrow_keys_that_point_outside_their_buffers_are_refused(engine, make, method):
    sketch = holding([1])
    with pytest.raises(ValueError, match="outside"):
        getattr(sketch, method)(make())
    assert sketch == holding([1])


def test_arrow_keys_may_end_at_their_buffers_last_byte(engine):
    assert holding(forged(pa.string(), [0, 20, 20])) == holding(["x" * 20, ""])
    assert holding(forged(pa.string_view(), [[0] * 4, [13, 0, 0, 7]])) == holding(["", "x" * 13])


READ_MALFORMED_DELTAS = """
import numpy as np, pyarrow as pa, streamsketch

views = pa.py_buffer(np.array([13, 0, 0, 2**31 - 1], "i4"))
deltas = pa.Array.from_buffers(pa.string_view(), 1, [None, views, pa.py_buffer(b"x" * 20)])
for keys in ([1], iter([1])):
    try:
        streamsketch.CountSketch(50).update_many(keys, deltas)
    except (TypeError, ValueError):
        print("refused")
"""


def test_arrow_strings_given_as_deltas_are_refused_unread():
    """It has a process of its own, because reading them is a segmentation fault."""
    command, home = [sys.executable, "-c", READ_MALFORMED_DELTAS], Path(streamsketch.__file__)
    done = subprocess.run(command, capture_output=True, text=True, timeout=60, cwd=home.parents[1])
    assert (done.returncode, done.stdout.split()) == (0, ["refused"] * 2)
