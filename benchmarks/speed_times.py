"""The rows of the speed benchmark on times and panes of each kind, beside plain seconds."""

from __future__ import annotations

from collections.abc import Iterator
from functools import partial

import numpy as np
import pandas
import polars
import pyarrow
from racing import COUNT, Data, Race, Work

from streamsketch import CountSketch, SlidingWindow

ZONE = "America/New_York"
DAYS = {"pane_length": 86_400}
LOCAL_DAYS = {"pane_length": "day", "zone": ZONE}


def seconds_of_two_months() -> np.ndarray:
    """In order to within an hour, and across a change of daylight saving."""
    lags = np.random.default_rng(3).integers(0, 3600, COUNT)
    return 1_728_000_000 + np.arange(COUNT) * 5 - lags


def columns(data: Data) -> Iterator[Race]:
    def adding(times: object, **settings: object) -> Work:
        make = partial(SlidingWindow, CountSketch(2048), 70, **settings)
        return lambda: make().update_many(data.zipf, times=times)

    seconds = seconds_of_two_months()
    stamps = seconds.astype("M8[s]")
    text = np.datetime_as_string(stamps, timezone="UTC")
    exact = pyarrow.array(np.char.add(np.datetime_as_string(stamps, "us"), "+05:30"))
    rival = {"int64 seconds, fixed panes": adding(seconds, **DAYS)}
    for name, work in {
        "milliseconds": adding(seconds * 1000, time_unit="ms", **DAYS),
        "local days": adding(seconds, **LOCAL_DAYS),
        "local months": adding(seconds, pane_length="month", zone=ZONE),
        "local days, datetimes without a zone": adding(stamps, **LOCAL_DAYS),
        "ISO text in pandas": adding(pandas.Series(text), **DAYS),
        "ISO text in Polars": adding(polars.Series(text), **DAYS),
        "ISO text in NumPy": adding(text, **DAYS),
        "ISO text with µs and an offset, in Arrow": adding(exact, **DAYS),
        "local days, ISO text without a zone, in Arrow": adding(
            pyarrow.array(stamps.astype(str)), **LOCAL_DAYS
        ),
    }.items():
        yield Race(f"A window's batch: {name}", work, rival)
    rival = {"a list of seconds": adding(seconds.tolist(), **DAYS)}
    yield Race("A window's batch: ISO text in a list", adding(text.tolist(), **DAYS), rival)


def events(data: Data) -> Iterator[Race]:
    count = COUNT // 5
    keys, seconds = data.strings[:count], seconds_of_two_months()[:count]

    def adding(times: list[object], **settings: object) -> Work:
        def work() -> None:
            update = SlidingWindow(CountSketch(2048), 70, **settings).update
            for key, time in zip(keys, times, strict=True):
                update(key, time=time)

        return work

    text = np.datetime_as_string(seconds.astype("M8[s]"), timezone="UTC").tolist()
    rival = {"seconds, fixed panes": adding(seconds.tolist(), **DAYS)}
    for name, work in {
        "milliseconds": adding((seconds * 1000).tolist(), time_unit="ms", **DAYS),
        "local days": adding(seconds.tolist(), **LOCAL_DAYS),
        "ISO text": adding(text, **DAYS),
        "local days, ISO text without a zone": adding([each[:-1] for each in text], **LOCAL_DAYS),
    }.items():
        yield Race(f"A window's `update`: {name}", work, rival, count)


GROUPS = columns, events
