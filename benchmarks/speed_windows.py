"""The rows of the speed benchmark on windows, beside a ring of panes written by hand.

Run by itself, it prints the slowest single update and a window's memory.
"""

from __future__ import annotations

import argparse
import datetime
import gc
import time
from collections import Counter
from collections.abc import Callable, Iterator, Sequence
from functools import partial
from typing import Any, NamedTuple

import datasketches
import numpy as np
import pyarrow as pa
import report
from racing import COUNT, Data, Prepared, Race, Work, duration
from speed_rollups import frequent_items, frequent_strings, shops, top_of_all

from streamsketch import CountSketch, GroupedSketch, SlidingWindow, TopKSketch

PANES, LENGTH, START = 60, 60, 1_700_000_040
A_PANE = COUNT // 66
"""Events in a pane. The whole stream fills 66, so that some expire."""
WRITTEN, FULL = 10 * A_PANE, 63 * A_PANE


class Events(NamedTuple):
    keys: Sequence[Any]
    times: Sequence[Any]
    groups: Sequence[Any] | None = None

    def cut(self, start: int, stop: int) -> Events:
        return Events(*(None if column is None else column[start:stop] for column in self))

    def columns(self) -> dict[str, Sequence[Any]]:
        return {name: column for name, column in self._asdict().items() if column is not None}


def clock(late: float = 0.0) -> list[float]:
    """Times up to five seconds out of order, of which a share `late` are 2 to 50 panes behind."""
    random = np.random.default_rng(2)
    times = START + np.linspace(5, 66 * LENGTH, COUNT, endpoint=False) - random.uniform(0, 5, COUNT)
    return (times - (random.random(COUNT) < late) * random.uniform(2, 50, COUNT) * LENGTH).tolist()


def ring(make: Callable[[], Any], events: Events, panes: dict[float, Any] | None = None) -> Any:
    """A dict of panes, each a sketch or a dict of sketches by group."""
    panes, counting = {} if panes is None else panes, make is Counter
    keys, times, groups = events
    if isinstance(times[0], datetime.datetime):
        times = [moment.timestamp() for moment in times]
    for key, at, group in zip(keys, times, groups or times, strict=True):
        number = at // LENGTH
        if (pane := panes.get(number)) is None:
            pane = panes[number] = {} if groups else make()
            panes.pop(number - PANES, None)
        if groups:
            members, pane = pane, pane.get(group)
            if pane is None:
                pane = members[group] = make()
        if counting:
            pane[key] += 1
        else:
            pane.update(key)
    return panes


def window(events: Events, make: Callable[[], Any] = TopKSketch) -> SlidingWindow[Any]:
    template = make() if events.groups is None else GroupedSketch(make())
    return SlidingWindow(template, PANES, pane_length=LENGTH)


def filled(events: Events) -> SlidingWindow[Any]:
    (full := window(events)).update_many(**events.cut(0, FULL).columns())
    return full


def feeding(events: Events, size: int, make: Callable[[], Any] = TopKSketch) -> Prepared:
    def plain(target: SlidingWindow[Any]) -> None:
        for key, at in zip(events.keys, events.times, strict=True):
            target.update(key, time=at)

    def grouped(target: SlidingWindow[Any]) -> None:
        for key, at, group in zip(*events, strict=True):
            target.update(key, time=at, group=group)

    def set_up() -> Work:
        target = window(events, make)
        if size == 1:
            return partial(grouped if events.groups else plain, target)
        batches = [events.cut(at, at + size).columns() for at in range(0, len(events.keys), size)]
        return lambda: [target.update_many(**batch) for batch in batches]

    return Prepared(set_up)


def writes(data: Data) -> Iterator[Race]:
    plain = Events(data.urls, clock()).cut(0, WRITTEN)
    moments = [datetime.datetime.fromtimestamp(at, datetime.timezone.utc) for at in plain.times]
    arrow = Events(pa.array(plain.keys), pa.array(moments))
    count_min = partial(datasketches.count_min_sketch, 5, 2048)

    def races(
        name: str,
        events: Events,
        sizes: Sequence[int] = (1, 1000),
        make: Callable[[], Any] = TopKSketch,
        rival: Callable[[], Any] = frequent_strings,
        listed: Events | None = None,
    ) -> Iterator[Race]:
        makers = {"Counter": Counter, "datasketches": rival}
        rivals = {label: partial(ring, each, listed or events) for label, each in makers.items()}
        for size in sizes:
            yield Race(
                f"{name}, {size:,} a call", feeding(events, size, make), rivals, len(events.keys)
            )

    yield from races("Window", plain, (1, 10, 100, 1000))
    yield from races("20 groups", plain._replace(groups=shops(WRITTEN)), (1, 10, 100, 1000))
    yield from races("10,000 groups", plain._replace(groups=shops(WRITTEN, 10_000)))
    yield from races("Times as datetimes", plain._replace(times=moments))
    yield from races("Arrow columns", arrow, (100, 1000, 100_000), listed=plain)
    yield from races(
        "Integer keys", plain._replace(keys=data.zipf[:WRITTEN].tolist()), rival=frequent_items
    )
    yield from races(
        "`CountSketch` panes", plain, make=partial(CountSketch, 2048, 5), rival=count_min
    )
    yield from races("A tenth late", Events(data.urls, clock(0.1)))
    yield from races("Window", plain, (WRITTEN,))


