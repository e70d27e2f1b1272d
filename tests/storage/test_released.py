"""What release 1.0.0 gave, later releases give. If a test here fails, mend the library."""

import io
import json
import pickle

import pytest

from streamsketch import Estimates, PartialKey, SlidingWindow

from ..golden import released

DIMENSIONS = json.loads((released.FOLDER / "dimensions.json").read_text())


def unpickled(name):
    return pickle.loads((released.FOLDER / "pickles" / f"{name}.pickle").read_bytes())


@pytest.mark.filterwarnings("ignore:.*depth")
def test_the_same_arguments_give_the_same_dimensions():
    assert list(DIMENSIONS) == list(released.constructor_calls())
    assert {call: released.dimensions(call) for call in DIMENSIONS} == DIMENSIONS


def test_pickled_sketches_and_windows_open_and_go_on(engine):
    for name, expected in released.summaries():
        loaded, key = unpickled(name), released.SHAPES[name.removeprefix("window-")][1][0]
        assert (type(loaded), loaded) == (type(expected), expected)
        for item in (loaded, expected):
            item.update(key, 3)
        if isinstance(loaded, SlidingWindow):
            loaded, expected = loaded.sketch, expected.sketch
        assert loaded + expected == 2 * expected != expected


def test_pickled_estimates_open():
    exact, noisy, top = (unpickled(f"estimates-{name}") for name in ("exact", "noisy", "top"))
    assert {type(result) for result in (exact, noisy, top)} == {Estimates}
    assert (exact, exact.index.tolist()) == ({"a": 3, 7: -(2**60)}, ["a", 7, "a"])
    assert (noisy.upper > noisy.lower).all()
    assert noisy.noise > 0 == exact.noise
    assert list(top.items()) == [(unpickled("partial-key"), 9), ("tiny", -4)]
    assert "'tiny'" in repr(top)


def test_a_pickled_partial_key_opens():
    key = unpickled("partial-key")
    assert (type(key), key.prefix, key.seed, key.hash) == (PartialKey, "long", 5, "murmur3")
    assert (key.matches(released.LONG_KEY), key.matches("long")) == (True, False)


def test_new_pickles_name_public_paths_only():
    named = set()

    class Recording(pickle.Unpickler):
        def find_class(self, module, name):
            named.add(f"{module}.{name}")
            return super().find_class(module, name)

    for _, item in [*released.summaries(), *released.results()]:
        data = pickle.dumps(item)
        assert Recording(io.BytesIO(data)).load() == item
        assert b"_unpickle" not in data
    ours = {path for path in named if path.startswith("streamsketch")}
    assert len(ours) >= 7
    assert not [path for path in ours if "._" in path]
