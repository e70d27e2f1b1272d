"""Wrote the files in `format_3/`: `python -m tests.golden.write_3`. None is ever overwritten.

A `.pieces` file has one piece on each line, in hexadecimal.
"""

import pickle
from pathlib import Path

from streamsketch import DifferenceSketch

from .write_2 import FEW, containing

FOLDER = Path(__file__).parent / "format_3"

VECTOR = FEW | {1: 2**63 - 1, 2: -(2**63) + 1, 3: 1, (b"a", ("b", b"c")): -1}
SKETCHES = {
    "difference": {"k": 30},
    "difference-names": {"k": 30, "max_key_bytes": 32, "seed": 2**63 + 5},
    "difference-murmur3": {"k": 4000, "max_key_bytes": 7, "seed": 7, "hash": "murmur3"},
}


def objects():
    for name, options in SKETCHES.items():
        sketch = DifferenceSketch(**options)
        sketch.update_many(VECTOR, nulls="count")
        yield name, sketch
    yield "groups-difference", containing(DifferenceSketch(2, max_key_bytes=4), True, None)


def main():
    FOLDER.mkdir(exist_ok=True)
    for name, item in objects():
        with (FOLDER / f"{name}.sketch").open("xb") as file:
            file.write(item.to_bytes())
        if name in SKETCHES:
            with (FOLDER / f"{name}.pieces").open("x") as file:
                file.writelines(f"{piece.hex()}\n" for piece in item.pieces())
    with (FOLDER / "difference.pickle").open("xb") as file:
        pickle.dump(dict(objects()), file, 4)


if __name__ == "__main__":
    main()
