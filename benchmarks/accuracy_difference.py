"""The sections of the accuracy page on DifferenceSketch. The tests run shorter versions of them."""

from __future__ import annotations

import collections
import contextlib
import math
from collections.abc import Callable, Iterator
from typing import Any

import numpy as np
import report
import signals

from streamsketch import DifferenceSketch, RecoveryError

SHARED = 10**6
LARGEST = 2**63 - 1
Random = np.random.Generator


def random_ids(count: int, random: Random) -> np.ndarray:
    return random.integers(-(2**63), 2**63, count)


def long_ids(count: int, random: Random) -> np.ndarray:
    return np.array(np.frombuffer(random.bytes(32 * count), "V32").tolist(), object)


def bytes_taken(
    ids: np.ndarray, differences: int, seed: int, random: Random, **options: int
) -> int:
    """The sides differ in some of the ids, drawn at random, and share the rest."""
    ours, theirs = (DifferenceSketch(10 * differences + 10, seed=seed, **options) for _ in "ab")
    chosen = ids[random.choice(len(ids), differences, replace=False)].tolist()
    ours.update_many(ids)
    theirs.merge(ours).update_many(chosen[::2], -1)
    ours.update_many(chosen[1::2], -1)
    lengths = []

    def counted() -> Iterator[bytes]:
        for piece in theirs.pieces():
            lengths.append(len(piece))
            yield piece

    named = chosen if chosen and type(chosen[0]) is str else None
    found = ours.reconcile(counted(), candidates=named)
    assert dict(found) == dict.fromkeys(chosen[::2], 1) | dict.fromkeys(chosen[1::2], -1)
    return sum(lengths)


