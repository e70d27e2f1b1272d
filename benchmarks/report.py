"""Markdown tables and plots, and the marked sections of the docs that they replace."""

from __future__ import annotations

import re
from collections.abc import Iterable, Iterator, Sequence
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

DOCS = Path(__file__).resolve().parent.parent / "docs"


class Run(NamedTuple):
    """The options of an accuracy run."""

    data: Path | None
    first_seed: int
    write: bool

    def seeds(self, count: int) -> Iterator[tuple[int, np.random.Generator]]:
        """A seed for the sketch, and a generator for the data."""
        for seed in range(self.first_seed, self.first_seed + count):
            yield seed, np.random.default_rng(seed)


def table(header: Sequence[object], rows: Iterable[Sequence[object]]) -> str:
    lines = [header, ["---"] * len(header), *rows]
    return "\n".join("| " + " | ".join(map(str, line)) + " |" for line in lines)


def publish(page: str, section: str, text: str, write: bool) -> None:
    """Print `text` and, if `write`, put it between the page's markers for `section`."""
    print(f"\n## {section}\n\n{text}", flush=True)
    if write:
        path = DOCS / page
        pattern = re.compile(f"(<!-- {section} -->\n).*?(<!-- end -->)", re.DOTALL)
        new, count = pattern.subn(lambda m: f"{m[1]}{text}\n{m[2]}", path.read_text("utf-8"))
        if count != 1:
            raise SystemExit(f"{path} has no section marked {section!r}")
        path.write_text(new, "utf-8")


def figure(columns: int = 1, width: float = 5, height: float = 3.6) -> tuple[Any, Any]:
    import matplotlib.pyplot as plt

    plt.switch_backend("agg")
    plt.rcParams.update({"axes.spines.top": False, "axes.spines.right": False, "font.size": 9})
    return plt.subplots(1, columns, figsize=(columns * width, height), layout="constrained")


def save(plot: Any, name: str, write: bool) -> None:
    if write:
        (DOCS / "images").mkdir(exist_ok=True)
        plot.savefig(DOCS / "images" / name, dpi=110)
