"""Whatever was loaded can be stored and loaded again, however far its own counts have run."""

import struct

import xxhash

from streamsketch import SlidingWindow, TopKSketch, from_bytes

from ..kinds import KINDS


def test_dropped_events_beyond_64_bits(engine):
    window = SlidingWindow(TopKSketch(), 1, pane_length=1, max_jump=5, on_jump="skip")
    window.update_many(["a", "late", "early"], [0, 1, 1], times=[9, 0, 99])
    for _ in range(65):
        window.merge(window)
    restored = from_bytes(window.to_bytes())
    assert (restored, restored.late, restored.early) == (window, 2**64 - 1, 2**64 - 1)


def test_the_last_tick_of_the_pace(engine):
    body = bytearray(KINDS["top-k-full"].filled(1).to_bytes()[:-8])
    struct.pack_into("<QQ", body, len(body) - 40, 2**62 - 1, 2**62 - 1)
    sketch = from_bytes(body + struct.pack("<Q", xxhash.xxh3_64_intdigest(body)))
    sketch.update_many(range(5))
    assert from_bytes(sketch.to_bytes()) == sketch
