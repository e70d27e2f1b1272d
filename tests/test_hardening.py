"""No input may crash, hang or leak, however it behaves while it is being read."""

import contextlib
import copy
import gc
import inspect
import operator
import pickle
import subprocess
import sys
import tracemalloc
import weakref
from pathlib import Path

import numpy as np
import pyarrow as pa
import pytest

import streamsketch
from streamsketch import CountSketch, HeavyHitterSketch, SlidingWindow
from streamsketch.sketches import state_of

LONG = 2**16 + 10
REFUSALS = (TypeError, ValueError, OverflowError)


class Index:
    """An integer that runs `action` whenever it is read."""

    def __init__(self, value, action=lambda: None):
        self.value, self.action = value, action

    def __index__(self):
        self.action()
        return self.value


def holding(keys, deltas=None):
    sketch = CountSketch(50, 3)
    sketch.update_many(keys, deltas)
    return sketch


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
def test_estimates_of_a_list_that_is_cleared_are_whole_or_refused(engine, length):
    keys = [7] * length
    keys[0] = Index(7, keys.clear)
    with contextlib.suppress(RuntimeError):
        assert holding([7]).estimate_many(keys).tolist() == [1] * length


CALLS = {
    "update-key": lambda sketch, item: sketch.update(item),
    "update-delta": lambda sketch, item: sketch.update(1, item),
    "update-named-delta": lambda sketch, item: sketch.update(1, delta=item),
    "batch-key": lambda sketch, item: sketch.update_many([1, item]),
    "batch-delta": lambda sketch, item: sketch.update_many([1, 2], [1, item]),
    "estimate": lambda sketch, item: sketch.estimate(item),
    "estimate-many": lambda sketch, item: sketch.estimate_many([1, item]),
    "query": lambda sketch, item: sketch.query([1, item]),
}
each_call = pytest.mark.parametrize("call", CALLS.values(), ids=CALLS)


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
def test_a_masked_scalar_is_refused(engine, call):
    with pytest.raises(TypeError, match="missing"):
        call(holding([1]), np.ma.array(5, mask=True))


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


def test_a_float_is_no_key_even_with_an_index_method(engine):
    with pytest.raises(TypeError, match="float"):
        holding([]).update(disguised(2.0))


# Buffers.

BUFFERS = {
    "unaligned": lambda a: np.frombuffer(bytearray(1) + a.tobytes(), a.dtype, offset=1),
    "strided": lambda a: a.repeat(3)[::3],
    "reversed": lambda a: a[::-1].copy()[::-1],
    "read-only": lambda a: np.frombuffer(a.tobytes(), a.dtype),
    "byte-swapped": lambda a: a.astype(a.dtype.newbyteorder()),
    "packed-field": lambda a: np.rec.fromarrays([a.astype("u1"), a])["f1"],
    "memoryview": lambda a: memoryview(a.repeat(2))[::2],
    "unaligned-arrow": lambda a: pa.Array.from_buffers(
        pa.from_numpy_dtype(a.dtype), len(a), [None, pa.py_buffer(b"\0" + a.tobytes())[1:]]
    ),
}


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


# Objects in odd states, and wrong calls.


@pytest.mark.parametrize("windowed", [False, True])
def test_an_object_whose_init_never_ran_raises(kind, windowed, tmp_path):
    whole = SlidingWindow(kind.make(), 2) if windowed else kind.make()
    cls, key = type(whole), kind.key(1)
    bare = cls.__new__(cls)
    given = {"key": key, "keys": [key], "S": [key], "b": [0], "other": whole}
    given["path"] = tmp_path / "sketch"

    def use(name):
        member = getattr(bare, name)
        parameters = inspect.signature(member).parameters.values()
        member(*(given[p.name] for p in parameters if p.default is p.empty))

    for name in dir(cls):
        if not name.startswith("_") and not inspect.ismethod(getattr(cls, name)):
            with pytest.raises(AttributeError):
                use(name)
    for function in (repr, copy.copy, pickle.dumps, lambda item: operator.eq(whole, item)):
        with pytest.raises(AttributeError):
            function(bare)


def test_a_second_init_starts_afresh_and_leaves_old_views_valid(engine):
    sketch = CountSketch(10_000, dtype="float64")
    sketch.update("a", 0.5)
    view = sketch.counters
    sketch.__init__(50, 3)
    gc.collect()
    sketch.update("b")
    assert sketch == holding(["b"])
    assert np.abs(view).sum() == 2.5


