"""The extension neither crashes nor leaks, whatever it is given."""

import contextlib
import gc
import sys
import sysconfig
import tracemalloc
import weakref

import numpy as np
import pyarrow as pa
import pytest

from streamsketch import CountSketch, HeavyHitterSketch, TopKSketch
from streamsketch._keys.names import TEXT
from streamsketch._layout import NO_INTEGER, UNREAD
from streamsketch._state.summable import parts_of

from ..hostile import BUFFERS, REFUSALS, Index, each_call, holding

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
    marks = np.zeros(2, np.uint8)
    return {
        "fingerprint_integers": [layout.hashing, words(), True, words()],
        "fingerprint_objects": [packed, ["a", "b"], 0, 0, words(), spellings, marks],
        "fingerprint_floats": [layout.hashing, words(), 2.0**53, words(), marks],
        "mix": [words(3), words(3), words(3)],
        "fill": [words(), marks, 5],
        "number_labels": [words(), halves(2), words(), words()],
        "drop": [words(), marks, words()],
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
    arguments = replaced("fingerprint_objects", 2, 1)
    assert native._native.fingerprint_objects(*arguments) & UNREAD
    assert arguments[-1].tolist() == [NO_INTEGER, UNREAD]


@pytest.mark.parametrize(
    ("width", "picks", "rows", "salts"),
    [(0, 1, 1, 1), (9, 0, 1, 0), (9, 10, 1, 10), (9, 1, 2, 1), (9, 1, 513, 513), (2**31, 1, 2, 2)],
)
def test_native_functions_refuse_impossible_tables(native, width, picks, rows, salts):
    table, out = (width, picks, rows, bytes(8 * salts)), np.zeros(picks * rows, np.uint32)
    with pytest.raises(ValueError, match="inconsistent"):
        native._native.slots(table, np.zeros(1, np.uint64), out)


@pytest.mark.parametrize("matrix", [None, b"no matrix", parts_of(CountSketch(3))[0].matrix])
def test_a_sketch_bound_to_the_wrong_matrix_stays_on_the_general_path(native, matrix):
    sketch = holding([1])
    sketch._bind(*parts_of(sketch), matrix, ())
    sketch.update(2)
    assert sketch == holding([1, 2])


def named_chunk(start=0, end=3, row=0):
    """One update, whose name is a span of three bytes."""
    one, kinds = np.ones(1, np.uint64), np.full(1, NO_INTEGER, np.uint8)
    names = b"abc", np.array([TEXT], np.uint8), np.array([start]), np.array([end]), np.array([row])
    return one, one, b"", one.view(np.int64), 1.0, kinds, names


@pytest.mark.parametrize(
    "wrong", [{"start": -1}, {"end": 4}, {"start": 2, "end": 1}, {"row": 1}, {"row": -1}]
)
def test_names_stay_inside_their_buffers(native, wrong):
    state = parts_of(TopKSketch())[1]
    assert state.add(named_chunk())
    with pytest.raises(ValueError, match="inconsistent"):
        state.add(named_chunk(**wrong))
    assert state.total() == 1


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
    first = weakref.ref(parts_of(sketch)[1].counters())
    sketch.__init__(9)
    second = weakref.ref(parts_of(sketch)[1].counters())
    del sketch
    assert (first(), second()) == (None, None)


@pytest.mark.skipif(
    bool(sysconfig.get_config_var("Py_GIL_DISABLED")),
    reason="without the GIL, no class is kept from the collector",
)
def test_a_new_sketch_counts_as_one_object_toward_a_collection(native, no_collector):
    TopKSketch()
    before = gc.get_count()[0]
    sketches = [TopKSketch() for _ in range(1000)]
    assert gc.get_count()[0] - before < 1.5 * len(sketches)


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
