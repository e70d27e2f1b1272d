"""Measure accuracy, and regenerate the tables and plots of docs/accuracy.md.

    python benchmarks/accuracy.py [--data FOLDER] [--write] [--first-seed N] [SECTION ...]

The folder holds the real data that the page credits. Without it, only synthetic rows are run.
"""

from __future__ import annotations

import argparse
from pathlib import Path

import accuracy_alike
import accuracy_choice
import accuracy_difference
import accuracy_heavy
import accuracy_set_query
import accuracy_top_k
import report
import sweep_top
import sweep_values

SECTIONS = {
    "choice-query": accuracy_choice.queries,
    "choice-blocks": accuracy_choice.blocks,
    "exactness": accuracy_set_query.exactness,
    "promise": accuracy_set_query.promise,
    "shallow": accuracy_set_query.shallow,
    "peeling": accuracy_set_query.peeling,
    "memory": accuracy_set_query.error_against_memory,
    "repetitions": accuracy_set_query.repetitions,
    "coverage": accuracy_set_query.coverage,
    "sweep-query": sweep_values.query_intervals,
    "named": accuracy_top_k.recall,
    "named-exact": accuracy_top_k.small_and_exact,
    "named-alike": accuracy_alike.built_alike,
    "named-equal": accuracy_alike.equal_differences,
    "named-peers": accuracy_top_k.against_others,
    "difference-bytes": accuracy_difference.traffic,
    "difference-success": accuracy_difference.success,
    "difference-right": accuracy_difference.right_or_raises,
    "difference-estimate": accuracy_difference.estimates,
    "sweep-top": sweep_top.honesty,
    "sweep-cost": sweep_top.cost,
    "top-k": accuracy_heavy.top_k,
    "top-k-memory": accuracy_heavy.recall_against_memory,
    "differences": accuracy_heavy.differences,
    "blocks": accuracy_heavy.blocks,
    "sweep-blocks": sweep_values.block_intervals,
}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("sections", nargs="*", help=", ".join(SECTIONS))
    parser.add_argument("--data", type=Path)
    parser.add_argument("--first-seed", type=int, default=1000)
    parser.add_argument("--write", action="store_true")
    options = parser.parse_args()
    if unknown := set(options.sections) - set(SECTIONS):
        parser.error(f"no such section: {', '.join(unknown)}")
    run = report.Run(options.data, options.first_seed, options.write)
    for name in options.sections or SECTIONS:
        report.publish("accuracy.md", name, SECTIONS[name](run), options.write)


if __name__ == "__main__":
    main()
