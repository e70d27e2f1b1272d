"""The sections of docs/accuracy.md on the set query."""

from __future__ import annotations

import contextlib
import itertools
import warnings
from typing import Any

import numpy as np
import report
import signals

from streamsketch import CountSketch, RecoveryError, SetQuerySketch

KS = (1, 10, 100, 1000, 10_000)
K = 1000


def filled(sketch: Any, x: np.ndarray) -> Any:
    sketch.update_many(range(len(x)), x)
    return sketch


def error(estimate: np.ndarray, x: np.ndarray, norm: int = 2) -> float:
    """The error over S, the first keys, as a share of the norm of the rest."""
    k = len(estimate)
    return float(np.linalg.norm(estimate - x[:k], norm) / np.linalg.norm(x[k:], norm))


def exactness(run: report.Run) -> str:
    def exact_seeds(k: int, count: int, **options: int) -> int:
        exact = 0
        for seed, random in run.seeds(count):
            x = random.integers(-(2**55), 2**55, k, endpoint=True)
            result = filled(SetQuerySketch(k, seed=seed, **options), x).query(range(k))
            exact += np.array_equal(result.estimate, x)
        return exact

    rows = []
    for k in (*KS, 100_000):
        count = 20 if k > 10_000 else 200
        tight = exact_seeds(k, count, cells=2 * k, depth=3) if k >= 1000 else ""
        rows.append([f"{k:,}", count, exact_seeds(k, count), tight])
    return report.table(["k", "Seeds", "Exact, default size", "Exact, 2k cells at depth 3"], rows)


def promise(run: report.Run) -> str:
    tails, rows = signals.tails(run.data) | {"Few equal keys": signals.few_equal_keys}, []
    for k, eps in itertools.product(KS, (0.5, 0.25, 0.1)):
        row = [f"{k:,}", eps]
        for norm in (2, 1):
            errors = np.empty((len(tails), 100 if k > 1000 else 300))
            for place, tail in enumerate(tails.values()):
                for trial, (seed, random) in enumerate(run.seeds(errors.shape[1])):
                    x, sketch = tail(k, random), SetQuerySketch(k, eps, norm=norm, seed=seed)
                    estimate = filled(sketch, x).query(range(k)).estimate
                    errors[place, trial] = error(estimate, x, norm)
            worst = (errors > eps).sum(axis=1).max()
            quantile = np.quantile(errors / eps, 0.99, axis=1).max()
            row += [f"{sketch.cells / k:.1f}", f"{worst} of {errors.shape[1]}", f"{quantile:.2f}"]
        rows.append(row)
    columns = [f"l{n} {name}" for n in (2, 1) for name in ("cells / k", "failures", "error / eps")]
    return report.table(["k", "eps", *columns], rows)


def shallow(run: report.Run) -> str:
    """Seeds that break the promise at small depths, on the worst of some short tails."""
    count, cases, rows = 100, ((1, 0.5), (10, 0.25), (100, 0.5), (100, 0.1)), []

    def failures(k: int, eps: float, outside: int, **options: int) -> int:
        broken = 0
        for seed, random in run.seeds(count):
            x = np.r_[random.integers(10**6, 10**7, k), np.full(outside, 1000)]
            with warnings.catch_warnings():
                warnings.simplefilter("ignore", UserWarning)
                sketch = SetQuerySketch(k, eps, seed=seed, **options)
            broken += error(filled(sketch, x).query(range(k)).estimate, x) > eps
        return broken

    for depth, copies in ((1, 1), (1, 3), (2, 1), (2, 2), (2, 3), (3, 1), (7, 1)):
        worst = (
            max(failures(*case, n, depth=depth, repetitions=copies) for n in (1, 3, 20))
            for case in cases
        )
        rows.append([depth, copies, *(f"{broken} of {count}" for broken in worst)])
    return report.table(["Depth", "Repetitions", *(f"k = {k}, eps = {e}" for k, e in cases)], rows)


def peeling(run: report.Run) -> str:
    """The share of seeds in which `peel` aborts, at the default depth. Values play no part."""
    count, sizes, rows = 1000, (12, 16, 24, 32, 48, 84), []
    for k in (2, 3, 10, 30, 100, 1000):
        rows.append([f"{k:,}"])
        for size in sizes:
            finished = 0
            for seed, _ in run.seeds(count):
                with contextlib.suppress(RecoveryError):
                    SetQuerySketch(k, cells=size * k, seed=seed).query(range(k), method="peel")
                    finished += 1
            rows[-1].append(f"{1 - finished / count:.1%}")
    return report.table(["k", *(f"{size} cells a key" for size in sizes)], rows)


