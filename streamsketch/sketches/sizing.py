"""From an accuracy to a size.

Workers that give the same parameters must reach the same size, so only exactly rounded
operations are used: no logarithm or power from the platform's math library.
benchmarks/accuracy.py measures what the constants achieve.
"""

from __future__ import annotations

import math

from ..parameters import MAX_DEPTH, counters_within_limit

TABLE_DEPTH = 7  # Of the table in the heavy-hitter sketches.
BIT_ROWS = 3

# A smaller k gets the locator of this one.
_SMALLEST_K = 16
# A misread key passes only by sharing all of the true key's buckets. With fewer, some do.
_FEWEST_BUCKETS = 64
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


def scan_shortlist(k: int) -> int:
    """How many candidates a scan of the universe passes to the set query."""
    return 3 * max(k, _SMALLEST_K)


def heavy_hitter_dimensions(k: int, eps: float, universe: int) -> tuple[int, int, int]:
    """The table's cells, and the locator's rows and width."""
    padded = max(k, _SMALLEST_K)
    if not universe:
        buckets = counters_within_limit(max(padded * max(0.4 / eps, 1.5), _FEWEST_BUCKETS))
        return max(set_query_cells(k, eps), 16 * buckets), BIT_ROWS, buckets
    width = counters_within_limit(padded * max(4 / eps, 16))
    # A light key is shortlisted by mistake when most of its cells hold a heavy key, one of about
    # 1.5 k, with the same sign. The shortlist has room for k such keys of each sign.
    rows = median_depth(4 * width // (3 * padded), padded / universe, least=3)
    assert rows is not None
    shortlist = scan_shortlist(k)
    return max(set_query_cells(shortlist, eps), 16 * shortlist), rows, width


def block_dimensions(n: int, block_size: int, blocks: int, eps: float) -> tuple[int, int, int]:
    """The table's cells, and the locator's rows and width.

    The squared error may grow by 2 eps. Wrong blocks and wrong values add in squares, and each
    gets about half.
    """
    indices = min(n, blocks * block_size)
    cells = max(set_query_cells(indices, math.sqrt(1.4 * eps)), 4 * indices)
    rows = min(max(4 * (n // block_size).bit_length(), 32), 80)
    return cells, rows, counters_within_limit(max(blocks, 4) * max(1.6 / eps, 8))
