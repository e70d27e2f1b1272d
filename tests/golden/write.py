"""Wrote the files beside it: `python -m tests.golden.write DIRECTORY`.

Those files are released, and every later version must read them, so nothing is ever overwritten.
The answers in expected.json are the true values of the stream, and the checksums come from
tests/reference.py: neither is the library's word. Keys are written there as Python literals.
"""

import json
import pickle
import sys
from functools import partial
from itertools import product
from pathlib import Path

from streamsketch import (
    BlockHeavyHitterSketch,
    CountSketch,
    HeavyHitterSketch,
    SetQuerySketch,
    SlidingWindow,
)

from ..reference import PARAMETERS, Reference

SEEDS = {"xxh64": 0, "murmur3": 2**63 + 2**31 + 7}
TOP = partial(HeavyHitterSketch, 4, 0.5)

# Three keys that keep a value, and one that is added and then deleted.
SHAPES = {
    "count": (partial(CountSketch, 64, 5), [-7, "kéy", b"\xff\0", 2**64 - 1]),
    "set-query": (partial(SetQuerySketch, 4, 0.5), [2**64 - 1, "", b"\xff\0", -(2**63)]),
    "top-int": (TOP, [-(2**63), 2**64 - 1, 0, -1]),
    "top-str": (
        partial(TOP, key_type=str, max_key_bytes=8),
        ["kéy", "8 bytes!", "\ud800", "longer than the limit"],
    ),
    "top-bytes": (
        partial(TOP, key_type=bytes, max_key_bytes=4),
        [b"\xff\0", b"", b"four", b"longer"],
    ),
    "top-universe": (partial(TOP, universe=1000), [0, 999, 500, 1]),
    "blocks": (partial(BlockHeavyHitterSketch, 1000, 4, 2, 0.5), [4, 6, 999, 500]),
}

# Between them, the integers need every stored width. Sums of the floats are exact.
VALUES = {
    ("int64", "xxh64"): [40, -30, 20],
    ("int64", "murmur3"): [4000, -3000, 2000],
    ("float64", "xxh64"): [1.5, -2.0, 0.75],
    ("float64", "murmur3"): [-400.5, 534.0, 300.125],
}
WIDE, WIDEST = [400_000, -300_000, 200_000], [4 * 2**40, -3 * 2**40, 2 * 2**40]

# Each delta of the further update, one for each key.
FURTHER = {"int64": [1, -200, 70_000, 5], "float64": [0.1, -1 / 3, 1e9, 5.0]}


def describe(stored, sketch, values, panes=0):
    """The entry in expected.json for these bytes, which hold the vector `values`."""
    reference = Reference(stored)
    names = [*PARAMETERS[reference.cls].split(), "seed", "dtype", "hash"]
    names = ["error_norm" if name == "norm" else name for name in names]
    parameters = {name: getattr(sketch, name) for name in names}
    if "key_type" in parameters:
        parameters["key_type"] = sketch.key_type.__name__

    further = dict(zip(values, FURTHER[parameters["dtype"]], strict=True))
    if panes:
        reference.panes = [*reference.panes[1:], [0] * len(reference.panes[0])]
    for key, delta in further.items():
        reference.update(key, delta)
    return {
        "class": type(sketch).__name__,
        "panes": panes,
        "parameters": parameters,
        "values": {ascii(key): value for key, value in values.items()},
        "further": {ascii(key): delta for key, delta in further.items()},
        "checksum": reference.to_bytes()[-8:].hex(),
    }


def sketch_file(shape, dtype, hash, values):
    make, keys = SHAPES[shape]
    sketch = make(seed=SEEDS[hash], dtype=dtype, hash=hash)
    sketch.update_many([*keys, keys[-1]], [*values, 9, -9])
    return sketch, describe(sketch.to_bytes(), sketch, dict(zip(keys, [*values, 0], strict=True)))


def window_file(shape, dtype, hash, values):
    """Three panes with a key each. A fourth key was in a pane that has expired."""
    make, keys = SHAPES[shape]
    window = SlidingWindow(make(seed=SEEDS[hash], dtype=dtype, hash=hash), 3)
    window.update(keys[-1], 9)
    for key, value in zip(keys[:-1], values, strict=True):
        window.advance()
        window.update(key, value)
    vector = dict(zip(keys, [*values, 0], strict=True))
    return window, describe(window.to_bytes(), window.sketch, vector, panes=3)


def files():
    """Each file's name, bytes and entry."""

    def stored(name, target, entry):
        return f"{name}.sketch", target.to_bytes(compress=len(target.to_bytes()) > 3000), entry

    for shape, ((dtype, hash), values) in product(SHAPES, VALUES.items()):
        yield stored(f"{shape}-{dtype}-{hash}", *sketch_file(shape, dtype, hash, values))
    for width, values in ((4, WIDE), (8, WIDEST)):
        yield stored(f"count-{width}-byte", *sketch_file("count", "int64", "xxh64", values))
    for shape, (dtype, hash) in zip(
        ["count", "top-str", "set-query", "blocks"], VALUES, strict=True
    ):
        made = window_file(shape, dtype, hash, VALUES[dtype, hash])
        yield stored(f"window-{shape}-{dtype}-{hash}", *made)
    sketch, entry = sketch_file("set-query", "int64", "xxh64", WIDE)
    yield "set-query.pickle", pickle.dumps(sketch, protocol=4), entry


def main(directory):
    contents, entries = {}, {}
    for name, data, entry in files():
        contents[name], entries[name] = data, entry
    rows = [
        f'  "{name}": {{\n'
        + ",\n".join(f'    "{field}": {json.dumps(value)}' for field, value in entry.items())
        + "\n  }"
        for name, entry in entries.items()
    ]
    contents["expected.json"] = ("{\n" + ",\n".join(rows) + "\n}\n").encode()

    if existing := [name for name in contents if (directory / name).exists()]:
        sys.exit(f"{directory / existing[0]} exists, so nothing was written")
    directory.mkdir(parents=True, exist_ok=True)
    for name, data in contents.items():
        (directory / name).write_bytes(data)


if __name__ == "__main__":
    if len(sys.argv) != 2:
        sys.exit("usage: python -m tests.golden.write DIRECTORY")
    main(Path(sys.argv[1]))