def _errors_at(cells: int, x: np.ndarray, seed: int) -> dict[str, float]:
    import datasketches

    keys, sketch = range(K), filled(SetQuerySketch(K, cells=cells, seed=seed), x)
    # A median of five rows is the usual choice, and of seven matches the set query's depth.
    medians = (filled(CountSketch(cells // d, d, seed=seed), x).estimate_many(keys) for d in (5, 7))
    errors = {"Count-Sketch median": min(error(estimate, x) for estimate in medians)}
    errors["Count-Min"] = errors["Peeling"] = np.nan
    if x.min() >= 0:
        peer = datasketches.count_min_sketch(5, cells // 5, seed)
        for key, value in enumerate(x.tolist()):
            peer.update(key, value)
        errors["Count-Min"] = error(np.array([peer.get_estimate(key) for key in keys]), x)
    with contextlib.suppress(RecoveryError):
        errors["Peeling"] = error(sketch.query(keys, method="peel").estimate, x)
    errors["Refined"] = error(sketch.query(keys).estimate, x)
    errors["Least-squares limit"] = (K / (cells - K)) ** 0.5
    return errors


def error_against_memory(run: report.Run) -> str:
    tails, sizes, rows = signals.tails(run.data), (2, 4, 8, 16, 32, 64, 100), []
    figure, panels = report.figure(len(tails), width=3)
    for axes, (name, tail) in zip(panels, tails.items(), strict=True):
        trials = [
            [_errors_at(size * K, tail(K, random), seed) for seed, random in run.seeds(21)]
            for size in sizes
        ]
        medians = {m: [np.median([t[m] for t in ts]) for ts in trials] for m in trials[0][0]}
        for method, errors in medians.items():
            style = "k:" if "limit" in method else "o-"
            axes.loglog(sizes, errors, style, label=method, markersize=3)
        axes.set(title=name, xlabel="cells / k")
        axes.set_xticks(sizes[:-2] + sizes[-1:], map(str, sizes[:-2] + sizes[-1:]), minor=False)
        for place in map(sizes.index, (4, 16, 100)):
            shown = (errors[place] for errors in medians.values())
            rows.append([name, sizes[place], *("" if np.isnan(e) else f"{e:.3g}" for e in shown)])
    panels[0].set_ylabel("l2 error / l2 norm of the tail")
    figure.legend(*axes.get_legend_handles_labels(), loc="outside lower center", ncols=5)
    report.save(figure, "error.png", run.write)
    return report.table(["Tail", "Cells / k", *medians], rows)


def repetitions(run: report.Run) -> str:
    """Tables with just the cells at which the typical error is 0.9 eps, so that failures show."""
    eps, count, ks, rates = 0.25, 400, (1, 3, 10, 30, 100, 300, 1000), {}
    tail = signals.tails(None)["Gaussian"]
    for copies, k in itertools.product((1, 3, 5), ks):
        failures = 0
        for seed, random in run.seeds(count):
            cells, x = round(k * (1 + 1 / (0.9 * eps) ** 2)), tail(k, random)
            sketch = SetQuerySketch(k, cells=cells, repetitions=copies, seed=seed)
            failures += error(filled(sketch, x).query(range(k)).estimate, x) > eps
        rates.setdefault(copies, []).append(failures / count)
    figure, axes = report.figure()
    for copies, values in rates.items():
        axes.semilogx(
            ks, 100 * np.array(values), "o-", label=f"repetitions={copies}", clip_on=False
        )
    axes.set(xlabel="k", ylabel="seeds that fail (%)", ylim=(0, None))
    axes.legend()
    report.save(figure, "failure.png", run.write)
    rows = [[copies, *(f"{rate:.1%}" for rate in values)] for copies, values in rates.items()]
    return report.table(["Repetitions", *(f"k = {k:,}" for k in ks)], rows)


def coverage(run: report.Run) -> str:
    cases = {
        "k = 1": (1, {"eps": 0.5}, "refine"),
        "k = 10": (10, {"eps": 0.25}, "refine"),
        "k = 100": (100, {"eps": 0.1}, "refine"),
        "k = 1,000, 4k cells": (K, {"cells": 4 * K}, "refine"),
        "k = 1,000, 16k cells": (K, {"cells": 16 * K}, "refine"),
        "k = 1,000, 100k cells": (K, {"cells": 100 * K}, "refine"),
        "k = 1,000, 3 repetitions": (K, {"cells": 16 * K, "repetitions": 3}, "refine"),
        "k = 1,000, 32k cells, `peel`": (K, {"cells": 32 * K}, "peel"),
        "k = 20,000": (20_000, {"eps": 0.25}, "refine"),
    }
    tails, rows = signals.tails(run.data), []
    for name, (k, options, method) in cases.items():
        rows.append([name])
        for tail in tails.values():
            covered = []
            for seed, random in run.seeds(max(20, min(2000, 5000 // k))):
                x = tail(k, random)
                sketch = filled(SetQuerySketch(k, seed=seed, **options), x)
                result = sketch.query(range(k), method=method)
                covered.append((result.lower <= x[:k]) & (x[:k] <= result.upper))
            rows[-1].append(f"{np.mean(covered):.1%}")
    return report.table(["Query", *tails], rows)
