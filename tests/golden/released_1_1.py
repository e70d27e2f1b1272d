"""Wrote `release_1_1/`, on release 1.1.0: `python -m tests.golden.released_1_1`.

Nothing is ever overwritten. The tests build the same objects from the recipes here.
"""

import json
import pickle
from itertools import cycle, product
from pathlib import Path

import streamsketch
from streamsketch import GroupedSketch, SlidingWindow, TopKSketch

from .write import SHAPES

FOLDER = Path(__file__).parent / "release_1_1"
START = 1_700_000_040


def constructor_calls():
    yield from (f"TopKSketch({k})" for k in (1, 100, 102, 103, 205, 1000, 10_000))
    for k, budget in product((1, 5000), (2**14, 2**15 - 1, 2**15, 50_000, 300_000, 2**22 + 1)):
        yield f"TopKSketch({k}, budget={budget})"


def dimensions(call):
    sketch = eval(call, vars(streamsketch).copy())
    return {"k": sketch.k, "budget": sketch.budget, "counters": len(sketch.counters)}


def skewed(count):
    """Key i has about 9,000 / i, and the keys are of three types."""
    keys = [(f"key {i}", i, ("pair", i))[i % 3] for i in range(1, count)]
    return keys, [9000 // i + 1 for i in range(1, count)]


def filled(template, keys, deltas, grouped=False, timed=None):
    """In three panes, with some events out of order and, if `timed`, one that is late."""
    item = GroupedSketch(template) if grouped else template.empty_like()
    groups = [("shop", i % 2) for i in range(len(keys))]
    if timed is None:
        item.update_many(*[groups] * grouped, keys, deltas)
        return item
    item = SlidingWindow(item, 3, **({"pane_length": 60, "max_jump": 600} if timed else {}))
    for pane in (0, 2, 1, -5) if timed else range(3):
        beside = ({"groups": groups} if grouped else {}) | (
            {"times": START + 60 * pane + 7} if timed else {}
        )
        item.update_many(keys, deltas, **beside)
        if not timed and pane < 2:
            item.advance()
    return item


def containers():
    for dtype, count in product(("int64", "float64"), (9, 1500)):
        template = TopKSketch(5, budget=2**14, dtype=dtype, seed=3)
        for grouped, timed in product((False, True), (None, False, True)):
            name = {None: "", False: "manual-", True: "timed-"}[timed] + "groups-" * grouped
            yield f"{name}top-k-{dtype}-{count}", filled(template, *skewed(count), grouped, timed)
    for shape, (make, keys) in SHAPES.items():
        if shape not in ("top-str", "top-bytes"):
            yield f"timed-groups-{shape}", filled(make(), keys, [4, -3, 2, 1], True, True)
    brim = TopKSketch(budget=2**14)
    brim.update_many(range(538))  # One more key would end its exactness.
    yield "brim", brim


def results():
    crowded = filled(TopKSketch(5, budget=2**14), *skewed(1500))
    yield "top", crowded.top_k()
    yield "query", crowded.query(["key 3", 1000])
    yield "partial", filled(TopKSketch(budget=2**14), ["x" * 10**4], [7]).top_k()
    yield "error", streamsketch.CorruptSketchError("damaged")


def main():
    FOLDER.mkdir()
    rows = (f'  "{call}": {json.dumps(dimensions(call))}' for call in constructor_calls())
    (FOLDER / "dimensions.json").write_text("{\n" + ",\n".join(rows) + "\n}\n")
    for (name, item), protocol in zip(containers(), cycle((2, 4, 5))):
        (FOLDER / f"{name}.sketch").write_bytes(item.to_bytes(compress=True))
        if not name.endswith("float64-1500"):
            (FOLDER / f"{name}.pickle").write_bytes(pickle.dumps(item, protocol))
    (FOLDER / "results.pickle").write_bytes(pickle.dumps(dict(results()), 4))


if __name__ == "__main__":
    main()
