"""Calls on windows and `merge_all` that a user may try: each gets its answer or its cure."""

from datetime import timedelta
from pathlib import Path

import pandas as pd
import pytest

from streamsketch import CountSketch, GroupedSketch, SlidingWindow, TopKSketch, merge_all

from ..support import holding


@pytest.fixture
def window(engine):
    window = SlidingWindow(GroupedSketch(TopKSketch()), 4, pane_length=60)
    window.update_many(list("abcd"), [1, 2, 4, 8], groups=list("xyxx"), times=[0, 60, 60, 180])
    return window


def test_a_span_of_one_group(window):
    assert window.last(3, group="x").top_k() == {"c": 4, "d": 8}
    assert window.between(0, 120, group="x").top_k() == {"a": 1, "c": 4}
    assert (window.between(group="y").total, window.total) == (2, 15)
    assert window.last(1, group="y") == window.between(group="absent") == TopKSketch()
    window.last(1, group="x").update("d")
    assert window.estimate("d", group="x") == 8
    with pytest.raises(TypeError, match="holds no groups"):
        SlidingWindow(TopKSketch(), 2).last(1, group="x")


def test_the_cures_that_a_window_names_work(window):
    with pytest.raises(AttributeError, match=r"window.between\(group=...\).exact"):
        window.exact  # noqa: B018
    assert window.between(group="x").exact
    with pytest.raises(TypeError, match=r"between\(window.end - span\)"):
        window.last(timedelta(minutes=3))
    assert window.between(window.end - timedelta(minutes=3)) == window.last(3)


@pytest.mark.parametrize(
    ("parts", "message"),
    [
        ({"monday": TopKSketch()}, r"not a dict: .* values\(\)"),
        (GroupedSketch(TopKSketch()), r"not a GroupedSketch: .* values\(\)"),
        (pd.DataFrame({"sketch": [b""]}), "not a DataFrame: pass the one column"),
        (TopKSketch(), "put it in a list"),
        ([TopKSketch(), (b"",)], "position 1: .* not tuple: if it is a row"),
        ([TopKSketch(), None], "position 1: .* only a column's nulls"),
        (["monday.sketch"], "streamsketch.load, paths"),
        ([Path("monday.sketch")], "streamsketch.load, paths"),
    ],
    ids=lambda value: type(value).__name__,
)
def test_merge_all_names_the_cure(parts, message):
    with pytest.raises(TypeError, match=message):
        merge_all(parts)


def test_merge_all_calls_the_merge_of_a_subclass(engine):
    class Marking(CountSketch):
        def merge(self, other):
            self.update("merges")
            return super().merge(other)

    parts = [holding(Marking(999), [count], ["a"]) for count in (1, 2, 4)]
    total = merge_all([*parts[:2], parts[2].to_bytes()])
    assert type(total) is Marking
    assert total == sum(parts)
    assert total.estimate_many(["a", "merges"]).tolist() == [7, 2]
    assert parts[0] == holding(CountSketch(999), [1], ["a"])
    assert merge_all(parts[:1]) is not parts[0]
    assert type(merge_all([], template=parts[0])) is Marking
    with pytest.raises(ValueError, match=r"position 1: .* width"):
        merge_all([parts[0], CountSketch(5)])
