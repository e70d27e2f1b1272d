"""The rows of the speed benchmark on a `TopKSketch`'s life: filled, stored and added up later."""

from __future__ import annotations

from collections import Counter
from collections.abc import Callable, Iterable, Iterator, Sequence
from functools import partial
from typing import Any

import datasketches
import numpy as np
from racing import Data, Prepared, Race, Work, each

import streamsketch
from streamsketch import GroupedSketch, TopKSketch

LG_SIZE = 11
"""DataSketches then holds up to 1,536 keys, about as many as a default `TopKSketch` names."""


def frequent_strings() -> Any:
    return datasketches.frequent_strings_sketch(LG_SIZE)


def frequent_items() -> Any:
    return datasketches.frequent_items_sketch(LG_SIZE)


def top_of_all(sketches: Iterable[Any], make: Callable[[], Any] = frequent_strings) -> list[Any]:
    total = make()
    for sketch in sketches:
        total.merge(sketch)
    return total.get_frequent_items(datasketches.frequent_items_error_type.NO_FALSE_POSITIVES)[:10]


def filled(make: Callable[[], Any], keys: Sequence[object]) -> Any:
    sketch = make()
    for key in keys:
        sketch.update(key)
    return sketch


def keeping(call: Callable[[Any], object], items: Sequence[object]) -> Work:
    return lambda: [call(item) for item in items]


def _life(kind: str, keys: Sequence[object], size: int, count: int) -> Iterator[Race]:
    parts = [keys[at : at + size] for at in range(0, size * count, size)]
    make, codec = frequent_strings, ()
    if kind == "integers":
        make, codec = frequent_items, (datasketches.PyLongsSerDe(),)

    def race(name: str, ours: Work, theirs: Work, rival: str = "datasketches") -> Race:
        return Race(f"{name}, {size:,} {kind}", ours, {rival: theirs}, count)

    fills = [keeping(partial(filled, each_make), parts) for each_make in (TopKSketch, make)]
    yield race("Fill a new sketch", *fills)
    ours, theirs = (fill() for fill in fills)
    store, restore = type(theirs[0]).serialize, type(theirs[0]).deserialize
    if codec:
        store, restore = partial(store, serde=codec[0]), partial(restore, serde=codec[0])
    stores = keeping(TopKSketch.to_bytes, ours), keeping(store, theirs)
    yield race("Store", *stores)
    blobs, their_blobs = (work() for work in stores)
    yield race("Restore", keeping(streamsketch.from_bytes, blobs), keeping(restore, their_blobs))
    yield race(
        f"Roll up {count:,} stored, for each",
        lambda: streamsketch.merge_all(blobs).top_k(10),
        lambda: top_of_all(map(restore, their_blobs), make),
    )
    counters = keeping(lambda counter: counter.most_common(100), list(map(Counter, parts)))
    listing = keeping(lambda sketch: sketch.top_k(100).estimate, ours)
    yield race("`top_k(100)`", listing, counters, "Counter")


def lives(data: Data) -> Iterator[Race]:
    for kind, keys in (
        ("URLs", data.urls),
        ("words", data.words),
        ("integers", data.zipf.tolist()),
    ):
        for size, count in ((20, 2000), (20_000, 40)) if keys else ():
            yield from _life(kind, keys, size, count)


def _by_group(make: Callable[[], Any], groups: list[str], keys: list[str]) -> None:
    sketches: dict[str, Any] = {}
    for group, key in zip(groups, keys, strict=True):
        if (sketch := sketches.get(group)) is None:
            sketch = sketches[group] = make()
        if make is Counter:
            sketch[key] += 1
        else:
            sketch.update(key)


def shops(count: int, groups: int = 20) -> list[str]:
    return [
        f"shop-{group}" for group in np.random.default_rng(1).integers(groups, size=count).tolist()
    ]


def singles(data: Data) -> Iterator[Race]:
    keys = data.urls[:300_000]
    flat, groups = [f"{key}?{number}" for number, key in enumerate(keys)], shops(len(keys))
    rivals = {"datasketches": partial(filled, frequent_strings, flat)}
    yield Race(
        "Keys that never repeat, one a call", partial(filled, TopKSketch, flat), rivals, len(flat)
    )

    def grouped() -> None:
        sketch = GroupedSketch(TopKSketch())
        for group, key in zip(groups, keys, strict=True):
            sketch.update(group, key)

    makers = {"Counter": Counter, "datasketches": frequent_strings}
    rivals = {name: partial(_by_group, make, groups, keys) for name, make in makers.items()}
    yield Race("20 groups, one event a call", grouped, rivals, len(keys))


def large_k(data: Data) -> Iterator[Race]:
    """A million keys fill the larger sketch several times over."""
    flat = [f"{key:020}" for key in data.uniform.tolist()]
    for size in (1, 10_000):

        def feeding(k: int, size: int = size) -> Work:
            if size == 1:
                return each(TopKSketch(k).update, flat)
            batches = [flat[at : at + size] for at in range(0, len(flat), size)]
            return each(TopKSketch(k).update_many, batches)

        ours, small = (Prepared(partial(feeding, k)) for k in (10_000, 100))
        yield Race(f"k = 10,000, new keys, {size:,} a call", ours, {"k = 100": small})


GROUPS = lives, singles, large_k
