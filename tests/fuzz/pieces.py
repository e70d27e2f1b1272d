"""Fuzz the reader of pieces: `python tests/fuzz/pieces.py -max_total_time=20 -seed=1`.

Pieces are damaged, resealed and reordered. `reconcile` must give the true difference or one of the
library's errors, and leave the sketch alone. The stored form gets the same damage.
"""

import contextlib
import functools
import struct
import sys
import tempfile
import uuid

import atheris
import xxhash
from loader import PAYLOAD, provider, ss

LARGEST = 2**63 - 1
KEYS = [*range(-20, 60), 2**64 - 1, "", "é" * 9, b"\xff" * 30, uuid.UUID(int=9), (1, ("a",)), 0.5]
VALUES = [1, -1, 1, 2, -300, 2**40, LARGEST]


@functools.cache
def sides(max_key_bytes, k, their_k, count):
    ours, theirs = (ss.DifferenceSketch(each, max_key_bytes=max_key_bytes) for each in (k, their_k))
    truth = {key: VALUES[place % len(VALUES)] for place, key in enumerate(KEYS[::-1][:count])}
    ours.update_many(truth)
    for sketch in (ours, theirs):
        sketch.update_many(range(1000, 1200))
    return ours, ours.to_bytes(), list(theirs.pieces()), truth


def damaged(source, data, first=0):
    start = source.ConsumeIntInRange(first, len(data))
    size = source.ConsumeIntInRange(0, 12)
    new = source.PickValueInList([source.ConsumeBytes(size), b"\xff" * size, bytes(size)])
    return data[:start] + new + data[start + (size if source.ConsumeBool() else size // 2) :]


def sealed(pieces):
    seed = 0
    for number, piece in enumerate(pieces):
        checksum = xxhash.xxh3_64_intdigest(piece[:-4], seed) % 2**32
        seed = seed if number else checksum
        yield piece[:-4] + struct.pack("<I", checksum)


def reconcile_damaged(source, ours, pieces, truth):
    pieces = list(pieces)
    for _ in range(source.ConsumeIntInRange(0, 3)):
        place, other = (source.ConsumeIntInRange(0, len(pieces) - 1) for _ in "ab")
        pieces[place] = (
            damaged(source, pieces[place]) if source.ConsumeInt(1) % 8 else pieces[other]
        )
    with contextlib.suppress(ss.SketchError):
        supply = sealed(pieces) if source.ConsumeInt(1) % 8 else pieces
        assert dict(ours.reconcile(supply, candidates=KEYS)) == truth


def load_damaged(source, stored):
    payload = damaged(source, stored[PAYLOAD:-8])
    body = (
        stored[:32] + struct.pack("<2Q", len(payload), len(payload)) + stored[48:PAYLOAD] + payload
    )
    with contextlib.suppress(ss.SketchError):
        loaded = ss.from_bytes(body + struct.pack("<Q", xxhash.xxh3_64_intdigest(body)))
        assert ss.from_bytes(loaded.to_bytes()) == loaded == loaded.shrink(loaded.k)
        assert not loaded.reconcile(loaded.pieces())
        repr(loaded.recover(partial=True))


@atheris.instrument_func
def run(data):
    source = provider(data)
    choices = [0, 5, 18], [1, 90], [1, 90, 4000], [0, 1, 12, len(KEYS)]
    ours, stored, pieces, truth = sides(*map(source.PickValueInList, choices))
    reconcile_damaged(source, ours, pieces, truth)
    assert ours.to_bytes() == stored
    load_damaged(source, stored)


if __name__ == "__main__":
    options = [
        "-max_len=128",
        "-len_control=0",
        f"-artifact_prefix={tempfile.gettempdir()}/pieces-",
    ]
    atheris.Setup([sys.argv[0], "-timeout=60", *options, *sys.argv[1:]], run)
    atheris.Fuzz()
