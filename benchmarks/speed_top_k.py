"""The rows of the speed benchmark on `TopKSketch`, windows and groups."""

from __future__ import annotations

import collections
from collections.abc import Callable, Iterator
from functools import partial
from typing import Any

import datasketches
import heavykeeper
import numpy as np
from racing import COUNT, Data, Race, Work, each
from speed_rollups import filled, frequent_items

from streamsketch import CountSketch, GroupedSketch, SlidingWindow, TopKSketch

PEERS: dict[str, Callable[[], Any]] = {
    "datasketches": lambda: datasketches.frequent_items_sketch(10).update,
    "heavykeeper": lambda: heavykeeper.HeavyKeeper(100, 2048, 4, 0.9).add,
}


def afresh(make: Callable[[], Any], keys: list[Any]) -> Work:
    """Single calls on a new sketch, so that the time of learning the names is counted."""
    return lambda: each(make(), keys)()


def updates(data: Data) -> Iterator[Race]:
    uniform_strings = [f"{key % 10**10:010}" for key in data.uniform.tolist()]
    for stream, integers, strings in (
        ("", data.zipf, data.strings),
        ("uniform ", data.uniform, uniform_strings),
    ):
        listed = integers.tolist()
        rivals = {"datasketches": afresh(PEERS["datasketches"], listed)}
        work = partial(lambda keys: TopKSketch().update_many(keys), integers)
        yield Race(f"`TopKSketch`, {stream}int64 array", work, rivals)
        bulk = {
            "datasketches": afresh(
                lambda: datasketches.frequent_strings_sketch(10).update, strings
            ),
            "heavykeeper": partial(
                lambda keys: heavykeeper.HeavyKeeper(100, 2048, 4, 0.9).add_bulk(keys), strings
            ),
        }
        work = partial(work.func, strings)
        yield Race(f"`TopKSketch`, list of {stream}str", work, bulk)
        yield Race(
            f"`TopKSketch`, list of {stream}str, exact",
            work,
            {"Counter": partial(collections.Counter, strings)},
        )
        work = afresh(lambda: TopKSketch().update, listed)
        yield Race(f"`TopKSketch`, `update(key)`, {stream}int", work, rivals)
        rivals = {
            "datasketches": bulk["datasketches"],
            "heavykeeper": afresh(PEERS["heavykeeper"], strings),
        }
        yield Race(
            f"`TopKSketch`, `update(key)`, {stream}str",
            afresh(lambda: TopKSketch().update, strings),
            rivals,
        )


def nameless(keys: np.ndarray) -> TopKSketch:
    """The sketch of `keys`, with every name lost to larger keys that are then deleted."""
    sketch, crowd = TopKSketch(), TopKSketch()
    sketch.update_many(keys)
    crowd.update_many(-1 - np.arange(sketch.budget // 16), 2**40)
    return sketch + crowd - crowd


def questions(data: Data) -> Iterator[Race]:
    every = datasketches.frequent_items_error_type.NO_FALSE_NEGATIVES
    for stream, keys in (("", data.zipf), (", uniform", data.uniform)):
        ours, peer = TopKSketch(), filled(frequent_items, keys.tolist())
        ours.update_many(keys)
        rivals = {"datasketches": partial(peer.get_frequent_items, every)}
        yield Race(f"`TopKSketch`, `top_k()`{stream}", ours.top_k, rivals, items=1)
    (named := TopKSketch()).update_many(data.zipf)
    name = "`TopKSketch`, `top_k()` without names"
    yield Race(name, nameless(data.zipf).top_k, {"with names": named.top_k}, items=1)


def containers(data: Data) -> Iterator[Race]:
    random = np.random.default_rng(2)
    times, groups = (
        1.7e9 // 60 * 60 + random.integers(0, 3600, COUNT),
        random.integers(0, 100, COUNT),
    )
    times = times.astype(np.int64).astype("M8[s]")
    for name, make in (
        ("`CountSketch(2048)`", partial(CountSketch, 2048)),
        ("`TopKSketch`", TopKSketch),
    ):
        for kind, keys in (("int64", data.zipf), ("str", data.strings)):
            one = {"one sketch": partial(make().update_many, keys)}
            window = SlidingWindow(make(), 60, pane_length=60)
            work = partial(window.update_many, keys, times=times)
            yield Race(f"60 panes of {name}, {kind}", work, one)
            work = partial(GroupedSketch(make()).update_many, groups, keys)
            yield Race(f"100 groups of {name}, {kind}", work, one)


GROUPS = updates, questions, containers
