"""A consumer that survives being killed, with nothing lost and nothing counted twice.

The offset and the sketch must change together, so the offset is the checkpoint's file name:
`save` is atomic, and the newest file is always a complete sketch of exactly that many events.
"""

from __future__ import annotations

import multiprocessing
import tempfile
import time
from pathlib import Path

import numpy as np

from streamsketch import TopKSketch

EVENTS, BATCH, BATCHES_PER_CHECKPOINT = 200_000, 5_000, 4


def fetch(offset: int) -> tuple[np.ndarray, np.ndarray]:
    """Stands for a log that can be replayed from any offset, such as a Kafka partition."""
    random = np.random.default_rng(offset)
    return random.zipf(1.3, BATCH), random.choice([1, 1, 1, -1], BATCH)


def checkpoints(folder: Path) -> list[Path]:
    return sorted(folder.glob("*.sketch"), key=lambda path: int(path.stem))


def consume(folder: Path, pause: float = 0) -> TopKSketch:
    offset, sketch = 0, TopKSketch(k=10)
    if saved := checkpoints(folder):
        offset, sketch = int(saved[-1].stem), TopKSketch.load(saved[-1])
        print(f"resuming at offset {offset:,}")
    while offset < EVENTS:
        sketch.update_many(*fetch(offset))
        offset += BATCH
        if offset % (BATCH * BATCHES_PER_CHECKPOINT) == 0:
            sketch.save(folder / f"{offset}.sketch")
            for older in checkpoints(folder)[:-1]:
                older.unlink()
        time.sleep(pause)
    return sketch


def main() -> None:
    with tempfile.TemporaryDirectory() as name, tempfile.TemporaryDirectory() as untroubled:
        folder = Path(name)
        consumer = multiprocessing.get_context("spawn").Process(target=consume, args=(folder, 0.1))
        consumer.start()
        while consumer.is_alive() and not checkpoints(folder):
            time.sleep(0.01)
        time.sleep(0.15)  # Let it count some events that no checkpoint holds.
        consumer.kill()
        consumer.join()

        resumed = consume(folder)
        print(resumed.top_k(3))
        assert resumed == consume(Path(untroubled))
        print("The result equals that of a run that was never killed.")


if __name__ == "__main__":
    main()
