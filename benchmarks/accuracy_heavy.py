"""The sections of docs/accuracy.md on heavy hitters and heavy blocks."""

from __future__ import annotations

import functools
from typing import NamedTuple

import numpy as np
import report
import signals

from streamsketch import BlockHeavyHitterSketch, Estimates, HeavyHitterSketch, PartialKey

K, KEYS = 100, 10**6
MODES = {"int": {}, "str": {"key_type": str}, "universe": {"universe": KEYS}}


class Score(NamedTuple):
    recall: float
    excess: float
    coverage: float
    invented: int
    unspelled: int
    nbytes: int


@functools.cache
def _strings() -> list[str]:
    return [f"https://example.org/item/{number:07}" for number in range(KEYS)]


def _excess(x: np.ndarray, rows: np.ndarray, estimate: np.ndarray, best_tail: float) -> float:
    """The l2 error of a sparse answer, as a multiple of the best possible."""
    left = x.astype(np.float64)
    left[rows] -= estimate
    return float(np.linalg.norm(left) / best_tail)


def _covered(result: Estimates, truth: np.ndarray, rows: object = ...) -> float:
    return float(np.mean((result.lower[rows] <= truth) & (truth <= result.upper[rows])))


def _score(run: report.Run, stream: float | None, mode: str, eps: float, count: int) -> Score:
    """Scores over `count` seeds, as arrays. `stream` is a Zipf exponent, or None for the words."""
    scores = []
    for seed, random in run.seeds(count):
        changes = {} if stream else signals.word_changes(run.data)
        x = signals.zipf(KEYS, stream, random) if stream else np.array(list(changes.values()))
        if mode == "str":
            keys = _strings() if stream else list(changes)
        elif mode == "int":
            keys = random.integers(-(2**63), 2**63, len(x))
        else:
            keys = random.permutation(KEYS)[: len(x)]
        sketch = HeavyHitterSketch(K, eps, seed=seed, **MODES[mode])
        sketch.update_many(keys, x)
        top = sketch.top_k()
        # Keys are in falling order of magnitude. One from far down counts as invented.
        ranks = {key: rank for rank, key in enumerate(np.array(keys[: 50 * K], object).tolist())}
        known = np.array([key in ranks for key in top], bool)
        rows = np.array([ranks[key] for key in top if key in ranks], int)
        unspelled = sum(isinstance(key, PartialKey) for key in top)
        excess = _excess(x, rows, top.estimate[known], np.linalg.norm(x[K:]))
        invented = len(top) - len(rows) - unspelled
        covered = _covered(top, x[rows], known)
        scores.append((np.sum(rows < K) / K, excess, covered, invented, unspelled, sketch.nbytes))
    return Score(*np.array(scores).T)


def top_k(run: report.Run) -> str:
    streams = {f"Zipf {exponent}": exponent for exponent in (0.8, 1.1, 1.5)}
    rows = []
    for mode in MODES:
        for name, stream in (streams | ({"Word changes": None} if run.data else {})).items():
            score = _score(run, stream, mode, 0.1, 60)
            rows.append(
                [
                    f"{mode}, {score.nbytes[0] / 1e6:.2f} MB",
                    name,
                    f"{score.recall.mean():.3f}",
                    f"{np.quantile(score.excess, 0.95):.4f}",
                    f"{score.coverage.mean():.1%}",
                    int(score.invented.sum()),
                    int(score.unspelled.sum()),
                ]
            )
    header = ["Keys", "Stream", "Recall", "Error / best", "Coverage", "Invented", "Unspelled"]
    return report.table(header, rows)