def traffic(run: report.Run) -> str:
    counts = {0: 2, 1: 10, 10: 40, 100: 20, 1000: 20, 10**4: 5, 10**5: 3}
    kinds: dict[str, Callable[[int, Random], np.ndarray]] = {
        "Random 64-bit ids": random_ids,
        "Sequential ids": lambda count, _: np.arange(count),
        "32-byte ids, whole": long_ids,
    }
    if run.data:
        words = sorted({*signals.words(run.data, 2016), *signals.words(run.data, 2018)})
        kinds["Words, named by `candidates`"] = lambda *_: np.array(words, object)
    (figure, axes), rows = report.figure(width=7, height=3.4), []
    for name, make in kinds.items():
        means, options = {}, {"max_key_bytes": 32 * (make is long_ids)}
        for differences, seeds in counts.items():
            ids = make(SHARED + differences // 2, np.random.default_rng(run.first_seed))
            if differences < len(ids):
                taken = [
                    bytes_taken(ids, differences, *each, **options) for each in run.seeds(seeds)
                ]
                means[differences] = np.mean(taken) / max(differences, 1)
        rows.append([name, *(f"{means[n]:.1f}" if n in means else "" for n in counts)])
        del means[0]
        axes.loglog(means.keys(), means.values(), marker=".", label=name.replace("`", ""))
    axes.axhspan(23, 35, color="0.88", label="Rateless IBLT, published")
    axes.axhline(8, color="black", linestyle="--", label="minisketch, published")
    ticks = [8, 16, 32, 64, 128, 256, 512]
    axes.set_yticks(ticks, map(str, ticks))
    axes.set(xlabel="differences", ylabel="bytes for each difference")
    axes.minorticks_off()
    axes.legend()
    report.save(figure, "difference.png", run.write)
    header = ["Differences", "None (bytes in all)", *(f"{n:,}" for n in counts if n)]
    return report.table(header, [*rows, ["Seeds", *counts.values()]])


def recovers(k: int, seed: int, keys: np.ndarray, random: Random) -> bool:
    sketch, values = DifferenceSketch(k, seed=seed), random.integers(0, 2, k) * 2 - 1
    sketch.update_many(keys, values)
    try:
        found = sketch.recover()
    except RecoveryError:
        return False
    order = keys.argsort()
    assert np.array_equal(found.index, keys[order])
    assert np.array_equal(found.estimate, values[order])
    return True


def success(run: report.Run) -> str:
    rows = []
    counts = {1: 10**4, 2: 10**5, 10: 10**5, 100: 50_000, 600: 20_000, 1000: 20_000}
    for k, seeds in (counts | {10**4: 5000, 10**5: 1000}).items():
        failures = sum(
            not recovers(k, seed, random_ids(k, random) if seed % 2 else np.arange(k), random)
            for seed, random in run.seeds(seeds)
        )
        sketch = DifferenceSketch(k)
        sketch.update_many(np.arange(SHARED))
        rows.append([f"{n:,}" for n in (k, sketch.cells, len(sketch.to_bytes()), seeds, failures)])
    return report.table(
        ["k", "Cells", "Bytes stored, with a million ids", "Seeds", "Failures"], rows
    )


def _values(count: int, random: Random) -> list[int]:
    if not (bits := int(random.choice([0, 1, 3, 8, 31, 62, 63]))):
        return random.choice([LARGEST, -LARGEST, 2**62, -(2**62), 1], count).tolist()
    sizes = random.integers(1, 2**bits - 1, count, endpoint=True)
    return (sizes * random.choice([-1, 1], count)).tolist()


def _keys(count: int, random: Random) -> list[Any]:
    numbers = (random_ids(count, random) if random.random() < 0.5 else np.arange(count)).tolist()
    return numbers if random.random() < 0.6 else [f"id {number}" for number in numbers]


def _outcome(ask: Callable[[], Any], truth: dict[Any, int]) -> str:
    with contextlib.suppress(RecoveryError):
        found = ask()
        if found.cutoff == math.inf:
            return "partial" if dict(found).items() <= truth.items() else "wrong"
        return "right" if dict(found) == truth and found.cutoff == 0 else "wrong"
    return "raised"


def trial(seed: int, random: Random) -> tuple[str, list[str]]:
    """What sort of run it was, and how `recover`, `partial` and `reconcile` came out."""
    k = int(101 ** random.random())
    count = int(random.integers(0, (k, 10 * k, 10 * DifferenceSketch(k).cells)[seed % 3] + 1))
    keys, values = _keys(count + 20, random), _values(count + 20, random)
    options = {"seed": seed, "max_key_bytes": 24 * (type(keys[0]) is str)}
    ours, theirs = DifferenceSketch(k, **options), DifferenceSketch(k, **options)
    truth = dict(zip(keys[:count], values, strict=False))
    ours.update_many(keys * 2, values * 2)
    theirs.update_many(keys[count:] + keys[:count:2], values[count:] + values[:count:2])
    ours.update_many(
        keys[count:] + keys[1:count:2], [-v for v in values[count:] + values[1:count:2]]
    )
    sort = "Up to k keys" if count <= k else "Up to 10 k" if count <= 10 * k else "More"
    if count and random.random() < 0.1:
        times, sort = int(random.choice([2, 3, 4, 2**9, 2**10])), "A value outside int64"
        step = int(random.choice([LARGEST, 2**62])) * (1 if values[0] > 0 else -1)
        ours.update_many([keys[0]] * times, step)
        truth[keys[0]] += times * step
    recover = (ours - theirs).recover
    asks = recover, lambda: recover(partial=True), lambda: ours.reconcile(theirs.pieces())
    return sort, [_outcome(ask, truth) for ask in asks]


def right_or_raises(run: report.Run) -> str:
    tallies: dict[str, collections.Counter[str]] = collections.defaultdict(collections.Counter)
    for seed, random in run.seeds(100_000):
        sort, outcomes = trial(seed, random)
        tallies[sort].update(["runs", outcomes[0], *(f"any {each}" for each in outcomes)])
    columns = "runs", "right", "raised", "any wrong"
    rows = [
        [sort, *(f"{tallies[sort][column]:,}" for column in columns)]
        for sort in ("Up to k keys", "Up to 10 k", "More", "A value outside int64")
    ]
    header = ["Vector", "Runs", "`recover` was right", "It raised", "Wrong answers, from any call"]
    return report.table(header, rows)


def estimate_ratios(k: int, count: int, seed: int, random: Random) -> list[float]:
    """The estimates of `recover` and `reconcile` over the truth. None if the keys are recovered."""
    sketch, ratios = DifferenceSketch(k, seed=seed), []
    sketch.update_many(random_ids(count, random), np.array(_values(count, random)))
    for ask in (sketch.recover, lambda: sketch.empty_like().reconcile(sketch.pieces())):
        try:
            ask()
        except RecoveryError as error:
            ratios.append(error.differences / count)
    return ratios


def estimates(run: report.Run) -> str:
    rows = []
    for k, count in ((1, 50), (10, 200), (1000, 1500), (1000, 10**4), (10, 10**5)):
        ratios = np.concatenate([estimate_ratios(k, count, *each) for each in run.seeds(500)])
        within, (low, high) = np.mean(abs(np.log2(ratios)) <= 1), np.quantile(ratios, [0.05, 0.95])
        rows.append([f"{k:,}", f"{count:,}", f"{within:.1%}", f"{low:.2f} to {high:.2f}"])
    header = [
        "k",
        "Keys",
        "Within a factor of two, of 500 seeds",
        "Estimate / truth, 9 times in 10",
    ]
    return report.table(header, rows)
