"""The sections of docs/accuracy.md that sweep the set query and the block sketch over shapes.

A *cell* is a sketch, a shape, a load and a choice of keys. All cells are screened on a few seeds.
The worst of many such small samples would be mostly luck, so a cell that looks doubtful is measured
afresh on many other seeds, and that result stands. Infinite intervals are not counted.
"""

from __future__ import annotations

import itertools
from collections import Counter
from collections.abc import Callable, Iterable
from functools import partial
from typing import Any

import numpy as np
import report
from shapes import SKEWED, Shape, shapes

from streamsketch import (
    BlockHeavyHitterSketch,
    CountSketch,
    HeavyHitterSketch,
    RecoveryError,
    SetQuerySketch,
)

Trial = Callable[[int, np.random.Generator], Counter[str]]

DOUBTFUL = {"values": 0.06, "norms": 0.06, "cutoffs": 0, "values sure": 0.04, "norms sure": 0.04}
"""The shares of misses above which a cell is measured afresh."""

CELLS = 600
SET_QUERY = partial(SetQuerySketch, 50, cells=CELLS)
SKETCHES: dict[str, tuple[Callable[..., Any], str]] = {
    "`CountSketch`": (partial(CountSketch, CELLS // 5), "refine"),
    "`CountSketch`, depth 1": (partial(CountSketch, CELLS, 1), "refine"),
    "`SetQuerySketch`": (SET_QUERY, "refine"),
    "Depth 2": (partial(SET_QUERY, depth=2), "refine"),
    "Depth 3": (partial(SET_QUERY, depth=3), "refine"),
    "Depth 4, 3 repetitions": (partial(SET_QUERY, depth=4, repetitions=3), "refine"),
    "`peel`": (SET_QUERY, "peel"),
    "`peel`, depth 3, 2 repetitions": (partial(SET_QUERY, depth=3, repetitions=2), "peel"),
    "`HeavyHitterSketch`": (partial(HeavyHitterSketch, 10, 0.5), "refine"),
    "`BlockHeavyHitterSketch`": (partial(BlockHeavyHitterSketch, 10**4, 10, 4), "refine"),
}
KEYS = (12, 100, 400, 6000)
SETS: dict[str, Callable[[np.ndarray, np.random.Generator], np.ndarray]] = {
    "all": lambda x, random: np.arange(len(x)),
    "all but a few": lambda x, random: random.permutation(len(x))[random.integers(1, 4) :],
    "largest": lambda x, random: np.argsort(-np.abs(x))[: min(len(x) // 2, 25)],
    "random part": lambda x, random: random.permutation(len(x))[: min(len(x) // 2, 250)],
}

BLOCKS = 600
BLOCK_SKETCHES = ((2, 4, 0.1), (32, 4, 0.1), (8, 1, 1.0))
"""Each one's `block_size`, `blocks` and `eps`."""
FILLINGS = ((2, 0), (4, 0), (12, 1), (24, 0), (400, 0), (4, 20), (0, 16), (0, 400))
"""How many blocks are full, and how many hold a single entry."""


def _judge(result: Any, truth: np.ndarray, name: str) -> Counter[str]:
    missed = (truth < result.lower) | (truth > result.upper)
    sure, finite = result.lower == result.upper, np.isfinite(result.upper)
    counts = {"": finite, " missed": missed, " sure": sure, " sure missed": sure & missed}
    return Counter({name + kind: int(rows.sum()) for kind, rows in counts.items()})


def _rate(tally: Counter[str], name: str) -> float:
    return tally[f"{name} missed"] / max(tally[name], 1)


def _cell(run: report.Run, trial: Trial, screen: int, afresh: int) -> list[Counter[str]]:
    trials = [trial(*seed) for seed in run.seeds(screen)]
    tally = _total(trials)
    if all(_rate(tally, name) <= most for name, most in DOUBTFUL.items()) and not tally["invented"]:
        return trials
    return [trial(*seed) for seed in run._replace(first_seed=run.first_seed + screen).seeds(afresh)]


def _total(tallies: Iterable[Counter[str]]) -> Counter[str]:
    return sum(tallies, Counter())


def _coverage(cells: Iterable[Counter[str]], name: str) -> str:
    return f"{1 - max(_rate(cell, name) for cell in cells):.1%}"


def _sure_and_wrong(cells: Iterable[Counter[str]], *names: str) -> str:
    return f"{max(_rate(cell, f'{name} sure') for cell in cells for name in names):.1%}"


def _query(
    sketch: str, shape: Shape, keys: int, choice: str, seed: int, random: np.random.Generator
) -> Counter[str]:
    (make, method), x = SKETCHES[sketch], shape(keys, random)
    filled, chosen = make(seed=seed), SETS[choice](x, random)
    filled.update_many(np.arange(keys), x)
    try:
        return _judge(filled.query(chosen, method=method), x[chosen], "values")
    except RecoveryError:
        return Counter()


def query_intervals(run: report.Run) -> str:
    """The worst coverage of 95% intervals, and the worst share of wrong zero-width ones."""
    found, rows = shapes(run.data), []
    # A set with more keys than cells has no finite interval, and takes long to say so.
    loads = [(n, s) for n, s in itertools.product(KEYS, SETS) if n < CELLS or "all" not in s]
    for sketch in SKETCHES:
        by_shape = [
            [_total(_cell(run, partial(_query, sketch, shape, *load), 12, 120)) for load in loads]
            for shape in found.values()
        ]
        sure = _sure_and_wrong(itertools.chain(*by_shape), "values")
        rows.append([sketch, *(_coverage(cells, "values") for cells in by_shape), sure])
    return report.table(["Sketch", *found, "Zero width and wrong"], rows)


def _signal(
    shape: Shape, size: int, full: int, single: int, random: np.random.Generator
) -> np.ndarray:
    """A row for each block. Values of like magnitude share a block, so norms have the shape too."""
    signal, places = np.zeros((BLOCKS, size), np.int64), random.permutation(BLOCKS)
    dense, strays = np.split(random.permutation(shape(full * size + single, random)), [full * size])
    signal[places[:full]] = dense[np.argsort(np.abs(dense))].reshape(full, size)
    signal[places[full : full + single], random.integers(size, size=single)] = strays
    return signal


def _blocks(
    shape: Shape,
    options: tuple[int, int, float],
    filling: tuple[int, int],
    seed: int,
    random: np.random.Generator,
) -> Counter[str]:
    signal = _signal(shape, options[0], *filling, random)
    x, norms = signal.ravel(), np.linalg.norm(signal.astype(float), axis=1)
    sketch = BlockHeavyHitterSketch(len(x), *options, seed=seed)
    sketch.update_many(np.flatnonzero(x), x[x != 0])
    heavy, values = sketch.heavy_blocks(), sketch.recover()
    unlisted = np.delete(norms, heavy.index).max()
    tally = _judge(heavy, norms[heavy.index], "norms") + _judge(values, x[values.index], "values")
    tally.update(
        {
            "cutoffs": 1,
            "cutoffs missed": int(heavy.cutoff < unlisted),
            "false zeros": int(heavy.cutoff == 0 < unlisted),
            "invented": int((norms[heavy.index] == 0).sum()),
            "ratio": heavy.cutoff / unlisted if unlisted else 0,
        }
    )
    return tally


def block_intervals(run: report.Run) -> str:
    """The worst cell for `recover` and `heavy_blocks`, and totals of what must never happen."""
    rows = []
    for name, shape in shapes(run.data).items():
        runs = [
            _cell(run, partial(_blocks, shape, *load), 10, 150)
            for load in itertools.product(BLOCK_SKETCHES, FILLINGS)
        ]
        cells = list(map(_total, runs))
        ratio = max(np.median([trial["ratio"] for trial in trials]) for trials in runs)
        total = _total(cells)
        rows.append(
            [
                name + " (skewed)" * (name in SKEWED),
                *(_coverage(cells, kind) for kind in ("values", "norms")),
                _sure_and_wrong(cells, "values", "norms"),
                _coverage(cells, "cutoffs"),
                f"{ratio:.2f}",
                total["false zeros"],
                f"{total['invented']} of {total['norms']:,}",
            ]
        )
    header = ["Shape", "Values covered", "Norms covered", "Zero width and wrong", "`cutoff` holds"]
    return report.table([*header, "`cutoff` / largest unlisted", "False 0", "Invented"], rows)