def recall_against_memory(run: report.Run) -> str:
    (figure, panels), rows = report.figure(len(MODES), width=3.4, height=3), []
    for axes, mode in zip(panels, MODES, strict=True):
        for exponent in (0.8, 1.1, 1.5):
            scores = {
                eps: _score(run, exponent, mode, eps, 20)
                for eps in (0.08, 0.1, 0.11, 0.125, 0.15, 0.2, 0.26, 0.4)
            }
            sizes = [score.nbytes[0] / 1e6 for score in scores.values()]
            recalls = [score.recall.mean() for score in scores.values()]
            axes.plot(sizes, recalls, "o-", label=f"Zipf {exponent}", markersize=3)
            least = "none"
            for eps, score in scores.items():
                if score.recall.mean() < 0.97 or np.quantile(score.excess, 0.95) > 1.02:
                    break
                least = f"{score.nbytes[0] / 1e6:.2f} MB (eps = {eps})"
            rows.append(least)
        axes.axhline(0.97, color="black", linestyle=":", linewidth=1)
        axes.set(title=mode, xlabel="MB", ylim=(0.6, 1.01), xlim=(0, None))
    panels[0].set_ylabel("mean recall of the top 100")
    panels[-1].legend(loc="lower right")
    report.save(figure, "recall.png", run.write)
    by_mode = [[mode, *rows[3 * place : 3 * place + 3]] for place, mode in enumerate(MODES)]
    return report.table(["Keys", "Zipf 0.8", "Zipf 1.1", "Zipf 1.5"], by_mode)


def differences(run: report.Run) -> str:
    count, exact = 20, 0
    for seed, random in run.seeds(count):
        keys, before = random.integers(-(2**63), 2**63, 10**7), random.integers(1, 10**6, 10**7)
        after, changed = before.copy(), random.choice(len(keys), K, replace=False)
        after[changed] += random.choice([-1, 1, 1000], K)
        old, new = (HeavyHitterSketch(K, seed=seed) for _ in range(2))
        old.update_many(keys, before)
        new.update_many(keys, after)
        truth = zip(keys[changed].tolist(), (after - before)[changed].tolist(), strict=True)
        exact += dict((new - old).top_k()) == dict(truth)
    return (
        f"Two streams that share ten million keys and differ in 100, most of them by 1: their "
        f"difference gave exactly those keys and values in {exact} of {count} seeds."
    )


def blocks(run: report.Run) -> str:
    planted = signals.planted_blocks
    cases = {
        "Blocks of 256, each 100% of the noise": lambda random: planted(random, 256, 1),
        "Blocks of 256, each 3%": lambda random: planted(random, 256, 0.03),
        "Blocks of 256, each 1%": lambda random: planted(random, 256, 0.01),
        "Blocks of 1,000, each 10%": lambda random: planted(random, 1000, 0.1),
        "Blocks of 256, no noise": lambda random: planted(random, 256, 1, noise=0),
    }
    if run.data:
        cases["Cases by country and day"] = lambda _: signals.cases_by_country_and_day(run.data)
    (figure, axes), rows = report.figure(width=7, height=2.8), []
    for name, make in cases.items():
        errors, covered, norms_covered = [], [], []
        for seed, random in run.seeds(40):
            signal = make(random)
            x, norms = signal.ravel(), np.linalg.norm(signal, axis=1)
            sketch = BlockHeavyHitterSketch(len(x), signal.shape[1], 10, seed=seed)
            sketch.update_many(range(len(x)), x)
            values, heavy = sketch.recover(), sketch.heavy_blocks()
            best = np.linalg.norm(np.sort(norms)[:-10])
            errors.append(_excess(x, values.index, values.estimate, best or 1))
            covered.append(_covered(values, x[values.index]))
            norms_covered.append(_covered(heavy, norms[heavy.index]))
        size = f"{len(sketch.counters) / 10 / signal.shape[1]:.1f}"
        if best:
            axes.plot(errors, [name] * len(errors), "|", markersize=12)
            shown = [f"{np.median(errors):.3f}", f"{max(errors):.3f}"]
            shown += [f"{np.mean(covered):.1%}", f"{np.mean(norms_covered):.1%}"]
        else:
            shown = [f"exact in {errors.count(0)} of {len(errors)}", "", "", ""]
        rows.append([name, size, *shown])
    axes.axvline(1.1, color="black", linestyle=":")
    axes.set(xlabel="l2 error / best block-sparse error, a mark for each seed", xlim=(1, 1.11))
    axes.invert_yaxis()
    report.save(figure, "blocks.png", run.write)
    header = ["Signal", "Counters / value", "Error / best, median", "Worst"]
    return report.table([*header, "Values covered", "Norms covered"], rows)
