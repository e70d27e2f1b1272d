"""Fuzz the loader: `python tests/fuzz/loader.py -max_total_time=20 -seed=1`.

Any bytes either raise CorruptSketchError or load as a sketch that works, alike on both engines and
by every way in. A failing input is saved in the temporary directory; pass its path to run it again.
"""

import contextlib
import datetime
import itertools
import math
import random
import re
import struct
import sys
import tempfile
import uuid
import warnings
import zlib

import atheris
import numpy as np
import xxhash

sys.dont_write_bytecode = True
with atheris.instrument_imports(include=["streamsketch"]):
    import streamsketch as ss
    from streamsketch import _engines as engines
    from streamsketch._engines import native, numpy_engine

MAX_BYTES = 2**17
LONGEST_SCAN = 5000
TOO_LARGE = object()

# Offsets from docs/format.md.
VERSION, KIND, DTYPE, WIDTH, COMPRESSION = 8, 10, 11, 13, 14
PANES, COUNTERS, LENGTH, PARAMETERS, PAYLOAD = 24, 32, 40, 48, 112
WORDS = [*range(9), 63, 64, 65, 512, 513, 4096, 4097]
WORDS += [2**bits + step for bits in (17, 31, 32, 40, 62, 63) for step in (-1, 0, 1)] + [2**64 - 1]
FLOATS = [0.0, -0.0, 5e-324, 1e-300, 1e-160, 0.5, 1.0, 1e160, 1e308, -1.79e308, math.inf, math.nan]
EDGES = [struct.pack("<Q", word) for word in WORDS] + [struct.pack("<d", x) for x in FLOATS]


def provider(data):
    """The provider reads from both ends. Filler in the middle makes short inputs varied too."""
    half, filler = len(data) // 2, random.Random(data).randbytes(2048)
    return atheris.FuzzedDataProvider(data[:half] + filler + data[half:])


