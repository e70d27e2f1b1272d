"""The decoder of the prefix table on its own, without a sketch or its store of names.

python benchmarks/accuracy_prefixes.py recall|sweep|query|capacity [--width W] [--seeds N]
"""

from __future__ import annotations

import argparse
import time
from pathlib import Path
from typing import NamedTuple

import numpy as np
import shapes
import signals

from streamsketch import _engines as engines
from streamsketch._layout import Hashing
from streamsketch._top_k import loops
from streamsketch._top_k.largest import find_largest
from streamsketch._top_k.layout import PrefixTable
from streamsketch._top_k.query import measure

FIRST_SEED = 1000
KEYS_A_CELL = (0.03, 0.2, 0.4, 0.8, 2, 6, 40)


class Run(NamedTuple):
    recall: float
    invented: int
    listed: int
    covered: int
    bounded: bool
    """Whether `hidden` bounds the keys that were not returned."""
    slack: float
    """The cutoff that the list would get, over the largest unlisted magnitude."""
    complete: bool
    seconds: float


def fill(values: np.ndarray, width: int, seed: int):
    """A table in which key i has values[i], its cells, and the keys."""
    hashing = Hashing.of(seed, "xxh64")
    table, numbers = PrefixTable.of(hashing, width), np.arange(len(values))
    keys = engines.active.fingerprint_integers(hashing, numbers), (numbers % 3).astype(np.uint8)
    cells = np.zeros(table.size, np.int64)
    loops.add_prefixes(table, cells, *keys, values)
    return table, cells, keys


def run(values: np.ndarray, width: int, seed: int, k: int, hinted: int, useless: int) -> Run:
    """Decode with hints of the `hinted` largest keys, and of `useless` keys that were deleted."""
    values = np.r_[np.zeros(useless, np.int64), values[np.argsort(-np.abs(values), kind="stable")]]
    table, cells, (fingerprints, kinds) = fill(values, width, seed)
    chosen = np.random.default_rng(seed).permutation(min(useless + hinted, len(values)))
    start = time.process_time()
    found = find_largest(table, cells, (fingerprints[chosen], kinds[chosen]), values[:0], k=k)
    seconds = time.process_time() - start

    order, sizes = np.argsort(fingerprints), np.abs(values)
    rows = order[np.searchsorted(fingerprints, found.fingerprints, sorter=order) % len(order)]
    real = (fingerprints[rows] == found.fingerprints) & (kinds[rows] == found.kinds)
    real &= sizes[rows] > 0
    top, rest = np.split(np.argsort(-np.abs(found.values), kind="stable"), [k])
    cutoff = max(found.hidden, (np.abs(found.values) + found.margins)[rest].max(initial=0))
    unlisted, wanted = np.delete(sizes, rows[top]).max(initial=0), sizes[useless:][:k]
    return Run(
        (real & (sizes[rows] >= wanted[-1]))[top].sum() / len(wanted),
        (~real).sum(),
        len(top),
        (np.abs(found.values - values[rows]) <= found.margins)[top].sum(),
        found.hidden >= np.delete(sizes, rows[real]).max(initial=0),
        cutoff / unlisted if unlisted else 1.0,
        found.hidden == 0,
        seconds,
    )


def runs(make, options, k: int, hinted: int, useless: int = 0) -> Run:
    """Each field is an array with an entry for each seed."""
    results = [
        run(make(np.random.default_rng(seed)), options.width, seed, k, hinted, useless)
        for seed in range(FIRST_SEED, FIRST_SEED + options.seeds)
    ]
    return Run(*map(np.array, zip(*results, strict=True)))


