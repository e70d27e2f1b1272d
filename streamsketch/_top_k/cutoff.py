"""How large a key could be and still lie in the residual, whatever the decoder did.

Other keys are as likely to add to a cell as to take from it, so the largest key left shows at least
its own magnitude in each row with a chance of a half. Keys that share a prefix with it may cancel
it in every row but the last ones, so those must give a bound of their own.
"""

from __future__ import annotations

import functools
import itertools
import math

from .._decode.system import magnitude
from .fit import Fit
from .layout import LAST_ROWS
from .noise import exceeded_by

# A key may have been missed because it was unlucky, so most of the risk is held back. One that is
# missed for its prefix was not, and the last rows take nearly all of it.
_RISK_SHARE, _LAST_RISK_SHARE = 0.1, 0.8


def hidden_in(fit: Fit, confidence: float) -> float:
    """A bound on every key that is still in the residual."""
    if not fit.peaks()[0]:
        return abs(magnitude(fit.residual))
    risk = 1 - confidence
    bound = max(
        _peak(fit, fit.rows, _RISK_SHARE * risk),
        _peak(fit, LAST_ROWS, _LAST_RISK_SHARE * risk),
    )
    return _rounded(fit, bound or fit.peaks()[0])


def may_exceed(fit: Fit, line: float, risk: float) -> bool:
    """Whether the residual may hold a key above `line` that shows in every row.

    `risk` is the chance of a wrong no for a key just above the line; it falls fast for larger ones.
    In its luckiest row such a key stands well above its own size. So where the peaks are those of
    noise, this rules out smaller keys than `hidden_in` does.
    """
    peak = fit.peaks()[0]
    if line < peak < line + 1.25 * fit.noise.limit:
        share = -math.expm1(math.log(risk) / fit.rows)
        peak -= exceeded_by(min(2 * share, 1), fit.even_cells)
    return _rounded(fit, peak) > line


def _peak(fit: Fit, rows: int, risk: float) -> float:
    """The lowest of the last rows' peaks that a key exceeds with a chance of at most `risk`."""
    rank, chance = _rank(rows, risk)
    peak = fit.peaks(rows)[rank]
    if chance <= risk:
        return peak
    # Even the highest is too risky, so allow for noise that pulls every row down.
    return peak + exceeded_by(2 * math.pow(risk, 1 / rows), fit.even_cells)


@functools.lru_cache(64)
def _rank(rows: int, risk: float) -> tuple[int, float]:
    """The most heads, or else 0, that so many coins stay within with a chance of at most `risk`,
    and that chance."""
    chances = list(itertools.accumulate(math.comb(rows, n) / 2**rows for n in range(rows // 2)))
    rank = max(sum(chance <= risk for chance in chances) - 1, 0)
    return rank, chances[rank]


def _rounded(fit: Fit, bound: float) -> float:
    # The fitted keys may have absorbed this much of a key.
    bound += 2 * (1 - fit.freedom) * fit.noise.limit
    if fit.real:
        return bound + fit.floor
    return math.floor(bound) if bound < 2**53 else math.nextafter(bound, math.inf)
