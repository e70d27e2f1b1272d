"""Wrote the windows in `format_3/`: `python -m tests.golden.write_3_windows`."""

import pickle
from pathlib import Path

from streamsketch import CountSketch, GroupedSketch, SlidingWindow, TopKSketch

FOLDER = Path(__file__).parent / "format_3"

DAY = 86_400
SATURDAY = 1_709_985_600
"""2024-03-09 12:00 UTC. New York's clocks went forward on the next day."""
EVENTS = [
    (SATURDAY + days * DAY, group, key, delta)
    for days, group, key, delta in [
        (-40, "a", "v", 1),
        (0, "a", "w", 2),
        (1, ("b", 1), "x", 4),
        (900, "a", "early", 8),
        (3, "a", "y", -16),
        (2, "a", "y", 300),
        (0, ("b", 1), "z", 64),
    ]
]
"""Time, group, key and delta. The last is late unless its group has a clock of its own."""

SKIPPING = {"max_jump": 100 * DAY, "on_jump": "skip", "keep_expired": True}
NEW_YORK = {"zone": "America/New_York", **SKIPPING}


def top_k():
    return TopKSketch(5, budget=2**14)


def empty_ones():
    yield "window-days", SlidingWindow(top_k(), 2, pane_length="day", **NEW_YORK)
    yield "window-weeks", SlidingWindow(top_k(), 2, pane_length="week", **NEW_YORK)
    yield "window-months", SlidingWindow(CountSketch(16, 3), 1, pane_length="month", **SKIPPING)
    shifted = {"pane_length": DAY, "origin": 7_200_000, "time_unit": "ms", **SKIPPING}
    yield "window-origin", SlidingWindow(top_k(), 2, **shifted)
    yield "window-groups", SlidingWindow(GroupedSketch(top_k()), 2, pane_length=DAY, **SKIPPING)
    yield "window-manual", SlidingWindow(top_k(), 2, keep_expired=True)
    yield "groups-windows", GroupedSketch(SlidingWindow(top_k(), 2, pane_length=DAY))
    yield "groups-days", GroupedSketch(SlidingWindow(top_k(), 2, pane_length="day", **NEW_YORK))


def objects():
    for name, made in empty_ones():
        for time, group, key, delta in EVENTS:
            if name.startswith("groups"):
                made.update(group, key, delta, time=time)
            elif name == "window-groups":
                made.update(key, delta, time=time, group=group)
            elif name == "window-manual":
                made.advance(2**33 if key == "w" else int(key == "y"))
                made.update(key, delta)
            else:
                made.update(key, delta, time=time * (1000 if made.time_unit == "ms" else 1))
        yield name, made


def main():
    FOLDER.mkdir(exist_ok=True)
    for name, item in objects():
        with (FOLDER / f"{name}.sketch").open("xb") as file:
            file.write(item.to_bytes(compress=name == "window-weeks"))
    with (FOLDER / "windows.pickle").open("xb") as file:
        pickle.dump(dict(objects()), file, 4)


if __name__ == "__main__":
    main()
