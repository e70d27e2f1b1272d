"""The layouts that are one table, and the size that an accuracy needs.

Workers that give the same parameters must reach the same size, so only exactly rounded
operations are used: no logarithm or power from the platform's math library.
benchmarks/accuracy.py measures what the constants achieve.
"""

from __future__ import annotations

import math

from .._layout import MAX_CELLS_PER_KEY, Hashing, Layout, Table
from .._parameters import MAX_DEPTH, checked_integer, counters_within_limit, fraction, one_of

TABLE_DEPTH = 7  # Of the table in the heavy-hitter sketches.

# Enough spare cells that one large key outside a small set rarely covers most of a key's cells.
_SPARE_CELLS_PER_PICK = 16


def _log_inverse(probability: float) -> float:
    """ln(1 / probability), from above, within 0.06."""
    mantissa, exponent = math.frexp(probability)
    return 0.6932 * (2 - exponent - 2 * mantissa)


def set_query_cells(
    k: int, eps: float, norm: int = 2, failure: float = 0.01, depth: int = 7
) -> int:
    """The cells with which a set query on k keys errs by at most eps times the tail's norm.

    On a Gaussian tail, least squares has a squared error of chi-square(k) / (cells - k) times the
    tail's; `chance` is Laurent and Massart's bound on that chi-square's quantile, over k. The
    margin pays for robust weights and, where `chance` is near 1, for rounding to integers.
    In l1 the hardest tail has about one equal key in every other cell.
    """
    surprise = _log_inverse(failure) / k
    chance = 1 + 2 * math.sqrt(surprise) + 2 * surprise
    per_key = max(1.2 * chance, 1.39) / eps / eps if norm == 2 else 2.5 * chance / eps
    return counters_within_limit(k * (1 + per_key) + _SPARE_CELLS_PER_PICK * depth)


def median_depth(row_odds: int, failure: float, *, least: int = 1) -> int | None:
    """The fewest rows whose median fails that rarely, if each row fails one time in `row_odds`."""
    for depth in range(least, MAX_DEPTH, 2):
        bad_outcomes = sum(
            math.comb(depth, bad) * (row_odds - 1) ** (depth - bad)
            for bad in range(depth // 2 + 1, depth + 1)
        )
        if bad_outcomes / row_odds**depth <= failure:
            return depth
    return None


def count_layout(hashing: Hashing, *fields: object) -> Layout[None]:
    width, depth = fields
    rows = checked_integer("depth", depth, 1, MAX_DEPTH)
    return Layout(hashing, Table.of(hashing, checked_integer("width", width), 1, rows), None)


def checked_accuracy(
    k: object, eps: object, norm: object, failure: object, depth: object
) -> tuple[int, float, int, float, int]:
    return (
        checked_integer("k", k),
        fraction("eps", eps, up_to_one=True),
        one_of("norm", norm, (1, 2)),
        fraction("failure", failure),
        checked_integer("depth", depth, 1, MAX_DEPTH),
    )


def set_query_layout(hashing: Hashing, *fields: object) -> Layout[None]:
    *_, depth = checked_accuracy(*fields[:5])
    cells, repetitions = checked_integer("cells", fields[5], 0), fields[6]
    if cells < depth:
        raise ValueError(f"cells={cells} is too few for a key to take depth={depth} of them")
    rows = checked_integer(
        f"repetitions (at depth {depth})", repetitions, 1, MAX_CELLS_PER_KEY // depth
    )
    layout = Layout(hashing, Table.of(hashing, cells, depth, rows), None)
    layout.repetitions = rows
    return layout
