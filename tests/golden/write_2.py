"""Wrote the files in `format_2/`: `python -m tests.golden.write_2`. None is ever overwritten."""

import datetime as dt
import pickle
from ipaddress import ip_address
from pathlib import Path
from uuid import UUID

from streamsketch import CountSketch, GroupedSketch, SlidingWindow, TopKSketch

FOLDER = Path(__file__).parent / "format_2"

KEYS = [
    *(0, -1, 2**64 - 1, -(2**63), "", "kéy", "x" * 300, b"\xff\0", None, 0.5, ()),
    *(dt.date(1969, 7, 20), dt.datetime(2013, 1, 1, 5, 15), dt.datetime.max),
    *(dt.datetime(2013, 1, 1, tzinfo=dt.timezone.utc), UUID(int=2**100 + 1)),
    *(ip_address("192.0.2.1"), ip_address("fe80::1%eth0"), ("JFK", (None, -300, 0, b"y" * 20))),
]
FEW = {key: (-1) ** place * 1000 * (place + 9) for place, key in enumerate(KEYS)}
MANY = FEW | dict.fromkeys(range(1, 900), 1)
EVENTS = [(-61, "a", "late", 1), (59, "a", "x", 2), (-1, ("b", 1), "y", 3), (-60, "a", "x", 4)]
"""Time, group, key and delta. In two panes of a minute, the first has expired."""


def filled(vector, **options):
    sketch = TopKSketch(5, budget=2**14, **options)
    sketch.update_many(vector, nulls="count")
    return sketch


def containing(template, grouped, timed):
    made = GroupedSketch(template) if grouped else template
    if timed is not None:
        made = SlidingWindow(made, 2, **({"pane_length": 60, "max_jump": 999} if timed else {}))
    for time, group, key, delta in EVENTS:
        if timed is None:
            made.update(group, key, delta)
            continue
        made.update(
            key, delta, **({"time": time} if timed else {}), **({"group": group} if grouped else {})
        )
        if not timed and delta < 3:
            made.advance()
    return made


def objects():
    yield "exact", filled(FEW)
    yield "exact-float64", filled(FEW, dtype="float64", hash="murmur3", seed=7)
    yield "table", filled(MANY, seed=2**63 + 5)
    yield "table-float64", filled(MANY, dtype="float64", hash="murmur3")
    for name, template in (("top-k", TopKSketch(5, budget=2**14)), ("count", CountSketch(16, 3))):
        yield f"groups-{name}", containing(template, True, None)
        yield f"timed-{name}", containing(template, False, True)
        yield f"timed-groups-{name}", containing(template, True, True)
    yield "manual-top-k", containing(TopKSketch(5, budget=2**14), False, False)


def main():
    FOLDER.mkdir()
    for name, item in objects():
        (FOLDER / f"{name}.sketch").write_bytes(item.to_bytes(compress="float" in name))
    (FOLDER / "all.pickle").write_bytes(pickle.dumps(dict(objects()), 4))


if __name__ == "__main__":
    main()