def test_a_refused_second_init_changes_nothing(engine):
    sketch = holding([1])
    with pytest.raises(ValueError, match="limit"):
        sketch.__init__(2**31, 64)
    sketch.update(2)
    assert sketch == holding([1, 2])


@pytest.mark.parametrize(
    ("method", "arguments", "keywords"),
    [
        ("update", (), {}),
        ("update", (1, 2, 3), {}),
        ("update", (), {"delta": 1}),
        ("update", (1,), {"weight": 1}),
        ("update", (1,), {"δ": 1}),
        ("update", (1,), {"key": 1}),
        ("update", (1, 2), {"delta": 1}),
        ("update", (1,), {"delta": 1, "extra": 1}),
        ("update", (1, None), {}),
        ("update", (1, "2"), {}),
        ("update", ([1],), {}),
        ("update", (np.array([1]),), {}),
        ("estimate", (), {}),
        ("estimate", (1, 2), {}),
        ("estimate", (1,), {"key": 1}),
        ("estimate", (), {"keys": 1}),
        ("estimate", (1.0,), {}),
    ],
)
def test_wrong_arguments_are_a_type_error(engine, method, arguments, keywords):
    sketch = holding([1])
    with pytest.raises(TypeError):
        getattr(sketch, method)(*arguments, **keywords)
    assert sketch == holding([1])


def test_arguments_may_be_named_in_any_order(engine):
    sketch = holding([])
    sketch.update(delta=2, key=5)
    sketch.update(5, delta=3)
    assert sketch.estimate(key=5) == 5


# The private functions.


def sound_calls():
    """For each function of the extension, arguments that it accepts."""
    layout = HeavyHitterSketch(1, 1, key_type=str, max_key_bytes=2)._layout
    table, packed = layout.table, layout.packed

    def words(count=2):
        return np.zeros(count, np.uint64)

    def halves(count):
        return np.zeros(count, np.uint32)

    slots, spellings = np.array([0, 3, 4, 7], np.uint32), np.zeros(8, np.uint8)
    return {
        "fingerprint_integers": [layout.hashing, words(), True, words()],
        "fingerprint_objects": [packed, ["a", "b"], 0, words(), spellings],
        "fingerprint_spans": [packed, b"ab", words(), words(), words(), spellings],
        "fingerprint_views": [packed, halves(8), (b"ab",), words(), spellings],
        "add": [packed, words(layout.size), words(3), words(3), bytes(12), words(3), False],
        "slots": [table, words(), halves(2 * table.depth)],
        "estimate": [table, words(table.size), words(), False, words()],
        "medians": [slots, 2, words(4), False, words()],
        "scatter": [slots, 2, words(), False, words(4)],
        "gather": [slots, 2, words(4), words()],
        "renumber": [slots, halves(4), halves(4), halves(4)],
        "peel": [slots, 2, words(4), 1, False, words(), np.zeros(2, np.uint16)],
    }


def replaced(name, place, value):
    arguments = sound_calls()[name]
    arguments[place] = value
    return arguments


@pytest.mark.parametrize("name", sound_calls())
def test_native_functions_refuse_short_strided_and_unaligned_buffers(native, name):
    function = getattr(native._native, name)
    function(*sound_calls()[name])
    for place, good in enumerate(sound_calls()[name]):
        if isinstance(good, np.ndarray):
            bad = [good[:-1], BUFFERS["strided"](good), None]
            for wrong in bad + [BUFFERS["unaligned"](good)] * (good.itemsize > 1):
                with pytest.raises((TypeError, ValueError)):
                    function(*replaced(name, place, wrong))


@pytest.mark.parametrize(
    ("name", "place", "value"),
    [
        ("fingerprint_objects", 2, -1),
        ("add", 4, bytes(11)),
        ("medians", 1, 0),
        ("gather", 1, -2),
        ("scatter", 0, np.array([0, 1, 2, 2**32 - 1], np.uint32)),
        ("renumber", 1, np.full(4, 9, np.uint32)),
        ("peel", 3, 0),
    ],
)
def test_native_functions_refuse_numbers_out_of_range(native, name, place, value):
    with pytest.raises(ValueError, match="inconsistent"):
        getattr(native._native, name)(*replaced(name, place, value))


