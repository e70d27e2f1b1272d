"""The sections of docs/accuracy.md on keys that a `TopKSketch` can hardly tell apart."""

from __future__ import annotations

import numpy as np
import report

from streamsketch import TopKSketch
from streamsketch._engines.numpy_keys import unmix
from streamsketch._layout import Hashing

SHARED, SEEDS = (20, 30, 40, 50, 62), 40
DIFFERENCES = {500: 20, 1000: 20, 10_000: 10, 50_000: 2}  # And the seeds for each.
NOISE_KEYS, NOISE_SIZE, DEVIATION = 768 * 25, 10, 50


def _alike(shared: int, amounts: list[int], seed: int, random: np.random.Generator) -> dict:
    """Integer keys whose fingerprints share that many top bits, and that add these amounts to the
    cells that they share."""
    rest = 2 ** (63 - shared)
    prefix, ends = int(random.integers(2**shared)) << 64 - shared, random.choice(rest, 2, False)
    prints = [prefix + int(ends[0]), prefix + rest + int(ends[1])]
    keys = unmix(Hashing.of(seed, "xxh64"), np.array(prints, np.uint64)).tolist()
    return {key: (-1) ** (f & 1) * a for key, f, a in zip(keys, prints, amounts, strict=True)}


def _unnamed(values: dict, noisy: bool, seed: int) -> TopKSketch:
    """The keys come among far larger ones, which are then deleted, so that they have no names."""
    sketch, crowd = TopKSketch(seed=seed), np.arange(-30_000, 0)
    sketch.update_many(crowd, 10**9)
    sketch.update_many(values)
    sketch.update_many(np.arange(NOISE_KEYS * noisy), NOISE_SIZE)
    sketch.update_many(crowd, -(10**9))
    return sketch


def built_alike(run: report.Run) -> str:
    rows = []
    for name, sign in (("Cancel", -1), ("Add up", 1)):
        for deviations in (0, 10, 4):
            size, found, held = DEVIATION * deviations or 1, [], []
            for shared in SHARED:
                for seed, random in run.seeds(SEEDS):
                    truth = _alike(shared, [size, sign * size], seed, random)
                    top = _unnamed(truth, deviations > 0, seed).top_k(2)
                    found.append(set(top) == set(truth))
                    held.append(found[-1] or top.cutoff >= size)
            shares = (f"{share:.0%}" for share in np.reshape(found, (-1, SEEDS)).mean(axis=1))
            worst = np.reshape(held, (-1, SEEDS)).mean(axis=1).min()
            noise = f"1/{deviations} of a key" if deviations else "None"
            rows.append([name, noise, *shares, f"{worst:.0%}"])
    bits = [f"Found, {shared} bits" for shared in SHARED]
    return report.table(["In shared cells", "Noise", *bits, "`cutoff` holds"], rows)


def _difference(count: int, seed: int, **options: int) -> TopKSketch:
    ids = np.arange(max(10**6, 100 * count))  # Too many to hold exactly, in any of the budgets.
    ours, theirs = TopKSketch(seed=seed, **options), TopKSketch(seed=seed, **options)
    ours.update_many(ids)
    assert not ours.exact
    theirs.update_many(ids[count:])
    return ours - theirs


def equal_differences(run: report.Run) -> str:
    """The default sketch is too small for these, and its advice names a budget."""
    rows = []
    for count, seeds in DIFFERENCES.items():
        budgets, whole, held = set(), 0, 0
        for seed, _ in run.seeds(seeds):
            advice = _difference(count, seed).above(1).advice
            budgets.add(budget := int(advice.partition("budget=")[2].split()[0]))
            found = _difference(count, seed, budget=budget).above(1)
            complete = found == dict.fromkeys(range(count), 1)
            whole, held = whole + complete, held + (complete or found.cutoff >= 1)
        advised = " or ".join(f"{budget / 2**20:g} MiB" for budget in sorted(budgets))
        rows.append([f"{count:,}", advised, f"{whole} of {seeds}", f"{held} of {seeds}"])
    return report.table(["Ids that differ", "Advised budget", "All listed", "`cutoff` holds"], rows)
