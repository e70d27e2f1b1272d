import collections
import copy
import pickle

import numpy as np
import pytest

from streamsketch import CountSketch, IncompatibleSketchError, SlidingWindow, from_bytes, load

from ..support import holding


@pytest.mark.parametrize("panes", [1, 4])
def test_a_window_is_the_sum_of_its_last_panes(kind, panes):
    template = kind.filled(0)
    window, recent = SlidingWindow(template, panes), collections.deque(maxlen=panes)
    for step, jump in enumerate([1, 1, 2, 1, 1, 1, 3, 10**18, 1, 1]):
        window.advance(jump)
        window.advance(0)
        window.update_many(*kind.stream(step))
        recent.extend([kind.make()] * min(jump - 1, panes) + [kind.filled(step)])
        assert window.sketch == sum(recent)
    assert template == kind.filled(0)


@pytest.mark.parametrize("dtype", ["int64", "float64"])
@pytest.mark.thorough
def test_thousands_of_steps_leave_no_drift(engine, dtype):
    random, template = np.random.default_rng(0), CountSketch(8, dtype=dtype)
    window, recent = SlidingWindow(template, 5), collections.deque(maxlen=5)
    for step in range(3000):
        key, delta = step % 7, random.normal() * 10.0 ** random.integers(-3, 17)
        delta = int(delta) if dtype == "int64" else delta
        window.advance()
        window.update(key, delta)
        recent.append(holding(template.copy(), [delta], [key]))
        if step % 7 == 0:
            assert window.sketch.to_bytes() == sum(recent).to_bytes()
    window.advance(5)
    assert window.sketch == template


def test_the_sketch_is_a_snapshot():
    window = SlidingWindow(CountSketch(99), 2)
    snapshot = window.sketch
    window.update("a")
    window.sketch.update("a", 10)
    assert (snapshot.estimate("a"), window.sketch.estimate("a")) == (0, 1)


def test_a_restored_window_expires_as_the_original_does(kind, tmp_path):
    window = SlidingWindow(kind.make(), 3)
    for step in range(4):
        window.advance()
        window.update_many(*kind.stream(step))
    window.save(tmp_path / "w", compress=True)
    twins = [load(tmp_path / "w"), SlidingWindow.from_bytes(window.to_bytes())]
    twins += [pickle.loads(pickle.dumps(window)), copy.copy(window), copy.deepcopy(window)]
    for twin in twins:
        assert (twin, twin.panes) == (window, 3)
        twin.update_many(*kind.stream(9))
        twin.advance()
        assert twin != window
        assert twin.sketch == kind.filled(2) + kind.filled(3) + kind.filled(9)


def test_a_sum_that_overflows_is_refused_only_while_it_lasts():
    window = SlidingWindow(CountSketch(9), 3)
    for _ in range(2):
        assert window.sketch.estimate("a") in (0, 2**62)
        window.update("a", 2**62)
        window.advance()
    with pytest.raises(OverflowError):
        _ = window.sketch
    window.advance()
    assert window.sketch.estimate("a") == 2**62


def test_bad_arguments_and_classes_are_refused():
    sketch = CountSketch(9)
    with pytest.raises(TypeError, match="template"):
        SlidingWindow(CountSketch, 2)
    with pytest.raises(ValueError, match="panes"):
        SlidingWindow(sketch, 0)
    with pytest.raises(ValueError, match="steps"):
        SlidingWindow(sketch, 2).advance(-1)
    with pytest.raises(IncompatibleSketchError, match="holds a SlidingWindow"):
        CountSketch.from_bytes(SlidingWindow(sketch, 1).to_bytes())
    with pytest.raises(IncompatibleSketchError, match="holds a CountSketch"):
        SlidingWindow.from_bytes(sketch.to_bytes())
    assert from_bytes(SlidingWindow(sketch, 1).to_bytes()).panes == 1


def test_windows_without_times_merge_newest_pane_to_newest_pane(kind):
    a, b = (SlidingWindow(kind.make(), 3) for _ in range(2))
    for window, streams in ((a, [1, 2]), (b, [3, 4, 5, 6])):
        for stream in streams:
            window.advance()
            window.update_many(*kind.stream(stream))
            assert window.sketch != kind.make()
    total = a + b
    a.merge(b)
    for streams in ([1, 2, 4, 5, 6], [1, 2, 5, 6], [2, 6]):
        assert total.sketch == a.sketch == sum(map(kind.filled, streams))
        total.advance()
        a.advance()


def test_a_subclass_with_the_first_releases_signatures_works_in_a_window(engine):
    class Lower(CountSketch):
        def update(self, key, delta=1):
            super().update(key.lower(), delta)

        def update_many(self, keys, deltas=None, *, threads=1):
            super().update_many(map(str.lower, keys), deltas)

    window = SlidingWindow(Lower(99), 2)
    window.update("A")
    window.update_many(["A"])
    assert window.sketch.estimate("a") == 2