def limiter(data: Data) -> Iterator[Race]:
    events = Events(data.urls, clock())
    keys, times, _ = events.cut(FULL, COUNT)

    def ours() -> Work:
        target = filled(events)

        def work() -> None:
            for key, at in zip(keys, times, strict=True):
                target.update(key, time=at)
                target.estimate(key)

        return work

    def exact() -> Work:
        panes, total = ring(Counter, events.cut(0, FULL)), Counter()
        for pane in panes.values():
            total.update(pane)

        def work() -> None:
            for key, at in zip(keys, times, strict=True):
                number = at // LENGTH
                if (pane := panes.get(number)) is None:
                    pane = panes[number] = Counter()
                    for gone, count in panes.pop(number - PANES).items():
                        total[gone] -= count
                        if not total[gone]:
                            del total[gone]
                pane[key] += 1
                total[key] += 1
                total[key]

        return work

    yield Race("`update`, then `estimate`", Prepared(ours), {"Counter": Prepared(exact)}, len(keys))


def dashboards(data: Data) -> Iterator[Race]:
    def ours(events: Events, batches: list[Events]) -> Work:
        (target := filled(events)).top_k(10)
        return lambda: [
            (target.update_many(**batch.columns()), target.top_k(10)) for batch in batches
        ]

    def theirs(events: Events, batches: list[Events]) -> Work:
        panes = ring(frequent_strings, events.cut(0, FULL))

        def work() -> None:
            for batch in batches:
                ring(frequent_strings, batch, panes)
                for group in set(batch.groups or [None]):
                    top_of_all(
                        [pane[group] for pane in panes.values() if group in pane]
                        if group
                        else panes.values()
                    )

        return work

    for name, groups in (("", None), (" of each of 20 groups", shops(COUNT))):
        events = Events(data.urls, clock(), groups)
        batches = [events.cut(at, at + 1000) for at in range(FULL, FULL + 10_000, 1000)]
        mine, rival = (Prepared(partial(side, events, batches)) for side in (ours, theirs))
        yield Race(
            f"1,000 events, then the top 10{name}", mine, {"datasketches": rival}, len(batches)
        )


def many_panes(data: Data) -> Iterator[Race]:
    """Each pane has ten events of 1,000 keys, so that both windows have as much to list."""
    keys, steps = (data.uniform % 1000).tolist(), 300

    def moving(panes: int, dtype: str, read: bool) -> Work:
        target = SlidingWindow(TopKSketch(dtype=dtype), panes, pane_length=1)
        target.update_many(keys[: 10 * panes], times=np.arange(10 * panes) // 10)
        target.top_k(10)

        def work() -> None:
            for step in range(steps):
                target.update_many(keys[10 * step : 10 * step + 10], times=target.end)
                if read:
                    target.top_k(10)

        return work

    for dtype in ("int64", "float64"):
        for name, read in (("a move", False), ("a move and `top_k(10)`", True)):
            ours, few = (moving(panes, dtype, read) for panes in (86_400, 100))
            yield Race(f"86,400 panes, {dtype}, {name}", ours, {"100 panes": few}, steps)


GROUPS = writes, limiter, dashboards, many_panes


def slowest_update(events: Events, rounds: int = 3) -> float:
    """Each update's least time in a few rounds, so that the machine's own pauses do not count."""
    least, now = np.full(len(events.keys), np.inf), time.perf_counter
    for _ in range(rounds):
        target, marks = window(events), [now()]
        for row, (key, at) in enumerate(zip(events.keys, events.times, strict=True)):
            if events.groups:
                target.update(key, time=at, group=events.groups[row])
            else:
                target.update(key, time=at)
            marks.append(now())
        least = np.minimum(least, np.diff(marks))
    return least.max()


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--write", action="store_true")
    write, data, rows = parser.parse_args().write, Data(), []
    streams = {
        "Window": Events(data.urls, clock()),
        "Keys that never repeat": Events([f"{key:020}" for key in data.uniform.tolist()], clock()),
        "A tenth late": Events(data.urls, clock(0.1)),
        "20 groups": Events(data.urls, clock(), shops(COUNT)),
        "10,000 groups": Events(data.urls, clock(), shops(COUNT, 10_000)),
    }
    gc.freeze()
    for name, events in streams.items():
        full = filled(events)
        sizes = (f"{size / 1e6:.1f} MB" for size in (full.nbytes, len(full.to_bytes())))
        rows.append([name, duration(slowest_update(events)), *sizes])
    header = ["Stream", "Slowest update", "`nbytes`", "Stored"]
    report.publish("performance.md", "window-pauses", report.table(header, rows), write)


if __name__ == "__main__":
    main()