def keys_for(sketch):
    kind = getattr(sketch, "key_type", int)
    if kind is not int:
        return [key if kind is str else key.encode() for key in ("", "é", "a longer key")]
    size = getattr(sketch, "universe", None) or getattr(sketch, "n", 2**64)
    return [0, size // 2, size - 1]


def valid_samples():
    for dtype in ("int64", "float64"):
        for sketch in (
            ss.CountSketch(8, 3, dtype=dtype),
            ss.SetQuerySketch(2, cells=12, depth=3, repetitions=2, dtype=dtype),
            ss.HeavyHitterSketch(1, 1, dtype=dtype),
            ss.HeavyHitterSketch(1, 1, key_type=str, max_key_bytes=2, dtype=dtype),
            ss.HeavyHitterSketch(2, 1, universe=50, dtype=dtype),
            ss.BlockHeavyHitterSketch(20, 3, 1, 1, dtype=dtype),
        ):
            window = ss.SlidingWindow(sketch, 2)
            for item in (sketch, window):
                item.update_many(keys_for(sketch), [5, -300, 2**40])
                yield item.to_bytes()


def samples_in_format_2():
    keys = [-1, "é", b"", (None, 0.5), datetime.date.min, uuid.UUID(int=1), *range(600)]
    for dtype, count in itertools.product(("int64", "float64"), (6, len(keys))):
        sketch = ss.TopKSketch(2, budget=2**14, dtype=dtype)
        sketch.update_many(keys[:count], 2**40 // np.arange(1, count + 1), nulls="count")
        yield sketch.to_bytes()
        for template in (sketch, ss.CountSketch(4, 2, dtype=dtype)) if count < 9 else ():
            window = ss.SlidingWindow(ss.GroupedSketch(template), 3, pane_length=1, max_jump=9)
            window.update_many(keys[:6], 1, times=range(6), groups=keys[5::-1], nulls="count")
            yield from (window.to_bytes(), window.sketch.to_bytes())
            window = ss.SlidingWindow(template, 2, pane_length=None if template is sketch else 1)
            window.update_many(keys[:2], **({} if template is sketch else {"times": -1}))
            yield window.to_bytes()


def samples_with_packed_panes():
    for dtype, count in itertools.product(("int64", "float64"), (3, 600)):
        named = ss.TopKSketch(2, budget=2**14, dtype=dtype)
        for template in (named, ss.HeavyHitterSketch(2, 1, universe=600, dtype=dtype))[
            : 1 + (count < 9)
        ]:
            window = ss.SlidingWindow(template, 4, pane_length=1, keep_expired=True)
            groups = ss.GroupedSketch(window)
            for time, keys in enumerate([range(2), range(count), range(1), [], range(2)]):
                window.update_many(keys, times=time)
                groups.update_many(["g"] * len(keys), keys, times=time)
            yield from (window.to_bytes(), groups.to_bytes())


def samples_of_names():
    """Several of each, since C reads these from end to end."""
    for dtype, count, delta in itertools.product(("int64", "float64"), (3, 99), (1, 300, 2**20)):
        sketch = ss.TopKSketch(2, budget=2**14, dtype=dtype)
        sketch.update_many([f"{n}é" * 50 if n % 9 else n for n in range(count)], delta)
        yield sketch.to_bytes()


SAMPLES = [
    *valid_samples(),
    *samples_in_format_2(),
    *samples_with_packed_panes(),
    *samples_of_names(),
]


def counters_needed(header):
    """The number of counters that a header's dimensions call for."""
    a, b, key_type, key_bytes, e, f, g, h = struct.unpack_from("<8Q", header, PARAMETERS)
    bucket = 1 if e else 64 if key_type == 1 else 80 + 8 * key_bytes
    size = {1: a * b, 2: f * g, 3: f + g * h * bucket, 4: e + f * g}.get(header[KIND], 0)
    return size * max(1, struct.unpack_from("<Q", header, PANES)[0])


def mutated(source, sample):
    """The sample with some edits, repaired far enough to pass the first checks."""

    def number(limit):
        return source.ConsumeIntInRange(0, limit)

    def word():
        return source.PickValueInList(EDGES) if number(3) else source.ConsumeBytes(8).ljust(8)

    header, payload = bytearray(sample[:PAYLOAD]), bytearray(sample[PAYLOAD:-8])
    resize, compress, damage, keep_length = (number(n) == 1 for n in (1, 2, 7, 7))
    for _ in range(number(4)):
        edit = number(4 if sample[VERSION] == 1 else 10)
        if edit > 7:  # The total comes first, and the pace of admitting names last.
            at = source.PickValueInList([0, 8, number(99), len(payload) - 8 - 8 * number(4)])
            payload[at : at + 8] = word()
        elif edit > 4:  # The fields of format 2 lie at any offset, and its tables come last.
            at = number(len(payload) if edit > 5 else min(len(payload), 200))
            payload[at : at + 1] = source.ConsumeBytes(1).ljust(1)
        elif edit == 0:
            header[8 + number(7)] = number(8)
        elif edit == 1:
            at = 16 + 8 * number(11)
            header[at : at + 8] = word()
        elif edit == 2:
            at = 8 * number(len(payload) // 8)
            payload[at : at + 8] = word()
        elif edit == 3:
            payload = bytearray(np.resize(np.frombuffer(word() + word(), "u1"), len(payload)))
        else:  # The same keys, scaled to the edge of the counters' range.
            values = np.frombuffer(payload, "<f8" if sample[DTYPE] else "<i8", len(payload) // 8)
            with np.errstate(all="ignore"):
                scaled = np.ldexp(values, number(2100) - 1115) if sample[DTYPE] else values << 22
            payload = bytearray(scaled)
    if sample[VERSION] > 1:
        if resize:
            struct.pack_into("<Q", header, COUNTERS, len(payload))
    elif resize and (count := counters_needed(header)) <= MAX_BYTES // 8:
        struct.pack_into("<Q", header, COUNTERS, count)
        payload = bytearray(np.resize(np.frombuffer(payload, "u1"), count * header[WIDTH]))
    if compress:
        header[COMPRESSION], payload = 1, bytearray(zlib.compress(payload, 1))
    if damage:
        at = number(len(payload))
        payload[at : at + number(8)] = source.ConsumeBytes(number(8))
    if not keep_length:
        struct.pack_into("<Q", header, LENGTH, len(payload))
    body = bytes(header + payload)
    return body + struct.pack("<Q", xxhash.xxh3_64_intdigest(body))


def check_answer(answer):
    assert not np.isnan(answer.estimate).any()
    assert len(dict(answer)) <= len(answer.index)
    repr(answer)


def exercise(sketch):
    keys = keys_for(sketch)
    with contextlib.suppress(OverflowError):
        sketch.update(keys[0], 3)
        sketch.update_many(keys, [1, -2, 3])
    assert sketch.estimate_many(keys).tolist() == [sketch.estimate(key) for key in keys]
    assert not math.isnan(sketch.norm())
    check_answer(sketch.query(keys))
    with contextlib.suppress(ss.RecoveryError):
        check_answer(sketch.query(keys, method="peel"))
    if hasattr(sketch, "top_k") and (getattr(sketch, "universe", 0) or 0) <= LONGEST_SCAN:
        check_answer(sketch.top_k())
    if (
        isinstance(sketch, ss.BlockHeavyHitterSketch)
        and sketch.n <= LONGEST_SCAN * sketch.block_size
    ):
        check_answer(sketch.heavy_blocks())
        check_answer(sketch.recover())


def loaded_by(load, *arguments, **options):
    try:
        return load(*arguments, **options)
    except ss.CorruptSketchError as error:
        return TOO_LARGE if "max_bytes" in str(error) else None


def windows_in(item):
    members = list(item.values()) if isinstance(item, ss.GroupedSketch) else [item]
    return [member for member in members if isinstance(member, ss.SlidingWindow)]


def go_on(window, steps):
    """Send late events to the packed panes, and move on."""
    beside = {"group": -1} if isinstance(window.last(0), ss.GroupedSketch) else {}
    for age in range(min(window.panes, 4) if window.pane_length and window.end else 0):
        with contextlib.suppress(OverflowError, TypeError):  # Some sketches take no integers.
            window.update(0, 3, time=window.end - (age + 1) * window.pane_length, **beside)
    if window.end or not window.pane_length:
        window.advance(steps)


def life_of(engine, sample, stored, steps):
    """The bytes that an engine makes of `stored`, once loaded and after some use."""
    engines.active = engine
    loaded = loaded_by(ss.from_bytes, stored, max_bytes=MAX_BYTES)
    if loaded is TOO_LARGE:
        return loaded
    ss.from_bytes(sample)  # A sketch like this one now goes straight to C.
    first, familiar = (
        None if item is None else item.to_bytes()
        for item in (loaded, loaded_by(ss.from_bytes, stored))
    )
    assert first == familiar
    try:
        total = ss.merge_all([sample, stored, stored]).to_bytes()
    except (ss.SketchError, TypeError, OverflowError) as error:
        total = type(error), re.match("the part at position [12]", str(error))[0]
    assert (total[0] is ss.CorruptSketchError) == (loaded is None)
    if loaded is None:
        return None
    for window in windows_in(loaded):
        go_on(window, steps)
    if isinstance(loaded, ss.TopKSketch):
        with contextlib.suppress(OverflowError):
            loaded.update_many([f"{number}é" * 50 for number in range(99)], 2)
    return first, total, loaded.to_bytes()


@atheris.instrument_func
def run(data):
    source = provider(data)
    sample = source.PickValueInList(SAMPLES)
    stored = data if source.ConsumeIntInRange(0, 15) == 1 else mutated(source, sample)
    steps = source.ConsumeIntInRange(0, 2)
    theirs, ours = (life_of(engine, sample, stored, steps) for engine in (numpy_engine, native))
    if TOO_LARGE in (ours, theirs):  # Each engine counts the memory that it needs itself.
        return
    assert (ours is None) == (theirs is None), "just one engine refuses it"
    if ours is None:
        return
    assert ours == theirs, (
        f"the engines differ: {[a == b for a, b in zip(ours, theirs, strict=True)]}"
    )
    ss.from_bytes(ours[-1])
    loaded = ss.from_bytes(stored)
    repr(loaded)
    again = ss.from_bytes(loaded.to_bytes(compress=source.ConsumeBool()))
    assert again == loaded
    assert again.to_bytes() == loaded.to_bytes()
    if windows := windows_in(loaded):
        go_on(windows[0], steps)
        try:
            loaded = windows[0].sketch
        except OverflowError:
            return
    for sketch in loaded.values() if isinstance(loaded, ss.GroupedSketch) else [loaded]:
        exercise(sketch)


if __name__ == "__main__":
    warnings.simplefilter("ignore")  # A merge may move a window far.
    warnings.simplefilter("error", RuntimeWarning)
    options = ["-max_len=256", "-len_control=0", "-timeout=60"]
    options.append(f"-artifact_prefix={tempfile.gettempdir()}/loader-")
    atheris.Setup([sys.argv[0], *options, *sys.argv[1:]], run)
    atheris.Fuzz()