def test_native_hashing_stops_at_the_end_of_a_list(native):
    assert not native._native.fingerprint_objects(*replaced("fingerprint_objects", 2, 1))


@pytest.mark.parametrize(
    ("width", "picks", "rows", "salts"),
    [(0, 1, 1, 1), (9, 0, 1, 0), (9, 10, 1, 10), (9, 1, 2, 1), (9, 1, 513, 513), (2**31, 1, 2, 2)],
)
def test_native_functions_refuse_impossible_tables(native, width, picks, rows, salts):
    table, out = (width, picks, rows, bytes(8 * salts)), np.zeros(picks * rows, np.uint32)
    with pytest.raises(ValueError, match="inconsistent"):
        native._native.slots(table, np.zeros(1, np.uint64), out)


@pytest.mark.parametrize("place", range(3))
def test_a_failed_bind_leaves_a_sketch_on_the_general_path(native, place):
    sketch = holding([1])
    arguments = list(state_of(sketch).binding())
    arguments[place] = arguments[place][:-1]
    with pytest.raises((TypeError, ValueError)):
        sketch._bind(*arguments)
    sketch.update(2)
    assert sketch == holding([1, 2])


# Leaks.


def attempt(function, *arguments):
    with contextlib.suppress(*REFUSALS):
        function(*arguments)


def references(objects):
    gc.collect(0)
    return [sys.getrefcount(item) for item in objects]


@pytest.fixture
def no_collector():
    """New garbage then stays in the youngest generation, which is quick to collect."""
    gc.disable()
    yield
    gc.enable()


@each_call
def test_calls_keep_no_reference_to_their_arguments(engine, call, no_collector):
    sketch, large, huge = holding([]), int("9" * 12), int("9" * 30)
    items = [large, huge, Index(large), Index(huge), Index("a"), np.int64(5), float("0.5")]
    items += ["".join(parts) for parts in ("ab", "aé", "a\ud800")] + [bytes(5), object()]
    before = references([sketch, *items])
    for place in range(len(items)):
        attempt(call, sketch, items[place])
        attempt(sketch.update, items[place], Index(0, lambda: int("no number")))
    assert references([sketch, *items]) == before


@pytest.mark.parametrize("name", sound_calls())
def test_native_functions_release_their_buffers(native, name, no_collector):
    function, arguments = getattr(native._native, name), sound_calls()[name]
    watched = [item for item in arguments if isinstance(item, np.ndarray | tuple | list)]
    before = references(watched)
    function(*arguments)
    for place in range(len(arguments)):
        for wrong in (None, bytearray(3)):
            attempt(function, *arguments[:place], wrong, *arguments[place + 1 :])
    assert references(watched) == before


def test_views_release_the_buffers_opened_before_a_bad_one(native):
    opened = bytearray(5)
    with pytest.raises(TypeError):
        native._native.fingerprint_views(*replaced("fingerprint_views", 2, (opened, None)))
    opened.clear()  # BufferError if it is still exported.


def test_dropping_or_rebuilding_a_sketch_frees_its_counters(engine, no_collector):
    sketch = holding([1])
    first = weakref.ref(state_of(sketch).read(np.asarray))
    sketch.__init__(9)
    second = weakref.ref(state_of(sketch).read(np.asarray))
    del sketch
    assert (first(), second()) == (None, None)


def test_hashing_leaves_no_copy_inside_a_string(engine):
    key = "".join(["é"] * 1000)
    size = sys.getsizeof(key)
    holding([key]).update(key)
    assert sys.getsizeof(key) == size


def test_repeated_calls_do_not_grow_memory(engine, no_collector):
    sketch, text = holding([]), "é\ud800" * 5000
    views = pa.array(["x" * 20] * 2, pa.string_view())
    views = pa.Array.from_buffers(views.type, 2, views.buffers() + views.buffers()[2:] * 100)

    def traced_after(rounds):
        for _ in range(rounds):
            sketch.update(text)
            sketch.estimate(text)
            sketch.update_many(views)
            attempt(sketch.update, text, 0.5)
            attempt(sketch.update_many, [text, None])
            attempt(sketch.update_many, [text] * 2, 2**63 - 1)
        gc.collect(0)
        return tracemalloc.get_traced_memory()[0]

    tracemalloc.start()
    try:
        warm = traced_after(5)
        assert traced_after(30) - warm < 100_000  # One leak a round is at least 240,000.
    finally:
        tracemalloc.stop()
