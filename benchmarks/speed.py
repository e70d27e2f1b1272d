"""Time streamsketch beside its peers, interleaved in one process, and print medians and ratios.

    python benchmarks/speed.py [--data FOLDER] [--write] [--rounds N] [--table NAME] [WORD ...]

Words pick the rows whose names contain them. --write runs every row, and replaces the tables, the
plots and the description of the machine in docs/performance.md, so that they are all of one run.
"""

from __future__ import annotations

import argparse
import collections
import gc
import importlib.metadata
import os
import platform
import re
import statistics
import subprocess
import sys
import tempfile
from collections.abc import Callable, Iterable, Iterator, Sequence
from pathlib import Path

import numpy as np
import report
import signals
import speed_batches
import speed_core
import speed_difference
import speed_queries
import speed_rollups
import speed_small
import speed_tables
import speed_times
import speed_top_k
import speed_windows
from racing import Data, Race, duration, run

from streamsketch import _engines as engines

Groups = Sequence[Callable[[Data], Iterator[Race]]]

TABLES: dict[str, Groups] = {
    "speed": speed_core.GROUPS,
    "speed-top-k": speed_top_k.GROUPS,
    "speed-small": (*speed_small.GROUPS, *speed_batches.GROUPS),
    "speed-queries": speed_queries.GROUPS,
    "speed-columns": speed_tables.GROUPS,
    "speed-rollups": speed_rollups.GROUPS,
    "speed-windows": speed_windows.GROUPS,
    "speed-times": speed_times.GROUPS,
    "speed-difference": speed_difference.GROUPS,
}
PEERS = ("datasketches", "bounter", "hazy", "zpds", "sketch-oxide", "heavykeeper")


def import_time(rounds: int) -> float:
    code = "import numpy, time; t = time.perf_counter(); import streamsketch; "
    command = [sys.executable, "-c", code + "print(time.perf_counter() - t)"]
    with tempfile.TemporaryDirectory() as cache:  # With bytecode, as after an install.
        env = os.environ | {"PYTHONPYCACHEPREFIX": cache, "PYTHONDONTWRITEBYTECODE": ""}
        times = [float(subprocess.check_output(command, env=env)) for _ in range(rounds + 1)]
    return statistics.median(times[1:])


def machine(rounds: int) -> str:
    cpuinfo = Path("/proc/cpuinfo")
    model = re.search(r"model name\s*: (.*)", cpuinfo.read_text()) if cpuinfo.exists() else None
    versions = (f"{name} {importlib.metadata.version(name)}" for name in ("numpy", "scipy", *PEERS))
    return (
        f"{model[1] if model else platform.machine()}, {os.cpu_count()} cores, "
        f"{engines.vector_path} path. Python {platform.python_version()} "
        f"({platform.python_compiler().strip()}), {', '.join(versions)}. "
        f"Medians of {rounds} rounds."
    )


def plot(ratios: dict[str, float]) -> None:
    figure, axes = report.figure(width=8, height=8)
    names = [name.replace("`", "") for name in ratios]
    colours = ["tab:blue" if ratio >= 1 else "tab:red" for ratio in ratios.values()]
    bars = axes.barh(names, np.array(list(ratios.values())) - 1, left=1, color=colours)
    axes.bar_label(
        bars,
        [f"{ratio:.2g}" if ratio < 10 else f"{ratio:.0f}" for ratio in ratios.values()],
        padding=2,
    )
    axes.set(xscale="log", xlabel="rival's time / our time (above 1, we are faster)")
    axes.axvline(1, color="black", linewidth=0.8)
    axes.margins(x=0.2, y=0.01)
    axes.invert_yaxis()
    report.save(figure, "speed.png", write=True)


def races(data: Data, tables: Iterable[str]) -> Iterator[tuple[str, Race]]:
    for table in tables:
        yield from ((table, race) for group in TABLES[table] for race in group(data))


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("words", nargs="*")
    parser.add_argument("--rounds", type=int, default=15)
    parser.add_argument("--table", action="append", choices=TABLES)
    parser.add_argument("--data", type=Path, help="the folder of word counts")
    parser.add_argument("--write", action="store_true")
    options = parser.parse_args()
    if engines.engine() != "native":
        raise SystemExit("the benchmark needs the native engine")
    if options.write and (options.words or options.table):
        parser.error("--write needs every row: leave out --table and any words")
    data, tables, ratios = Data(), collections.defaultdict(list), {}
    if options.data:
        counts = signals.words(options.data, 2018)
        shares = np.array(list(counts.values())) / sum(counts.values())
        drawn = np.random.default_rng(0).choice(len(counts), len(data.strings), p=shares)
        data.words = list(map(list(counts).__getitem__, drawn.tolist()))
    gc.freeze()  # Else the collector walks our millions of keys, on some runner's time.
    for table, race in races(data, options.table or TABLES):
        wanted = not options.words or any(word in race.name for word in options.words)
        if wanted and engines.active.select_path(race.path or engines.vector_path):
            ours, rival, theirs, ratio = run(race, options.rounds)
            tables[table].append(
                [race.name, duration(ours), rival, duration(theirs), f"{ratio:.3g}"]
            )
            if table == "speed":
                ratios[f"{race.name.split(' (')[0]} : {rival}"] = ratio
    header = ["Work", "Ours", "Fastest rival", "Its time", "Ratio"]
    for table, rows in tables.items():
        report.publish("performance.md", table, report.table(header, rows), options.write)
    imported = f"`import streamsketch` takes {duration(import_time(options.rounds))} after NumPy."
    text = f"{machine(options.rounds)} {imported}"
    report.publish("performance.md", "machine", text, options.write)
    if options.write:
        plot(ratios)
        speed_small.plot_batch_sizes(data, options.rounds, write=True)


if __name__ == "__main__":
    main()
