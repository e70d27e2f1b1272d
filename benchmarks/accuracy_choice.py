"""The sections of docs/accuracy.md that give different sketches the same bytes and the same job."""

from __future__ import annotations

import sys
from collections.abc import Callable, Sequence
from functools import partial

import numpy as np
import report
import signals
from accuracy_top_k import Stream, in_pieces

from streamsketch import BlockHeavyHitterSketch, CountSketch, SetQuerySketch, TopKSketch

K, SEEDS = 100, 20
BYTES = SetQuerySketch(K, 0.1).nbytes
BLOCKS, BLOCK_SEEDS = 10, 7

Make = Callable[[signals.Random], np.ndarray]


def _streams(run: report.Run) -> dict[str, Callable[[signals.Random], Stream]]:
    """Distinct keys and their totals, in falling order of magnitude."""
    ids = np.arange(signals.TAIL_KEYS)

    def flat(random: signals.Random) -> Stream:
        values = random.normal(0, 1e6, len(ids)).astype(np.int64)
        return ids, values[np.argsort(-np.abs(values))]

    found: dict[str, Callable[[signals.Random], Stream]] = {}
    if run.data:
        words = signals.words(run.data, 2018)
        found["Word counts"] = lambda _: (
            np.array(list(words), object),
            np.array([*words.values()]),
        )
    for exponent in (1.1, 1.5):
        found[f"Zipf {exponent}"] = lambda rng, e=exponent: (ids, signals.zipf(len(ids), e, rng))
    return found | {"Flat noise": flat}


def _orders(stream: Stream, random: signals.Random) -> dict[str, Stream]:
    """The same totals, as four streams of updates."""

    def shuffled(keys: np.ndarray, deltas: np.ndarray) -> Stream:
        order = random.permutation(len(keys))
        return keys[order], deltas[order]

    keys, deltas = in_pieces(stream)
    return {
        "totals": shuffled(*stream),
        "shuffled": shuffled(keys, deltas),
        "largest first": (keys, deltas),
        "largest last": (keys[::-1], deltas[::-1]),
    }


def _answers(updates: Stream, sets: Sequence[np.ndarray], seed: int) -> dict[str, list[np.ndarray]]:
    """Each way's estimates of each set."""
    set_query, count, top = sketches = (
        SetQuerySketch(K, 0.1, seed=seed),
        CountSketch(BYTES // 8 // 5, 5, seed=seed),
        TopKSketch(K, budget=BYTES, seed=seed),
    )
    for sketch in sketches:
        sketch.update_many(*updates)
        assert sketch.nbytes <= BYTES
    return {
        "set query": [set_query.query(keys).estimate for keys in sets],
        "count": [count.query(keys).estimate for keys in sets],
        "median": [count.estimate_many(keys) for keys in sets],
        "top": [top.query(keys).estimate for keys in sets],
    }


def _query_errors(stream: Stream, seed: int, random: signals.Random) -> np.ndarray:
    """A row for the largest keys and one for random keys, with a column for each way to ask."""
    keys, values = stream
    chosen = np.arange(K), random.choice(len(keys), K, replace=False)
    sets = [keys[rows] for rows in chosen]
    answers = [_answers(updates, sets, seed) for updates in _orders(stream, random).values()]
    unordered = "set query", "count", "median"
    for way in unordered:  # The page says that these do not depend on the order.
        assert all(np.array_equal(each[way], answers[0][way]) for each in answers)
    columns = [*(answers[0][way] for way in unordered), *(each["top"] for each in answers)]
    errors = np.linalg.norm(np.array(columns) - [values[rows] for rows in chosen], axis=2)
    return (errors / [np.linalg.norm(np.delete(values, rows)) for rows in chosen]).T


def queries(run: report.Run) -> str:
    rows = []
    for name, make in _streams(run).items():
        trials = [_query_errors(make(random), seed, random) for seed, random in run.seeds(SEEDS)]
        for asked, errors in zip(("Largest", "Random"), np.swapaxes(trials, 0, 1), strict=True):
            ours, *others = np.median(errors, axis=0)
            rows.append([name, asked, f"{ours:#.2g}", *(f"{e / ours:.2f}" for e in others)])
    header = ["Stream", "Keys asked for", "`SetQuerySketch`", "`CountSketch.query`"]
    orders = "`TopKSketch`: totals", "shuffled", "largest first", "largest last"
    return report.table([*header, "`CountSketch.estimate_many`", *orders], rows)


def _exact_bytes(x: np.ndarray) -> tuple[int, int]:
    """Of an int64 array, and of a dict of the values that are not zero, with its int objects."""
    index = np.flatnonzero(x)
    table = sys.getsizeof(dict.fromkeys(index.tolist()))
    unshared = sum(np.count_nonzero((part < -5) | (part > 256)) for part in (index, x[index]))
    return x.nbytes, table + unshared * sys.getsizeof(257)


def _block_scores(signal: np.ndarray, seed: int, random: signals.Random) -> list[float]:
    """The block sketch's bytes, how many of the heaviest blocks each of three sketches finds, and
    the errors of the two that give values. Each value is one update, in a random order."""
    x, size, norms = signal.ravel(), signal.shape[1], np.linalg.norm(signal, axis=1)
    index = random.permutation(np.flatnonzero(x))
    ours = BlockHeavyHitterSketch(len(x), size, BLOCKS, seed=seed)
    by_cell, by_block = (TopKSketch(budget=ours.nbytes, seed=seed) for _ in range(2))
    for sketch, keys in ((ours, index), (by_cell, index), (by_block, index // size)):
        sketch.update_many(keys, x[index])

    cells = by_cell.top_k(BLOCKS * size)
    energy = np.bincount(cells.index.astype(int) // size, cells.estimate.astype(float) ** 2)
    listed = np.argsort(-energy)[: min(BLOCKS, np.count_nonzero(energy))]
    heaviest = np.argsort(-norms)[:BLOCKS]
    lists = ours.heavy_blocks().index, listed, by_block.top_k(BLOCKS).index
    errors = []
    for values in (ours.recover(), by_cell.query((listed[:, None] * size + range(size)).ravel())):
        left = x.astype(float)
        left[values.index] -= values.estimate
        errors.append(np.linalg.norm(left) / np.linalg.norm(x))
    return [ours.nbytes, *(np.isin(heaviest, found).sum() for found in lists), *errors]


def blocks(run: report.Run) -> str:
    planted = partial(signals.planted_blocks, size=256)
    cases: dict[str, Make] = {}
    if run.data:
        cases["Cases by country and day"] = lambda _: signals.cases_by_country_and_day(run.data)
    cases["Ten blocks, no noise"] = partial(planted, share=1, noise=0)
    cases["Ten blocks, each 100% of the noise"] = partial(planted, share=1)
    cases["Ten blocks, each 3% of the noise"] = partial(planted, share=0.03)
    rows = []
    for name, make in cases.items():
        scores = [_block_scores(make(rng), seed, rng) for seed, rng in run.seeds(BLOCK_SEEDS)]
        size, *found, ours, theirs = np.mean(scores, axis=0)
        sizes = size, *_exact_bytes(make(np.random.default_rng(run.first_seed)).ravel())
        rows.append(
            [
                name,
                *(f"{each / 1000:,.0f} kB" for each in sizes),
                f"{found[0]:.1f}, error {ours:.2f}",
                f"{found[1]:.1f}, error {theirs:.2f}",
                f"{found[2]:.1f}",
            ]
        )
    header = ["Signal", "Each sketch", "Exact array", "Exact dict", "Block sketch finds"]
    return report.table([*header, "`TopKSketch` by index finds", "By block"], rows)
