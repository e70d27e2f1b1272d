"""All through a TopKSketch's life, both engines give the same bytes, in batches or one by one."""

import random
import uuid

import numpy as np
import pyarrow as pa
import pytest

from streamsketch import TopKSketch, from_bytes, merge_all
from streamsketch import _engines as engines
from streamsketch._engines import numpy_engine

SPELLINGS = [
    lambda n: n - 20,
    lambda n: f"key {n}",
    lambda n: f"{n} {'é' * (n % 7 * 40)}",
    lambda n: b"%d" % n + b"." * (9000 if n % 97 == 1 else 2500 if n % 31 == 2 else 0),
    lambda n: (n - 9, f"k{n}", (n, "t"), uuid.UUID(int=n), n + 0.5)[n % 5],
]


def life(seed, steps, singly=False):
    """The bytes after each step of growing, deleting and merging."""
    chance, forms = random.Random(seed), random.Random(seed)
    dtype, spell = ("int64", "float64")[seed % 2], SPELLINGS[seed % len(SPELLINGS)]
    sketch = TopKSketch(5, budget=chance.choice([2**14, 2**14, 2**15]), dtype=dtype, seed=seed)
    history = []

    def feed(target, keys, deltas):
        if singly:
            for key, delta in zip(keys, deltas, strict=True):
                target.update(key, delta)
        elif spell in SPELLINGS[:4] and keys and forms.random() < 0.5:
            target.update_many(pa.array(keys), np.array(deltas))
        else:
            target.update_many(keys, deltas)

    def stream():
        count, spread = chance.choice([5, 60, 600, 1500]), chance.choice([30, 400, 10**6])
        sizes = chance.choice([[1], [1, 2, -1, 0], [1, 1, 1, 900], [40_000, -3], [2**33, 1]])
        unit = 1 if dtype == "int64" else chance.choice([0.25, 0.1])
        keys = [spell(int(spread ** chance.random())) for _ in range(count)]
        return keys, [unit * size for size in chance.choices(sizes, k=count)]

    def part():
        feed(other := sketch.empty_like(), *(events := stream()))
        history.append(events)
        return other

    for _ in range(steps):
        step = chance.choice([*["add"] * 4, "delete", "empty", "merge", "subtract", "all", "store"])
        if step == "add":
            history.append(stream())
            feed(sketch, *history[-1])
        elif step in ("delete", "empty"):
            for _ in history[: 1 if step == "delete" else None]:
                keys, deltas = history.pop(chance.randrange(len(history)))
                feed(sketch, keys, [-delta for delta in deltas])
        elif step == "merge":
            sketch += part()
        elif step == "subtract":
            sketch -= part()
            history[-1] = history[-1][0], [-delta for delta in history[-1][1]]
        elif step == "all":
            sketch = merge_all([part().to_bytes(), sketch, part(), part()])
        elif not singly:  # Storing and reading change nothing that follows.
            sketch = from_bytes(sketch.to_bytes())
            sketch.top_k()
        assert sketch.nbytes <= sketch.budget
        yield step, sketch.to_bytes()


def first_difference(ours, theirs):
    pairs = enumerate(zip(ours, theirs, strict=True))
    return next(((at, a[0]) for at, (a, b) in pairs if a != b), None)


SEEDS = [*range(5), *(pytest.param(seed, marks=pytest.mark.thorough) for seed in range(5, 20))]


@pytest.mark.parametrize("seed", SEEDS)
def test_the_engines_give_the_same_bytes(native, monkeypatch, seed):
    ours = list(life(seed, 12))
    monkeypatch.setattr(engines, "active", numpy_engine)
    assert first_difference(ours, life(seed, 12)) is None


@pytest.mark.parametrize("seed", SEEDS)
def test_single_calls_give_the_bytes_of_a_batch(native, seed):
    assert first_difference(life(seed, 20), life(seed, 20, singly=True)) is None
