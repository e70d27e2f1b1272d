"""Two processes find the ids on which their replicas differ, and count the bytes that it takes.

Neither knows beforehand how many differ. One asks for a piece at a time, until it has enough.
"""

from __future__ import annotations

import multiprocessing
from collections.abc import Iterator
from multiprocessing.connection import Connection

import numpy as np

from streamsketch import DifferenceSketch

IDS, LOST, ADDED = 1_000_000, 700, 300
LENGTH_PREFIX = 4  # What a Connection puts before each message.


def every_id() -> np.ndarray:
    return np.random.default_rng(1).integers(0, 2**63, IDS + ADDED)


def sketch_of(ids: np.ndarray) -> DifferenceSketch:
    sketch = DifferenceSketch(k=100_000)  # A generous k costs memory, and no traffic.
    sketch.update_many(ids)
    return sketch


def serve(pipe: Connection) -> None:
    """The replica, which has lost some ids and gained others."""
    pieces = sketch_of(every_id()[LOST:]).pieces()
    while pipe.recv_bytes() == b"+":
        pipe.send_bytes(next(pieces))


def main() -> None:
    pipe, other_end = multiprocessing.Pipe()
    replica = multiprocessing.get_context("spawn").Process(target=serve, args=(other_end,))
    replica.start()
    other_end.close()
    messages = []

    def fetch() -> Iterator[bytes]:
        while True:
            pipe.send_bytes(b"+")
            messages.extend([b"+", piece := pipe.recv_bytes()])
            yield piece

    ids = every_id()
    try:
        difference = sketch_of(ids[:IDS]).reconcile(fetch())
    finally:
        pipe.send_bytes(b".")
        messages.append(b".")
        replica.join()

    lost, added = (difference.index[difference.estimate == sign] for sign in (1, -1))
    assert set(lost) == set(ids[:LOST])
    assert set(added) == set(ids[IDS:])
    crossed = sum(LENGTH_PREFIX + len(message) for message in messages)
    print(f"The replica lacks {len(lost)} ids, and has {len(added)} that we lack.")
    print(f"{crossed:,} bytes crossed the pipe, both ways, for {len(messages) // 2} pieces.")
    print(f"That is {crossed / len(difference):.1f} a difference. The ids take {8 * IDS:,}.")


if __name__ == "__main__":
    main()
