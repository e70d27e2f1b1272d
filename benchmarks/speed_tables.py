"""The rows of the speed benchmark on the keys of real tables, each beside a simpler column."""

from __future__ import annotations

import datetime
import uuid
import zoneinfo
from collections.abc import Iterator
from functools import partial

import numpy as np
import pandas
import pyarrow
from racing import COUNT, Data, Race
from speed_core import DEPTH, WIDTH

from streamsketch import CountSketch, TopKSketch


def columns(data: Data) -> Iterator[Race]:
    update, ids = CountSketch(WIDTH, DEPTH).update_many, data.zipf % 10**9
    integers, strings = partial(update, ids), pyarrow.array(data.strings)
    one = {"one int64 column": integers}
    pairs = pandas.DataFrame({"a": ids, "b": data.deltas})
    yield Race("Two int64 columns", partial(update, pairs, 1), one)
    work = partial(update, pyarrow.table({"a": strings, "b": strings}))
    yield Race("Two string columns", work, {"one of them": partial(update, strings)})
    for name, column in {
        "dates": pyarrow.array((ids % 20_000).astype("M8[D]")),
        "datetimes in ns": (ids * 10**9).astype("M8[ns]"),
        "zoned datetimes in µs": pandas.Series((ids * 10**6).astype("M8[us]")).dt.tz_localize(
            "UTC"
        ),
        "integral floats": ids.astype(np.float64),
        "fractions": ids / 4,
    }.items():
        yield Race(f"A column of {name}", partial(update, column), one)
    gaps = np.random.default_rng(1).random(COUNT) < 0.1
    for name, (holed, full) in {
        "floats": (np.where(gaps, np.nan, ids), ids.astype(np.float64)),
        "pandas Int64": (pandas.arrays.IntegerArray(ids, gaps), pandas.array(ids)),
        "Arrow strings": (pyarrow.array(data.strings, mask=gaps), strings),
    }.items():
        for nulls in ("skip", "count") if name == "floats" else ("skip",):
            work, rivals = partial(update, holed, nulls=nulls), {"no nulls": partial(update, full)}
            yield Race(f'A tenth null, {name}, `nulls="{nulls}"`', work, rivals)


def objects(data: Data) -> Iterator[Race]:
    """Each list has an object of its own in each row, as a database's driver gives them."""
    update, count = CountSketch(WIDTH, DEPTH).update_many, COUNT // 5
    ids, start = (data.zipf[:count] % 10**9).tolist(), datetime.datetime(2000, 1, 1)
    zone = zoneinfo.ZoneInfo("America/New_York")
    for name, make in {
        "UUIDs": lambda n: uuid.UUID(int=n * 3**60),
        "dates": lambda n: start.date() + datetime.timedelta(n % 20_000),
        "datetimes": lambda n: start + datetime.timedelta(0, n),
        "datetimes in a zone": lambda n: (start + datetime.timedelta(0, n)).replace(tzinfo=zone),
        "pandas Timestamps": lambda n: pandas.Timestamp(n * 10**9),
        "tuples": lambda n: (n, f"{n:010}"),
    }.items():
        keys = list(map(make, ids))
        rival = {"`set`": partial(set, keys)}
        yield Race(f"A list of {name}", partial(update, keys), rival, count)
        if name in ("UUIDs", "datetimes in a zone"):
            work = partial(lambda keys: TopKSketch().update_many(keys), keys)
            yield Race(f"A list of {name}, in a new `TopKSketch`", work, rival, count)


GROUPS = columns, objects
