"""Fuzz windows and groups: `python tests/fuzz/containers.py -max_total_time=20 -seed=1`.

The engines must store the same bytes, or raise the same type of error, and a refused call must
change nothing. A window's sum must be that of its panes. A failing input is saved in the temporary
directory; pass its path to run it again.
"""

import contextlib
import datetime as dt
import math
import sys
import tempfile
import warnings

import atheris
import numpy as np
import pyarrow as pa

sys.dont_write_bytecode = True
from inputs import PATHS, SKETCHES, Source, engines, native, numpy_engine, ss  # noqa: E402

ZONE = dt.timezone(dt.timedelta(hours=1, microseconds=1))
ODD_TIMES = [
    *(None, math.nan, math.inf, -0.0, -1e-9, 2.9999999, True, "3", 2**63, 10**400, 1e11),
    *(-62135596800, -62135596801, 253402300799.9999, 253402300800, np.int8(4), np.float32(5)),
    *(dt.datetime.min, dt.datetime.max, dt.datetime.min.replace(tzinfo=ZONE), dt.date(1970, 1, 1)),
    *(dt.datetime(1970, 1, 1, 1, 0, 3, tzinfo=ZONE), np.datetime64(4, "s"), np.datetime64("NaT")),
]


class Calls(Source):
    """Also turns the fuzzer's bytes into a container and calls on it."""

    now, unit = 0, 1

    def container(self):
        """A function that builds it."""
        (build, self.key_kinds), self.real = self.pick(SKETCHES + SKETCHES[3:4] * 4), self.number(1)
        order, span = self.pick(["w", "w", "g", "gw", "wg"]), self.pick([1, 2, 3, 4, 9, 40])
        length, keep = self.pick([None, 1, 1, 0.75]), bool(self.number(1))
        settings = {"pane_length": length, "max_jump": length and self.pick([None, None, 9])}
        if settings["max_jump"]:
            settings["on_jump"] = self.pick(["raise", "skip"])
        if length and self.rarely():
            settings |= {
                "pane_length": "day",
                "zone": "America/New_York",
                "max_jump": None,
                "on_jump": "raise",
            }
        self.unit = 86_400 if settings["pane_length"] == "day" else 1
        self.timed, self.grouped, self.order = "w" in order and length, "g" in order, order

        def make():
            item = build(dtype="float64" if self.real else "int64")
            for letter in order:
                window = letter == "w" and ss.SlidingWindow(
                    item, span, keep_expired=keep, **settings
                )
                item = window or ss.GroupedSketch(item)
            return item

        return make

    def time(self):
        self.now += self.pick([0, 0, 0, 0.5, 1, 3])
        return self.unit * (self.now - self.pick([0, 0, 1, 2, 3, 12]))

    def odd_time(self):
        return self.pick(ODD_TIMES) if self.rarely() else self.time()

    def group(self):
        return (
            self.item(self.pick([int, str, bytes])) if self.rarely() else self.pick([0, "é", b"g"])
        )

    def spread(self, draw, odd, count):
        """A column that repeats a few values."""
        values = ([draw() for _ in range(7)] * count)[:count]
        if count and self.rarely():
            values[self.number(count - 1)] = odd()
        elif all(isinstance(value, int | float) and abs(value) < 2**53 for value in values):
            return self.pick([list, tuple, np.array, pa.array])(values)
        return values

    def step(self):
        """A function of the container."""
        name = self.pick(["update"] * 3 + ["update_many"] * 4 + ["advance", "merge", "restore"])
        if name == "merge":
            return lambda item: item.merge(item)
        if name == "restore":
            return lambda item: ss.from_bytes(item.to_bytes())
        if name == "advance":
            steps = self.pick([1, 1, 2, 5, 2**40])
            return lambda item: [window.advance(steps) for window in windows_in(item)[:1]] and None
        kind, delta_kind = self.pick(list(self.key_kinds)), float if self.real else int
        if name == "update":
            arguments = [self.item(kind), self.item(delta_kind)]
            beside = {"time": self.odd_time(), "group": self.group()}
        else:
            count = self.pick([129, 300, 700, 4100]) if self.number(5) == 1 else self.number(9)
            keys = range(count) if kind is int and self.number(1) else self.column(kind, count)
            deltas = (
                self.column(delta_kind, count) if self.number(2) == 1 else self.item(delta_kind)
            )
            times = self.spread(self.time, lambda: self.pick(ODD_TIMES), count)
            arguments = [keys, deltas]
            beside = {
                "times": self.odd_time() if self.number(3) == 1 else times,
                "groups": self.spread(self.group, lambda: self.item(str), count),
            }
        (time, times), (group, groups) = beside.items()
        options = {"nulls": self.pick(["refuse", "skip", "count"])} | (
            {time: times} if self.timed else {}
        )
        if self.order[-1] == "g":
            arguments.insert(0, groups)
        elif self.grouped:
            options[group] = groups
        return lambda item: getattr(item, name)(*arguments, **options)


def windows_in(item):
    members = (
        [item[group] for group in sorted(item, key=repr)]
        if hasattr(type(item), "items")
        else [item]
    )
    return [member for member in members if isinstance(member, ss.SlidingWindow)]


def check_sum(window, real):
    with contextlib.suppress(OverflowError):
        total = window.sketch
        assert real or total == window.last(window.panes)
        assert total.to_bytes() == ss.from_bytes(window.to_bytes()).sketch.to_bytes() or not real


def outcomes(engine, make, steps, real):
    engines.active = engine
    item = make()
    for step in steps:
        before, error = item.to_bytes(), None
        try:
            result = step(item)
            item = result if isinstance(result, type(item)) else item
        except (TypeError, ValueError, OverflowError) as refusal:
            error = refusal
            assert item.to_bytes() == before, f"a refused call changed it: {error}"
        for window in windows_in(item)[:2] if engine is native else ():
            check_sum(window, real)
        yield error, item.to_bytes()


@atheris.instrument_func
def run(data):
    source = Calls(data)
    native.select_path(source.pick(PATHS))
    make, steps = source.container(), [source.step() for _ in range(2 + source.number(6))]
    lives = [list(outcomes(engine, make, steps, source.real)) for engine in (native, numpy_engine)]
    for at, (ours, theirs) in enumerate(zip(*lives, strict=True)):
        alike = type(ours[0]) is type(theirs[0]) and ours[1] == theirs[1]
        assert alike, f"the engines differ at call {at} on {make()}: {ours[0]!r} and {theirs[0]!r}"


if __name__ == "__main__":
    if ss.engine() != "native":
        sys.exit("this fuzzer compares the engines, so the native one must be in use")
    warnings.simplefilter("error", RuntimeWarning)
    options = ["-max_len=1024", "-len_control=0", "-timeout=60"]
    options.append(f"-artifact_prefix={tempfile.gettempdir()}/containers-")
    atheris.Setup([sys.argv[0], *options, *sys.argv[1:]], run)
    atheris.Fuzz()
