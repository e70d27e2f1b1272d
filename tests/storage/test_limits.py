"""Loading takes at most five times `max_bytes` of memory, however the bytes are spent."""

import datetime as dt
import tracemalloc
from decimal import Decimal

import numpy as np
import pytest

from streamsketch import (
    CorruptSketchError,
    CountSketch,
    GroupedSketch,
    SlidingWindow,
    TopKSketch,
    from_bytes,
)

COUNT = 400
ROWS, ZEROS = np.arange(COUNT), np.zeros(COUNT, int)


def grouped(template, groups, **times):
    made = GroupedSketch(template)
    made.update_many(groups, ZEROS[: len(groups)], 0, **times)
    return made


def one_group(key):
    return grouped(CountSketch(1, 1), [key])


def timed(template, **groups):
    window = SlidingWindow(template, COUNT, pane_length=1)
    window.update_many(ZEROS, times=ROWS, **groups)
    return window


def advanced():
    window = SlidingWindow(CountSketch(1, 1), COUNT)
    for _ in ROWS:
        window.advance()
        window.update(1)
    return window


def nested(key, depth):
    return nested((key,), depth - 1) if depth else key


SHAPES = {
    "zeros": lambda: one_group((0,) * 3000),
    "empty tuples": lambda: one_group(((),) * 3000),
    "dates": lambda: one_group((dt.date.max,) * 2000),
    "decimals": lambda: one_group((Decimal("0.1"),) * 2000),
    "wide text": lambda: one_group("x" * 50_000 + "😀"),
    "deep text": lambda: one_group(nested("x" * 50_000 + "😀", 16)),
    "empty groups": lambda: grouped(TopKSketch(budget=2**14), ROWS),
    "groups of windows": lambda: grouped(
        SlidingWindow(CountSketch(1, 1), 2, pane_length=1), ROWS, times=0
    ),
    "panes": lambda: timed(TopKSketch(budget=2**14)),
    "panes of groups": lambda: timed(GroupedSketch(CountSketch(1, 1)), groups=ZEROS),
    "format 1": advanced,
}


def peak_of_loading(data, max_bytes):
    """The most memory that was taken, and whether the data loaded."""
    tracemalloc.start()
    try:
        from_bytes(data, max_bytes=max_bytes)
        return tracemalloc.get_traced_memory()[1], True
    except CorruptSketchError:
        return tracemalloc.get_traced_memory()[1], False
    finally:
        tracemalloc.stop()


@pytest.mark.thorough
@pytest.mark.parametrize("make", SHAPES.values(), ids=SHAPES)
def test_loading_stays_within_five_times_max_bytes_or_is_refused(engine, make):
    data, outcomes = make().to_bytes(compress=True), []
    from_bytes(data)  # Imports and caches are no part of it.
    for max_bytes in (int(30_000 * 1.25**step) for step in range(16)):
        peak, loaded = peak_of_loading(data, max_bytes)
        assert peak <= 5 * max_bytes
        outcomes.append(loaded)
        if loaded:
            break
    assert (outcomes[0], outcomes[-1]) == (False, True)


def test_a_tuple_of_a_million_members_is_refused_before_it_is_built(native):
    peak, loaded = peak_of_loading(one_group_of_a_million(), 1_100_000)
    assert (peak < 3_300_000, loaded) == (True, False)


def one_group_of_a_million():
    made = GroupedSketch(CountSketch(1, 1))
    made.update((0,) * 1_000_000, "a")
    return made.to_bytes(compress=True)
