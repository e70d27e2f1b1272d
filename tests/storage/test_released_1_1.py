"""What release 1.1.0 gave, later releases give. If a test here fails, mend the library."""

import json
import pickle

from streamsketch import CorruptSketchError, Estimates, PartialKey, load

from ..golden import released_1_1 as released
from ..support import covers


def test_the_same_arguments_give_the_same_dimensions():
    pinned = json.loads((released.FOLDER / "dimensions.json").read_text())
    assert {call: released.dimensions(call) for call in released.constructor_calls()} == pinned


def test_stored_files_and_pickles_open_intact_and_merge(engine):
    expected = dict(released.containers())
    paths = [path for path in released.FOLDER.iterdir() if path.stem in expected]
    assert len(paths) == 2 * len(expected) - 6
    for path in paths:
        item = expected[path.stem]
        loaded = load(path) if path.suffix == ".sketch" else pickle.loads(path.read_bytes())
        assert (type(loaded), repr(loaded), loaded) == (type(item), repr(item), item)
        assert getattr(loaded, "late", 0) == getattr(item, "late", 0)
        assert loaded + item == item + item != item
        if path.suffix == ".sketch":
            assert loaded.to_bytes() == load(path).copy().to_bytes()


def test_a_stored_window_goes_on(engine):
    window = load(released.FOLDER / "timed-groups-top-k-int64-1500.sketch")
    assert window.sketch["shop", 0].top_k(1) == {1: 3 * 9001}
    window.update("new", 10**6, time=released.START + 180, group=("shop", 0))
    top = window.sketch["shop", 0].top_k(2)
    assert list(top) == ["new", 1]
    assert covers(top, [10**6, 2 * 9001]).all()


def test_a_sketch_that_was_exact_to_the_brim_stays_so(engine):
    sketch = load(released.FOLDER / "brim.sketch")
    assert (sketch.exact, sketch.top_k(999)) == (True, dict.fromkeys(range(538), 1))


def test_pickled_results_and_errors_open():
    top, query, partial, error = pickle.loads(
        (released.FOLDER / "results.pickle").read_bytes()
    ).values()
    assert {type(top), type(query), type(partial)} == {Estimates}
    assert list(top.items())[:3] == [(1, 9001), (("pair", 2), 4501), ("key 3", 3001)]
    assert (top.cutoff, query.cutoff, query["key 3"]) == (1501, None, 3001)
    assert (type(partial.index[0]), partial["x" * 10**4]) == (PartialKey, 7)
    assert (type(error), str(error)) == (CorruptSketchError, "damaged")
