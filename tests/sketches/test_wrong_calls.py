"""Objects in odd states, and wrong calls."""

import copy
import gc
import inspect
import operator
import pickle

import numpy as np
import pytest

from streamsketch import CountSketch, SlidingWindow

from ..hostile import holding


@pytest.mark.parametrize("windowed", [False, True])
def test_an_object_whose_init_never_ran_raises(kind, windowed, tmp_path):
    made = SlidingWindow(kind.make(), 2) if windowed else kind.make()
    cls, key = type(made), kind.key(1)
    bare = cls.__new__(cls)
    given = {"key": key, "keys": [key], "S": [key], "b": [0], "other": made}
    given |= {"dtype": float, "width": 1, "time": 0, "panes": 1, "level": 1, "budget": 2**14}
    given |= {"path": tmp_path / "sketch", "pieces": [], "k": 1}

    def use(name):
        member = getattr(bare, name)
        parameters = [
            p for p in inspect.signature(member).parameters.values() if p.kind != p.VAR_KEYWORD
        ]
        member(*(given[p.name] for p in parameters if p.default is p.empty))

    for name in dir(cls):
        if not name.startswith("_") and not inspect.ismethod(getattr(cls, name)):
            with pytest.raises(AttributeError):
                use(name)
    for function in (repr, copy.copy, pickle.dumps, lambda item: operator.eq(made, item)):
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
        ("estimate", (2.0**53,), {}),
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


def test_both_engines_name_the_delta_first_if_the_key_is_bad_too(engine):
    with pytest.raises(TypeError, match="delta"):
        CountSketch(9).update(2**70, "one")