def recall(options) -> None:
    streams = {
        "Zipf 0.8": lambda random: signals.zipf(10**6, 0.8, random),
        "Zipf 1.1": lambda random: signals.zipf(10**6, 1.1, random),
    }
    if options.data:
        changes = np.array(list(signals.word_changes(options.data).values()))
        streams["Word changes"] = lambda random: changes
    cases = [(name, make, hinted, 0) for name, make in streams.items() for hinted in (0, 400, 1200)]
    cases += [("100 of ±1", lambda random: random.choice([-1, 1], 100), 0, n) for n in (0, 2000)]
    print("| Stream | Hints | Recall | `hidden` 0 | Invented | ms |\n|---|---|---|---|---|---|")
    for name, make, hinted, useless in cases:
        got = runs(make, options, 100, hinted, useless)
        print(
            f"| {name} | {f'{useless} useless' if useless else hinted} | {got.recall.mean():.3f} "
            f"| {got.complete.mean():.2f} | {got.invented.sum()} "
            f"| {1e3 * np.median(got.seconds):.1f} |"
        )


def sweep(options) -> None:
    """For each shape, the worst of its cells: every load, with no hints and with 1.5 a cell."""
    width, k = options.width, options.k or max(options.width * 100 // 768, 1)
    print("| Shape | Coverage | Bounded | Cutoff / largest unlisted | Invented | ms |")
    print("|---|---|---|---|---|---|")
    for name, shape in shapes.shapes(options.data).items():
        if options.shape not in name:
            continue
        cells = [
            runs(lambda random, s=shape, n=count: s(n, random), options, k, hinted)
            for count in (max(int(load * width), 1) for load in KEYS_A_CELL)
            for hinted in (0, 3 * width // 2)
        ]
        coverage = min(got.covered.sum() / got.listed.sum() for got in cells if got.listed.any())
        print(
            f"| {name} | {coverage:.3f} | {min(got.bounded.mean() for got in cells):.2f} "
            f"| {max(np.median(got.slack) for got in cells):.2f} "
            f"| {sum(got.invented.sum() for got in cells)} "
            f"| {1e3 * max(np.median(got.seconds) for got in cells):.0f} |",
            flush=True,
        )


def query(options) -> None:
    """Coverage of `measure`, by the keys asked for and those left out, as shares of the cells."""
    size, outside = 32 * options.width, (0, 0.001, 0.007, 0.012, 0.025, 1)
    print("| Asked |", " | ".join(map(str, outside)), "|\n|---|" + "---|" * len(outside))
    for asked in (0.02, 0.1, 0.24, 0.3, 0.9):
        count, row = int(asked * size), []
        for share in outside:
            covered = []
            for seed in range(FIRST_SEED, FIRST_SEED + options.seeds):
                random = np.random.default_rng(seed)
                values = random.permutation(signals.zipf(count + int(share * size), 1.1, random))
                table, cells, (fingerprints, kinds) = fill(values, options.width, seed)
                keys, hints = (fingerprints[:count], kinds[:count]), (fingerprints[:0], kinds[:0])
                answer = measure(table, cells, keys, hints, 0.95)
                covered.append(np.abs(answer.values - values[:count]) <= answer.margins)
            row.append(f"{np.mean(covered):.3f}")
        print(f"| {asked} |", " | ".join(row), "|")


def capacity(options) -> None:
    """How often keys of equal size, without hints, are all found."""
    print("| Keys a cell | Bytes of budget a key | All found |\n|---|---|---|")
    for load in (0.2, 0.26, 0.3, 0.35, 0.4):
        count = round(load * options.width)
        got = runs(lambda random, n=count: random.choice([-1, 1], n), options, count, 0)
        print(f"| {load} | {1024 / 3 / load:.0f} | {got.complete.mean():.2f} |")


if __name__ == "__main__":
    tables = {table.__name__: table for table in (recall, sweep, query, capacity)}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("table", choices=tables)
    parser.add_argument("--width", type=int, default=768)
    parser.add_argument("--seeds", type=int, default=20)
    parser.add_argument(
        "--k", type=int, help="for the sweep; by default in proportion to the width"
    )
    parser.add_argument("--shape", default="", help="sweep only shapes whose name contains this")
    parser.add_argument("--data", type=Path, help="the folder of real counts")
    options = parser.parse_args()
    tables[options.table](options)
