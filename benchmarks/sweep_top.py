"""The sections of docs/accuracy.md that try `top_k` on every shape, at every load.

A *cell* is one kind of sketch, one k, one shape and one number of keys. Each table gives the worst
of its cells. To sweep another class, add it to `KINDS`.
"""

from __future__ import annotations

import functools
import time
from collections.abc import Callable, Iterator
from typing import Any, NamedTuple

import numpy as np
import report
import shapes

from streamsketch import HeavyHitterSketch, PartialKey, TopKSketch

UNIVERSE = 10**5
SEEDS = {5: 30, 100: 20}  # For each k.
LOADS = (0.2, 0.7, 1, 1.3, 3, 20)  # As multiples of the capacity.


class Kind(NamedTuple):
    make: Callable[[int, int], Any]
    """From k and a seed, an empty sketch that has `top_k`."""
    keys: Callable[[int, np.random.Generator], np.ndarray]
    """That many distinct keys, or all that there are."""
    capacity: Callable[[Any], int]
    """About how many keys of like size the sketch can give back."""


def integers(count: int, random: np.random.Generator) -> np.ndarray:
    return random.integers(-(2**63), 2**63, count)


@functools.cache
def _names() -> np.ndarray:
    return np.array([f"/item/{number}" for number in range(UNIVERSE)], object)


def members(count: int, random: np.random.Generator) -> np.ndarray:
    return random.choice(UNIVERSE, min(count, UNIVERSE), replace=False)


def strings(count: int, random: np.random.Generator) -> np.ndarray:
    return _names()[members(count, random)]


def _heavy_hitters(**options: Any) -> Callable[[int, int], HeavyHitterSketch]:
    return lambda k, seed: HeavyHitterSketch(k, seed=seed, **options)


def _readable(sketch: HeavyHitterSketch) -> int:
    return int(4.5 * sketch.locator_width)


def _budgeted(k: int, seed: int) -> TopKSketch:
    """The smallest budget for a small k, the default for 100, and so on."""
    return TopKSketch(k, seed=seed, budget=2**14 if k < 100 else None)


KINDS = {
    "`TopKSketch`, int": Kind(_budgeted, integers, lambda sketch: sketch.budget // 30),
    "`TopKSketch`, str": Kind(_budgeted, strings, lambda sketch: sketch.budget // 40),
    "`HeavyHitterSketch`, int": Kind(_heavy_hitters(), integers, _readable),
    "`HeavyHitterSketch`, str": Kind(
        _heavy_hitters(key_type=str, max_key_bytes=12), strings, _readable
    ),
    "`HeavyHitterSketch`, universe": Kind(
        _heavy_hitters(universe=UNIVERSE), members, lambda sketch: sketch.cells // 8
    ),
}


class Score(NamedTuple):
    """One run. With arrays for fields, a cell's runs."""

    listed: int
    covered: int
    sure: int
    """Intervals of zero width."""
    sure_and_wrong: int
    invented: int
    cutoff: float
    largest_unlisted: float


def score(sketch: Any, keys: np.ndarray, values: np.ndarray, **options: Any) -> Score:
    """Compare `sketch.top_k(**options)` with the vector that the sketch holds."""
    top = sketch.top_k(**options)
    if any(isinstance(key, PartialKey) for key in top):
        top = sketch.top_k(candidates=keys, **options)
    unlisted = dict(zip(keys.tolist(), values.tolist(), strict=True))
    truth = np.array([unlisted.pop(key, 0) for key in top.index.tolist()], values.dtype)
    covered, sure = (top.lower <= truth) & (truth <= top.upper), top.lower == top.upper
    counts = (np.sum(rows) for rows in (covered, sure, sure & ~covered, truth == 0))
    return Score(len(truth), *counts, top.cutoff, max(map(abs, unlisted.values()), default=0))


def filled(
    kind: Kind, k: int, shape: shapes.Shape, count: int, seed: int, random: np.random.Generator
) -> tuple[Any, np.ndarray, np.ndarray]:
    """A sketch, and its keys and values."""
    sketch, keys = kind.make(k, seed), kind.keys(count, random)
    values = shape(len(keys), random)
    sketch.update_many(keys, values)
    return sketch, keys, values


def cells(run: report.Run, kind: Kind, shape: shapes.Shape) -> Iterator[Score]:
    for k, seeds in SEEDS.items():
        capacity = kind.capacity(kind.make(k, 0))
        for count in (k, k + 1, *(int(load * capacity) for load in LOADS)):
            runs = [score(*filled(kind, k, shape, count, *seed)) for seed in run.seeds(seeds)]
            yield Score(*np.array(runs, float).T)


def _worst(by_shape: dict[str, list[Score]]) -> list[str]:
    scores = [cell for each in by_shape.values() for cell in each]
    skewed = [cell for name in by_shape if name in shapes.SKEWED for cell in by_shape[name]]
    coverage = min((s.covered.sum() / s.listed.sum() for s in scores if s.listed.any()), default=1)
    wrong = max((s.sure_and_wrong.sum() / s.sure.sum() for s in scores if s.sure.any()), default=0)
    held = min(np.mean(s.cutoff >= s.largest_unlisted) for s in scores)
    slack = max(np.median(s.cutoff / s.largest_unlisted) for s in skewed if all(s.largest_unlisted))
    # Runs whose cutoff is 0 though a key is missing, or above 0 though none is.
    misjudged = sum(np.sum((s.cutoff == 0) != (s.largest_unlisted == 0)) for s in scores)
    shown = [f"{coverage:.1%}", f"{wrong:.1%}", f"{held:.0%}", f"{slack:.2f}"]
    return [*shown, str(misjudged), str(int(sum(s.invented.sum() for s in scores)))]


def honesty(run: report.Run) -> str:
    made = shapes.shapes(run.data)
    rows = [
        [name, *_worst({shape: list(cells(run, kind, made[shape])) for shape in made})]
        for name, kind in KINDS.items()
    ]
    header = ["Keys", "Coverage", "Zero width, wrong", "Cutoff holds", "Cutoff / largest unlisted"]
    return report.table([*header, "Completeness misjudged", "Invented"], rows)


def _seconds(sketches: list[Any]) -> np.ndarray:
    """The time of each one's `top_k`: the less of two, interleaved."""
    times = np.empty((2, len(sketches)))
    for turn, column in np.ndindex(times.shape):
        start = time.process_time()
        sketches[column].top_k()
        times[turn, column] = time.process_time() - start
    return times.min(axis=0)


def cost(run: report.Run) -> str:
    """The slowest of several shapes and loads around the capacity, against a Zipf stream."""
    made, rows = shapes.shapes(None), []
    hard = [(name, load) for name in ("Flat", "All equal", "Mixed signs") for load in (0.7, 1, 1.2)]
    for name, kind in KINDS.items():
        row, (seed,) = [name], run.seeds(1)
        for k in (10, 100, 1000):
            capacity = kind.capacity(kind.make(k, 0))
            cases = [("Zipf", UNIVERSE), *((shape, int(load * capacity)) for shape, load in hard)]
            zipf, *others = _seconds([filled(kind, k, made[s], n, *seed)[0] for s, n in cases])
            row.append(f"{max(others) * 1e3:,.0f} ms, {max(others) / zipf:.0f} x Zipf")
        rows.append(row)
    return report.table(["Keys", "k = 10", "k = 100", "k = 1,000"], rows)
