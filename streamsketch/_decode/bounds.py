"""From a confidence to a width."""

from __future__ import annotations

import functools


@functools.lru_cache(256)
def normal_quantile(confidence: float) -> float:
    """How many standard deviations either side of its mean hold this share of a Gaussian."""
    from statistics import NormalDist  # Slow to import, and most programs never need it.

    return -NormalDist().inv_cdf(max((1 - confidence) / 2, 1e-300))
