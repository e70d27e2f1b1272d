"""Fuzz keys and deltas: `python tests/fuzz/inputs.py -max_total_time=20 -seed=1`.

The engines must give the same counters and answers, or the same type of error, and a refused call
must change nothing. A failing input is saved in the temporary directory; pass its path to run it
again.
"""

import datetime as dt
import math
import random
import sys
import tempfile
import warnings
from decimal import Decimal
from fractions import Fraction
from functools import partial
from uuid import UUID

import atheris
import numpy as np
import pyarrow as pa

sys.dont_write_bytecode = True
with atheris.instrument_imports(include=["streamsketch"]):
    import streamsketch as ss
    from streamsketch import _engines as engines
    from streamsketch._engines import native, numpy_engine

PATHS = list(filter(native.select_path, native.PATHS))
SKETCHES = [
    (partial(ss.CountSketch, 7, 4), (int, str, bytes)),
    (partial(ss.SetQuerySketch, 2, cells=70, depth=20, repetitions=2), (int, str, bytes)),
    (partial(ss.SetQuerySketch, 2, cells=40), (int, str, bytes)),
    (partial(ss.TopKSketch, budget=2**14), (int, str, bytes)),
    (partial(ss.HeavyHitterSketch, 1, 1), (int,)),
    (partial(ss.HeavyHitterSketch, 1, 1, key_type=str, max_key_bytes=5), (str,)),
    (partial(ss.HeavyHitterSketch, 1, 1, key_type=bytes, max_key_bytes=2), (bytes,)),
    (partial(ss.HeavyHitterSketch, 1, 1, universe=256), (int,)),
    (partial(ss.BlockHeavyHitterSketch, 256, 5, 1, 1), (int,)),
]
INTEGERS = [
    sign * (2**bits + step) for bits in (15, 53, 62, 63, 64) for step in (-1, 0) for sign in (1, -1)
]
FLOATS = [-0.0, 0.5, 2.0, 5e-324, 2.0**63, -(2.0**63), 1e308, math.inf, math.nan]
ODDITIES = [
    *(None, True, np.True_, np.int8(-3), np.uint64(2**64 - 1), np.float32(2), np.array(5)),
    *(np.ma.array(5, mask=True), np.str_("é"), bytearray(b"a"), Fraction(1, 2), 1j, (1,), 10**400),
    *(pa.scalar(7), pa.scalar(None, pa.int64())),
    *(("é", (None, 0.5)), ("a", 1), dt.date.max, dt.datetime.min, UUID(int=5), 2.0**53, ((), [])),
    *(Decimal("-0.19"), Decimal(3), dt.timedelta.min, dt.time(1), np.timedelta64(1, "ns")),
]
DTYPES = ["?", "i1", "u1", "<i2", ">u2", ">i4", "<u4", "<i8", ">i8", "<u8", ">u8"]
DTYPES += ["f2", ">f4", "<f8", ">f8", "S3", "M8[ns]", "m8[h]"]
SPELLED = {
    str: [pa.string(), pa.large_string(), pa.string_view()],
    bytes: [pa.binary(), pa.large_binary(), pa.binary_view()],
}


def provider(data):
    """The provider reads from both ends. Filler in the middle makes short inputs varied too."""
    half, filler = len(data) // 2, random.Random(data).randbytes(2048)
    return atheris.FuzzedDataProvider(data[:half] + filler + data[half:])


