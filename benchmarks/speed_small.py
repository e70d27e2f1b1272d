"""The rows of the speed benchmark on small calls, and the plot of time against batch size."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from functools import partial
from typing import Any

import bounter
import datasketches
import hazy
import numpy as np
import report
import zpds
from racing import Data, Race, each, medians
from speed_core import DEPTH, WIDTH

from streamsketch import CountSketch, TopKSketch, from_bytes

_KEYS_A_ROUND, _SKETCHES_A_ROUND = 100_000, 500


def _batch_calls(kind: str) -> dict[str, Callable[[Any], object]]:
    """Each peer's fastest way to add a batch."""
    if kind == "int64":
        return {"zpds": zpds.CountMinSketch.from_shape(WIDTH, DEPTH, 1).add_many}
    return {
        "hazy": hazy.CountMinSketch(width=WIDTH, depth=DEPTH).update_many,
        "bounter": bounter.CountMinSketch(width=WIDTH, depth=DEPTH).update,
        "zpds": zpds.CountMinSketch.from_shape(WIDTH, DEPTH, 1).add_many,
    }


def _race(data: Data, kind: str, size: int) -> Race:
    keys, total = data.zipf if kind == "int64" else data.strings, max(size, _KEYS_A_ROUND)
    batches = [keys[start : start + size] for start in range(0, total, size)]
    rivals = {name: each(call, batches) for name, call in _batch_calls(kind).items()}
    ours = each(CountSketch(WIDTH, DEPTH).update_many, batches)
    return Race(f"`update_many`, {size} {kind} keys", ours, rivals, items=len(batches) * size)


def small_batches(data: Data) -> Iterator[Race]:
    return (_race(data, kind, size) for size in (10, 100) for kind in ("str", "int64"))


def small_sketches(data: Data) -> Iterator[Race]:
    count, make_peer = _SKETCHES_A_ROUND, partial(datasketches.count_min_sketch, DEPTH)
    rivals = {"datasketches": each(make_peer, [256] * count)}
    yield Race("`CountSketch(256)`", each(CountSketch, [256] * count), rivals, count)
    ours, peer = CountSketch(256), make_peer(256)
    ours.update_many(data.zipf[:10_000])
    each(peer.update, data.zipf[:10_000].tolist())()
    work = each(lambda sketch: from_bytes(sketch.to_bytes()), [ours] * count)
    rivals = {"datasketches": each(lambda s: s.deserialize(s.serialize()), [peer] * count)}
    yield Race("Its `to_bytes` + `from_bytes`", work, rivals, count)


def plot_batch_sizes(data: Data, rounds: int, write: bool) -> None:
    (figure, panels), sizes = report.figure(2, width=4.2, height=3.2), 10 ** np.arange(7)
    for axes, kind in zip(panels, ("int64", "str"), strict=True):
        times = []
        for size in sizes.tolist():
            race = _race(data, kind, size)
            keys = data.zipf if kind == "int64" else data.strings
            batches = [keys[start : start + size] for start in range(0, race.items, size)]
            named = {"TopKSketch": each(TopKSketch().update_many, batches)}
            times.append(
                medians({"CountSketch": race.ours, **named, **race.rivals}, race.items, rounds)
            )
        for name in times[0]:
            style = "o-" if name.endswith("Sketch") else "s--"
            axes.plot(sizes, [1e9 * each[name] for each in times], style, label=name, markersize=3)
        title = "An int64 array" if kind == "int64" else "A list of str"
        axes.set(title=title, xlabel="keys in a batch", xscale="log", yscale="log")
        axes.legend()
    panels[0].set_ylabel("ns a key")
    report.save(figure, "batches.png", write)


GROUPS = small_batches, small_sketches
