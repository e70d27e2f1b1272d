"""The rows of the speed benchmark for batches of middling size, and for set-query tables."""

from __future__ import annotations

from collections.abc import Iterator
from functools import partial

import zpds
from racing import Data, Race
from speed_core import DEPTH, WIDTH

from streamsketch import CountSketch, SetQuerySketch

PATHS = "avx512", "avx2"


def batch_sizes(data: Data) -> Iterator[Race]:
    """The sizes lie on both sides of the one from which a batch is summed in a scratch table."""
    ours = CountSketch(WIDTH, DEPTH)
    peer = zpds.CountMinSketch.from_shape(WIDTH, DEPTH, 1)
    for path in PATHS:
        for count in (5_000, 60_000, 400_000):
            keys = data.zipf[:count]
            name = f"`update_many`, {count:,} int64, {path}"
            work, rivals = partial(ours.update_many, keys), {"zpds": partial(peer.add_many, keys)}
            yield Race(name, work, rivals, count, path)


def set_query_batches(data: Data) -> Iterator[Race]:
    """The rival has about as many counters. A key touches 5 of them, and 7 of ours."""
    ours = SetQuerySketch(1000)
    rival = CountSketch(ours.counters.size // DEPTH, DEPTH)
    for kind, keys in (("int64", data.zipf), ("list of str", data.strings)):
        work = partial(ours.update_many, keys)
        rivals = {"CountSketch": partial(rival.update_many, keys)}
        for path in PATHS:
            name = f"`SetQuerySketch(1000).update_many`, {kind}, {path}"
            yield Race(name, work, rivals, path=path)


GROUPS = batch_sizes, set_query_batches