class Source:
    """Turns the fuzzer's bytes into keys, deltas and columns of them."""

    def __init__(self, data):
        self.provider = provider(data)
        self.pick = self.provider.PickValueInList

    def number(self, limit):
        return self.provider.ConsumeIntInRange(0, limit)

    def rarely(self):
        return self.number(15) == 1

    def bytes(self, count):
        return self.provider.ConsumeBytes(count).ljust(count, b"\0")

    def usual(self, kind):
        if kind is str:
            return self.provider.ConsumeUnicode(self.number(40))
        if kind is bytes:
            return self.bytes(self.number(70))
        if kind is float:
            return self.pick(FLOATS) if self.rarely() else self.provider.ConsumeInt(2) / 8
        return self.pick(INTEGERS) if self.rarely() else self.number(255)

    def item(self, kind):
        if self.rarely():
            return self.pick([self.pick(ODDITIES), self.usual(self.pick([int, float, str, bytes]))])
        return self.usual(kind)

    def column(self, kind, count):
        typed = self.forged if kind in SPELLED else self.numpy
        return self.pick([self.list, self.arrow, typed, self.repeated])(kind, count)

    def list(self, kind, count):
        return [self.item(kind) for _ in range(count)]

    def repeated(self, kind, count):
        return ([self.usual(kind) for _ in range(3)] * count)[:count]

    def numpy(self, _, count):
        dtype, shift = np.dtype(self.pick(DTYPES)), self.number(7)
        step = self.pick([1, 2, -1, -3])
        items = np.resize(np.frombuffer(self.bytes(16 * dtype.itemsize), dtype), count * abs(step))
        if dtype.kind == "b" or self.number(1):
            items = np.resize(np.frombuffer(self.bytes(16), "u1"), len(items)).astype(dtype)
        return np.frombuffer(bytes(shift) + items.tobytes(), dtype, offset=shift)[::step]

    def arrow(self, kind, count):
        skipped = self.number(3)
        items = [None if self.rarely() else self.usual(kind) for _ in range(4)] + [kind()]
        try:
            values = pa.array(items, self.pick(SPELLED.get(kind, [None])))
        except (OverflowError, UnicodeError, pa.ArrowException):
            return self.list(kind, count)
        rows = np.resize(np.frombuffer(self.bytes(8), "i1"), count + skipped)
        if self.number(1):
            rows = rows if self.rarely() else rows % 4
            array = pa.DictionaryArray.from_arrays(rows, values[1:], safe=False)[skipped:]
        else:
            array = pa.array([items[row % 5] for row in rows], values.type)[skipped:]
        cut = self.number(count)
        return pa.chunked_array([array[:cut], array[cut:]]) if self.rarely() else array

    def forged(self, kind, count):
        """An Arrow array whose offsets or views may point anywhere."""
        data, skipped = pa.py_buffer(np.frombuffer(self.bytes(40), "u1").copy()), self.number(2)
        total, arrow_type = count + skipped, self.pick([*SPELLED[kind], pa.binary(1)])
        if arrow_type == pa.binary(1):
            buffers = [data]
        else:
            if "view" in str(arrow_type):
                views = [[self.number(20), self.number(255), 0, self.number(20)] for _ in range(4)]
                index = np.resize(np.array(views, "i4"), 4 * total)
            else:
                index = np.sort(np.resize(np.frombuffer(self.bytes(8), "u1") % 41, total + 1))
                index = index.astype("i8" if "large" in str(arrow_type) else "i4")
            if len(index) and self.number(1):
                wild = self.pick([1, 41, -1, 2**31 - 1, -(2**31)])
                index[self.number(len(index) - 1)] = wild
            shift = self.number(3)
            buffers = [pa.py_buffer(bytes(shift) + index.tobytes())[shift:], data]
        try:
            return pa.Array.from_buffers(arrow_type, count, [None, *buffers], offset=skipped)
        except pa.ArrowException:  # Arrow checks the first and last offsets itself.
            return self.list(kind, count)

    def call(self, key_kinds, real):
        """The name of a method, and its arguments."""
        kind = self.pick([int, str, bytes] if self.rarely() else list(key_kinds))
        delta_kind = float if real or self.rarely() else int
        name = self.pick(["update_many"] * 4 + ["update", "estimate", "estimate_many", "query"])
        if name == "update":
            return name, (self.item(kind), self.item(delta_kind))
        if name == "estimate":
            return name, (self.item(kind),)
        # The longer batches reach whole vectors, 16-bit tallies and the folding of repeats.
        count = self.pick([64, 65, 300, 2100]) if self.rarely() else self.number(9)
        keys = self.column(kind, count)
        if name != "update_many":
            return name, (keys,)
        if self.number(1):
            return name, (keys, self.item(delta_kind))
        delta_kind = str if self.rarely() else delta_kind
        return name, (keys, self.column(delta_kind, count + self.rarely()))


def outcomes(engine, make, calls, nulls):
    engines.active = engine
    sketch = make()
    for name, arguments in calls:
        before = sketch.to_bytes()
        try:
            answer = getattr(sketch, name)(
                *arguments, **({"nulls": nulls} if "update" in name else {})
            )
        except (TypeError, ValueError, OverflowError) as error:
            answer = type(error)
            assert sketch.to_bytes() == before, f"a refused {name} changed the sketch"
        if isinstance(answer, ss.Estimates):
            answer = answer.index.tolist(), answer.estimate.tolist()
        yield answer.tolist() if isinstance(answer, np.ndarray) else answer, sketch.to_bytes()


@atheris.instrument_func
def run(data):
    source = Source(data)
    native.select_path(source.pick(PATHS))
    (build, key_kinds), real = source.pick(SKETCHES), source.number(1)
    make = partial(
        build,
        seed=source.pick([0, 1, 2**64 - 1]),
        dtype="float64" if real else "int64",
        hash=source.pick(["xxh64", "murmur3"]),
    )
    calls = [source.call(key_kinds, real) for _ in range(1 + source.number(3))]
    nulls = source.pick(["refuse", "skip", "count"])
    first, second = (
        list(outcomes(engine, make, calls, nulls)) for engine in (native, numpy_engine)
    )
    for (name, _), ours, theirs in zip(calls, first, second, strict=True):
        assert ours == theirs, f"the engines differ on {name}: {ours[0]!r} and {theirs[0]!r}"


if __name__ == "__main__":
    if ss.engine() != "native":
        sys.exit("this fuzzer compares the engines, so the native one must be in use")
    warnings.simplefilter("error", RuntimeWarning)
    options = ["-max_len=1024", "-len_control=0", "-timeout=60"]
    options.append(f"-artifact_prefix={tempfile.gettempdir()}/inputs-")
    atheris.Setup([sys.argv[0], *options, *sys.argv[1:]], run)
    atheris.Fuzz()
