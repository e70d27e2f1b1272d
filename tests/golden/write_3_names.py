"""Wrote `format_3/names-*`: `python -m tests.golden.write_3_names`. None is ever overwritten."""

import datetime as dt
from decimal import Decimal
from pathlib import Path

from streamsketch import CountSketch, GroupedSketch, TopKSketch

FOLDER = Path(__file__).parent / "format_3"

KEYS = [
    Decimal("-0.19"),
    Decimal(f"{10**30}.1"),
    dt.timedelta(1),
    dt.timedelta.min,
    ("a", (dt.time(5, 15),)),
]


def objects():
    sketch, grouped = TopKSketch(5, budget=2**14), GroupedSketch(CountSketch(16, 3))
    sketch.update_many(KEYS, range(1, 6))
    grouped.update_many(KEYS, ["x", "x", "x", "x", "x"], range(1, 6))
    return {"names-top-k": sketch, "names-groups": grouped}


def main():
    for name, item in objects().items():
        with open(FOLDER / f"{name}.sketch", "xb") as file:
            file.write(item.to_bytes())


if __name__ == "__main__":
    main()
