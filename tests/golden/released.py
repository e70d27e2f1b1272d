"""Wrote `dimensions.json` and `pickles/`, on release 1.0.0: `python -m tests.golden.released`.

Nothing is ever overwritten. The tests build the same objects from the recipes here.
"""

import json
import pickle
from itertools import product
from pathlib import Path

import streamsketch
from streamsketch import CountSketch, HeavyHitterSketch, PartialKey, SetQuerySketch, SlidingWindow

from .write import SHAPES

FOLDER = Path(__file__).parent
DIMENSIONS = ("width", "depth", "cells", "repetitions", "locator_rows", "locator_width", "nbytes")
LONG_KEY = "longer than the limit"


def constructor_calls():
    for eps, failure in product((1, 0.3, 0.1, 0.007), (0.4, 0.01, 1e-7)):
        yield f"CountSketch.for_error({eps}, {failure})"
    yield from ("CountSketch(1)", "CountSketch(1001, 64)", "SetQuerySketch(9, cells=77)")
    for k, eps in product((1, 3, 16, 17, 100, 2500), (1, 0.37, 0.1)):
        for more in ("", ", norm=1", ", failure=1e-6", ", depth=3, repetitions=3", ", depth=2"):
            yield f"SetQuerySketch({k}, {eps}{more})"
        for more in ("", ", key_type=str", ", key_type=bytes, max_key_bytes=5"):
            yield f"HeavyHitterSketch({k}, {eps}{more})"
        for universe in (1, 10**4, 2**40):
            yield f"HeavyHitterSketch({k}, {eps}, universe={universe})"
    for (n, size), blocks, eps in product(
        ((30, 1), (1000, 7), (10**7, 256), (10**12, 1000)), (1, 4, 30), (1, 0.37, 0.1)
    ):
        yield f"BlockHeavyHitterSketch({n}, {size}, {blocks}, {eps})"


def dimensions(call):
    sketch = eval(call, vars(streamsketch).copy())
    return {name: getattr(sketch, name) for name in DIMENSIONS if hasattr(sketch, name)}


def summaries():
    """A sketch and a window of each shape, by name."""
    for shape, (make, keys) in SHAPES.items():
        sketch = make(seed=11, dtype="float64" if shape in ("count", "blocks") else "int64")
        sketch.update_many(keys, [4, -3, 2, 1])
        yield shape, sketch
        if shape not in ("top-str", "top-bytes"):
            window = SlidingWindow(sketch, 2)
            for key in keys[1:]:
                window.advance()
                window.update(key, 5)
            yield f"window-{shape}", window


def results():
    exact, noisy = SetQuerySketch(3), CountSketch(16, dtype="float64")
    exact.update_many({"a": 3, 7: -(2**60)})
    noisy.update_many(range(200), 0.5)
    top = HeavyHitterSketch(2, key_type=str, max_key_bytes=4, seed=5, hash="murmur3")
    top.update_many({LONG_KEY: 9, "tiny": -4})
    yield "estimates-exact", exact.query(["a", 7, "a"])
    yield "estimates-noisy", noisy.query(range(3))
    yield "estimates-top", top.top_k()
    yield "partial-key", next(key for key in top.top_k() if isinstance(key, PartialKey))


def main():
    with open(FOLDER / "dimensions.json", "x") as file:
        rows = (f'  "{call}": {json.dumps(dimensions(call))}' for call in constructor_calls())
        file.write("{\n" + ",\n".join(rows) + "\n}\n")
    for (name, item), protocol in zip([*summaries(), *results()], [2, 4] * 9, strict=False):
        with open(FOLDER / "pickles" / f"{name}.pickle", "xb") as file:
            pickle.dump(item, file, protocol)


if __name__ == "__main__":
    main()
